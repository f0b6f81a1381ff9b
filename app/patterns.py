"""Defines the regular expressions for the API's own text values, such as an entity or an ISIN.

Each pattern has a description in plain words. When Pydantic refuses a value, the functions here
put that description into the error message in place of the regular expression.
"""

from collections.abc import Mapping
from typing import Any

_WORDS: dict[str, str] = {}
_LONGEST_QUOTE = 60


def _pattern(pattern: str, words: str) -> str:
    """Remembers the pattern's description, and returns the pattern."""
    _WORDS[pattern] = words
    return pattern


ENTITY = _pattern(
    r"^(?:[A-Z0-9]{4}|NCA:[A-Z]{2}|(?:APPA|CTPS):[^\x00-\x1f]{1,50})$",
    "a MIC in capitals, such as XETR, or else NCA:CC, APPA:ID or CTPS:ID",
)
MIC = _pattern("^[A-Z0-9]{4}$", "a MIC of 4 capital letters or digits, such as XETA")
ISIN = _pattern(
    "^[A-Z]{2}[A-Z0-9]{9}[0-9]$", "an ISIN of 12 capital letters and digits, such as DE0007164600"
)
CURRENCY = _pattern("^[A-Z]{3}$", "a currency code of 3 capital letters, such as EUR")
COUNTRY = _pattern("^[A-Z]{2}$", "a country code of 2 capital letters, such as DE")
KEY = _pattern(r"^[ -~]{1,200}$", "the key as it was issued, with nothing round it")
GROUP_NAME = _pattern(r"^[^\x00-\x1f]{1,300}$", "1 to 300 characters on one line")
KEY_NAME = _pattern(r"^[^\x00-\x1f]{1,100}$", "1 to 100 characters on one line")
MAPPING_NAME = _pattern(
    r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$",
    "a name such as daily-orders: up to 64 letters, digits, full stops, hyphens or underscores, "
    "starting with a letter or digit",
)
HUB_NAME = _pattern(r"^[A-Za-z0-9-]{1,35}$", "1 to 35 letters, digits or hyphens")
PSEUDONYM = _pattern(
    "^PSEU[A-Z0-9]{14}[0-9]{2}$", "a pseudonym of 20 capital letters and digits, starting PSEU"
)
REASON = _pattern(r"^[^\x00-\x08\x0b\x0c\x0e-\x1f]{1,2000}$", "a reason of up to 2,000 characters")
LINES = _pattern(r"^[0-9]{1,12}(,[0-9]{1,12}){0,199}$", "up to 200 line numbers, such as 4,17")


def about_value(error: Mapping[str, Any]) -> str:
    """Words an error as `in_words` does, but quotes the value if it is an item of a list.

    The item's index alone would tell a person little.
    """
    value, words = error.get("input"), _WORDS.get(error.get("ctx", {}).get("pattern"))
    is_item = any(isinstance(step, int) for step in error["loc"])
    if not (is_item and isinstance(value, str | int | float)):
        return in_words(error)
    quoted = ascii(value)
    quoted = quoted if len(quoted) <= _LONGEST_QUOTE else f"{quoted[:_LONGEST_QUOTE]}..."
    return f"{quoted} is not {words}" if words else f"{quoted} will not do. {in_words(error)}"


def in_words(error: Mapping[str, Any]) -> str:
    """Words one of Pydantic's errors, with a description in place of any regular expression."""
    words = _WORDS.get(error.get("ctx", {}).get("pattern"))
    return f"Give {words}" if words else str(error["msg"]).removeprefix("Value error, ")
