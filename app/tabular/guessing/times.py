"""Recognises a venue's dates and times, and proposes the `format` that a mapping needs for them."""

import re
from contextlib import suppress

from app.tabular.convert.notation import Notation
from app.tabular.fields.layout import CellFault
from app.tabular.time_format import EPOCHS, TimeFormat

_DAY = (
    r"(?P<day>20[0-9]{2}(?P<by>[-./]?)[01][0-9](?P=by)[0-3][0-9]"
    r"|(?P<first>[0-9]{1,2})(?P<mark>[-./])(?P<second>[0-9]{1,2})(?P=mark)20[0-9]{2}"
    r"|[0-9]{1,2}(?P<around>[- ]?)[A-Za-z]{3}(?P=around)20[0-9]{2})"
)
_CLOCK = (
    r"[0-2]?[0-9](?P<colon>[:.]?)[0-5][0-9](?P=colon)[0-5][0-9]"
    r"(?:(?P<point>[.,:]?)[0-9]{1,9})?(?P<zone> ?(?:Z|[+-][0-9]{2}:?[0-9]{2}))?"
)
_TIME = re.compile(f"{_DAY}(?P<between>[TD _:-]?){_CLOCK}")
_ISO_TIME = re.compile(r"[0-9-]{10}T[0-9:]{8}(?:\.[0-9]+)?(?P<zone>Z|[+-][0-9:]{5})?")
# A count since 1970 has this many digits in each unit, and starts with 1, from 2001 until 2033.
_EPOCHS = {10: "epoch_s", 13: "epoch_ms", 16: "epoch_us", 19: "epoch_ns"}
_EPOCH = re.compile(r"(?P<whole>1[4-9][0-9]{8}(?:[0-9]{3}){0,3})(?:\.[0-9]+)?")


def is_day(text: str) -> bool:
    return bool(re.fullmatch(_DAY, text))


def is_clock(text: str) -> bool:
    """Tells whether the text is a time of day with no date, such as 09:00:01.25."""
    return ":" in text and bool(re.fullmatch(_CLOCK, text))


def is_time(text: str) -> bool:
    """Tells whether the text is a date with a time of day. It may be a count since 1970."""
    return bool(_formats_of(text) or _read_unaided(text, Notation(date_order="dmy")))


def formats_for(texts: list[str]) -> list[str]:
    """Returns the formats that fit all the times, or none if the hub reads them without a format.

    There are two if nothing shows whether the day or the month comes first.

    >>> formats_for(["2026.03.03D09:00:00.000000001"]), formats_for(["2026-03-03 09:00:00"])
    (['%Y.%m.%dD%H:%M:%S.%f'], [])
    """
    if all(_read_unaided(text, Notation()) for text in texts):
        return []
    # A time in the law's own form is read whatever the format is.
    texts = [text for text in texts if not ((iso := _ISO_TIME.fullmatch(text)) and iso["zone"])]
    proposed = set().union(*map(_formats_of, texts))
    return sorted(format for format in proposed if _fits_all(format, texts))


def lacks_zone(text: str) -> bool:
    """Tells whether the text is a time that does not say in which zone it is."""
    found = _read_unaided(text, Notation(date_order="dmy")) or _TIME.fullmatch(text)
    return found is not None and not found["zone"]


def _fits_all(format: str, texts: list[str]) -> bool:
    if format in EPOCHS:
        return all(format in _formats_of(text) for text in texts)
    with suppress(ValueError):
        return all(map(TimeFormat(format).iso, texts))
    return False


def _read_unaided(text: str, notation: Notation) -> re.Match[str] | None:
    """Returns the time in ISO's form, if the hub can read it without a format."""
    with suppress(CellFault):
        return _ISO_TIME.fullmatch(notation.instant(text))
    return None


def _formats_of(text: str) -> set[str]:
    if count := _EPOCH.fullmatch(text):
        return {_EPOCHS[len(count["whole"])]}
    if not (time := _TIME.fullmatch(text)):
        return set()
    clock = time["colon"].join(("%H", "%M", "%S"))
    if time["point"] is not None:
        clock += time["point"] + "%f"
    if zone := time["zone"]:
        clock += " %z" if zone.startswith(" ") else "%z"
    return {day + time["between"] + clock for day in _day_formats(time)}


def _day_formats(time: re.Match[str]) -> list[str]:
    if time["by"] is not None:
        return [time["by"].join(("%Y", "%m", "%d"))]
    if time["around"] is not None:
        return [time["around"].join(("%d", "%b", "%Y"))]
    orders = [("%d", "%m", "%Y")] if int(time["second"]) <= 12 else []
    # No country writes the month first with full stops.
    if int(time["first"]) <= 12 and time["mark"] != ".":
        orders.append(("%m", "%d", "%Y"))
    return [time["mark"].join(order) for order in orders]
