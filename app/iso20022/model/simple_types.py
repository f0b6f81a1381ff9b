"""Defines the kinds of simple value: text, identifier, number, date, time, boolean and XML.

Each kind gives its facets (the XSD's word for restrictions, such as a maximum length), the Pydantic
schema that enforces them, and an explanation for a value that is refused.

Numbers and times stay text, so that `7.500` and nine decimals of a second come back as they were
sent. Their facets are therefore checked by regular expressions, which pydantic-core matches without
calling into Python.
"""

import re
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

# XML Schema allows negative years and years of more than four digits, but no year 0000.
_YEAR = r"-?(?:[1-9][0-9]{3,17}|0(?:[1-9][0-9]{2}|0[1-9][0-9]|00[1-9]))"
# A leap year is divisible by 4 but not by 100 (first line), or by 400 (second line).
_LEAP_YEAR = (
    r"-?(?:(?:[1-9][0-9]{0,14}|0)[0-9](?:0[48]|[2468][048]|[13579][26])"
    r"|(?:0[48]|[2468][048]|[13579][26]|[1-9][0-9]{0,13}(?:[02468][048]|[13579][26]))00)"
)
_MONTH_AND_DAY = (
    r"(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1[0-9]|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)"
    r"|(?:0[13578]|1[02])-31)"
)
_DAY = rf"(?:{_YEAR}-{_MONTH_AND_DAY}|{_LEAP_YEAR}-02-29)"
_CLOCK = r"(?:(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]+)?|24:00:00(?:\.0+)?)"
_ZONE = r"(?:Z|[+-](?:(?:0[0-9]|1[0-3]):[0-5][0-9]|14:00))?"
# Markets write pence as GBp. The usual hint, to write it in capitals, would make the price a
# hundred times too high.
_PENCE = "GBp"


@dataclass(frozen=True)
class SimpleType:
    """An ISO 20022 datatype, used as `Annotated` metadata on a model's field."""

    name: str

    base: ClassVar[str] = "string"

    def facets(self) -> list[tuple[str, str]]:
        """Returns the name and value of each restriction in this type's XSD."""
        return []

    def schema(self) -> CoreSchema:
        """Returns the Pydantic schema that accepts the values of this type."""
        return core_schema.str_schema(strict=True)

    def example(self) -> str | None:
        """Returns a valid value to show in the JSON Schema, if the type has one."""
        return None

    def explain(self, value: str) -> str:
        """Says why a refused value is not of this type, as the end of a sentence about it."""
        return f"is not a valid {self.name}"

    def __get_pydantic_core_schema__(self, _: Any, __: GetCoreSchemaHandler) -> CoreSchema:
        return self.schema()

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        example = self.example()
        return handler(schema) | {"title": self.name} | ({"examples": [example]} if example else {})


def _matching(pattern: str) -> CoreSchema:
    """Returns the schema of a string that matches the pattern from start to end."""
    return core_schema.str_schema(pattern=f"^(?:{pattern})$", strict=True)


@dataclass(frozen=True)
class Text(SimpleType):
    """Free text, of one to `longest` characters."""

    longest: int

    def facets(self) -> list[tuple[str, str]]:
        return [("minLength", "1"), ("maxLength", str(self.longest))]

    def schema(self) -> CoreSchema:
        return core_schema.str_schema(min_length=1, max_length=self.longest, strict=True)

    def explain(self, value: str) -> str:
        return f"has {len(value)} characters; at most {self.longest} are allowed"


@dataclass(frozen=True)
class Identifier(SimpleType):
    """Text that must match `pattern`. `form` describes that pattern in words, for a sender."""

    pattern: str
    form: str

    def facets(self) -> list[tuple[str, str]]:
        return [("pattern", self.pattern)]

    def schema(self) -> CoreSchema:
        return _matching(self.pattern)

    def explain(self, value: str) -> str:
        tidied = value.strip().upper()
        hint = f". Did you mean {tidied}?" if re.fullmatch(self.pattern, tidied) else ""
        if hint and value.strip() == _PENCE:
            hint = f". For {tidied}, divide the amount by 100"
        return f"is not {self.form}{hint}"


@dataclass(frozen=True)
class Number(SimpleType):
    """A decimal number of at most `digits` digits, of which at most `fraction` are decimals.

    Leading zeros, and zeros at the end of the fraction, do not count. `least` is the minimum: None,
    0, or (for whole numbers only) 1.
    """

    digits: int
    fraction: int
    least: int | None = None

    base: ClassVar[str] = "decimal"

    def facets(self) -> list[tuple[str, str]]:
        least = [] if self.least is None else [("minInclusive", str(self.least))]
        return [("fractionDigits", str(self.fraction)), ("totalDigits", str(self.digits)), *least]

    def schema(self) -> CoreSchema:
        if self.least == 1:
            return _matching(rf"\+?0*[1-9][0-9]{{0,{self.digits - 1}}}(?:\.0*)?")
        # A whole part of up to `free_digits` digits leaves room for the full fraction. Each
        # longer whole part needs its own alternative, which allows fewer decimals.
        free_digits = self.digits - self.fraction
        alternatives = [rf"[0-9]{{1,{free_digits}}}(?:\.[0-9]{{0,{self.fraction}}}0*)?"] + [
            rf"[0-9]{{{whole}}}(?:\.[0-9]{{0,{self.digits - whole}}}0*)?"
            for whole in range(free_digits + 1, self.digits + 1)
        ]
        bare_fraction = rf"\.[0-9]{{1,{self.fraction}}}0*" if self.fraction else r"\.0+"
        unsigned = rf"(?:0*(?:{'|'.join(alternatives)})|{bare_fraction})"
        if self.least == 0:
            return _matching(rf"\+?{unsigned}|-(?:0+(?:\.0*)?|\.0+)")
        return _matching(rf"[+-]?{unsigned}")

    def example(self) -> str:
        return "12.50" if self.fraction else "12"

    def explain(self, value: str) -> str:
        parts = re.fullmatch(r"[+-]?(?=\.?[0-9])([0-9]*)\.?([0-9]*)", value)
        if parts is None:
            if re.fullmatch(r"[+-]?[0-9.]+[eE][+-]?[0-9]+", value):
                return "has an exponent; write the number out in full"
            if re.fullmatch(r"[+-]?[0-9][0-9,.'\u2019\s]*", value):
                return (
                    "has a decimal comma or thousands separators; use a full stop for "
                    "decimals and no separators, as in 1234.50"
                )
            return "is not a decimal number such as 1234.50"
        whole, fraction = len(parts[1].lstrip("0")), len(parts[2].rstrip("0"))
        if fraction > self.fraction:
            if not self.fraction:
                return "is not a whole number"
            return f"has {fraction} decimals; at most {self.fraction} are allowed"
        if whole + fraction > self.digits:
            return f"has {whole + fraction} digits; at most {self.digits} are allowed"
        return f"is below {self.least}, the least allowed"


@dataclass(frozen=True)
class Date(SimpleType):
    """A day of the calendar, with an optional time zone."""

    base: ClassVar[str] = "date"

    def schema(self) -> CoreSchema:
        return _matching(_DAY + _ZONE)

    def example(self) -> str:
        return "2026-03-02"

    def explain(self, value: str) -> str:
        if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", value):
            return "is not a day in the calendar"
        return f"is not a date in the form YYYY-MM-DD, such as {self.example()}"


@dataclass(frozen=True)
class DateTime(SimpleType):
    """A day and a time. The zone is optional, unless `utc_only` demands a `Z`."""

    utc_only: bool = False

    base: ClassVar[str] = "dateTime"

    def facets(self) -> list[tuple[str, str]]:
        return [("pattern", ".*Z")] if self.utc_only else []

    def schema(self) -> CoreSchema:
        return _matching(f"{_DAY}T{_CLOCK}{'Z' if self.utc_only else _ZONE}")

    def example(self) -> str:
        return "2026-03-02T09:00:00.123456Z"

    def explain(self, value: str) -> str:
        if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9]", value):
            return "has a space between date and time; put a T there"
        if re.fullmatch(f"{_DAY}T{_CLOCK}{_ZONE}", value):
            return "must be in UTC and end in Z"
        return f"is not a real date and time in the form {self.example()}"


@dataclass(frozen=True)
class Indicator(SimpleType):
    """A boolean, which ISO 20022 calls an indicator."""

    base: ClassVar[str] = "boolean"

    def schema(self) -> CoreSchema:
        return core_schema.bool_schema(strict=True)

    def explain(self, value: str) -> str:
        return "is not a boolean; write true or false, in lower case"


@dataclass(frozen=True)
class AnyXml(SimpleType):
    """One XML element that the message's schema does not describe, held as a string."""

    namespace: str = "##any"

    def explain(self, value: str) -> str:
        where = "" if self.namespace == "##any" else f" in namespace {self.namespace}"
        return f"must hold exactly one well-formed XML element{where}"
