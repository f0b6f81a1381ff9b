"""Defines what a sender can say about a table, besides the table itself.

`TableOptions` holds the parameters of a submission, such as its entity or decimal mark. One of them
is a `Mapping`, which translates the sender's own headings and codes to ours.
"""

import codecs
import hashlib
import json
import tomllib
from datetime import date
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from app import patterns
from app.iso20022.model.structure import brief, either, near_miss
from app.iso20022.read.charsets import codec_name
from app.tabular.time_format import EPOCHS, TimeFormat

LONGEST_MAPPING = 64 * 1024
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
# The help text of each parameter, which the API and the command line share.
ABOUT = {
    "entity": ("The entity that the data belongs to, such as XETR, if a table has no such column."),
    "report_id": ("The report id for all rows, if a table of order events has no such column."),
    "from": ("The first day of a table's period. By default it is the first day in the rows."),
    "to": ("The last day of a table's period. By default it is the last day in the rows."),
    "decimal": "A table's decimal mark. It is needed only if the numbers are ambiguous.",
    "date_order": "Whether the day (dmy) or the month (mdy) comes first in a table's dates.",
    "encoding": (
        "The character encoding of a CSV file, if it is neither Unicode nor Windows-1252."
    ),
    "sheet": "The sheet to read, in a workbook with data on several.",
    "mapping": "A mapping of a table's own headings and codes, written in TOML or JSON.",
}
_ENCODINGS = ("utf-", "iso8859-", "cp125", "cp85", "cp437", "mac-", "ascii")


# A time that stands in two columns is mapped in two parts, such as `event_time.date` and
# `event_time.clock`.
DATE_PART, CLOCK_PART = ".date", ".clock"
_zones = cache(available_timezones)


class TimeNotation(BaseModel):
    """Says how a sender writes times. It is the `[time]` section of a mapping."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    # Either strptime's codes, where %f takes up to nine digits, or one of epoch_s, epoch_ms,
    # epoch_us and epoch_ns. The two parts of a time are read as the date, a space and the clock.
    format: Annotated[str, Field(max_length=100)] | None = None
    # The time zone of the times that carry none, such as Europe/Berlin.
    zone: Annotated[str, Field(max_length=100)] | None = None

    @field_validator("format")
    @classmethod
    def _is_a_format(cls, text: str | None) -> str | None:
        if text and text not in EPOCHS:
            TimeFormat(text)
        return text or None

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        # The zone `localtime` differs from one machine to the next.
        if name and (name == "localtime" or name not in _zones()):
            raise ValueError(f"{brief(name)!r} is no time zone. Give one such as Europe/Berlin")
        return name or None


class Mapping(BaseModel):
    """Translates a sender's own headings and codes to ours.

    Our columns can be named as in our exports, or by the law's name or number for the field.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    # The headings of a file that has no header, one for each column. Its first row is then data.
    header: list[str] = []
    # For each of the sender's headings, the name of our column that it stands for, or a list of
    # several. The name of a time may end in DATE_PART or CLOCK_PART.
    columns: dict[str, str | list[str]] = {}
    # The headings of the columns that are not read.
    ignore: list[str] = []
    # For a column, what each of the sender's values stands for.
    codes: dict[str, dict[str, str | bool]] = {}
    # The value of a column that the table lacks.
    constants: dict[str, str | bool] = {}
    # The texts that the sender writes for a missing value.
    empty: list[str] = []
    # Patterns for the ids that could be a person or an algorithm. A * stands for any characters.
    algorithms: list[str] = []
    persons: list[str] = []
    # True if the spaces around a cell are padding, as in a database's CHAR columns.
    trim: bool = False
    time: TimeNotation = TimeNotation()
    # For a column of numbers, how many of its last digits are decimals. With 4, 105000 is 10.5.
    scale: dict[str, Annotated[int, Field(ge=0, le=18, strict=True)]] = {}
    # For one of the sender's headings, the values that mark a row which is not to be read. A column
    # that is named only here is not read.
    skip: dict[str, list[str]] = {}

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parses TOML or JSON. Raises ValueError with a message that is meant for the sender."""
        text = text.lstrip("\ufeff \t\r\n")
        try:
            is_json = text.startswith("{")
            content = (json.loads if is_json else tomllib.loads)(text, parse_float=str)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"It is neither TOML nor JSON: {error}") from None
        known = tuple(cls.model_fields)
        for name in content:
            if name not in known:
                meant = near_miss(brief(name), known)
                hint = f"Did you mean {meant}?" if meant else f"It takes {either(known)}"
                raise ValueError(f"It has the unknown entry {brief(name)!r}. {hint}")
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(brief(str(step)) for step in first["loc"][:3])
            raise ValueError(f"At {place}: {first['msg'].removeprefix('Value error, ')}") from None


def mapping_text(content: bytes) -> str:
    """Decodes a mapping file, which an editor may have saved as UTF-8, UTF-16 or Windows-1252."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


class TableOptions(BaseModel):
    """The parameters that say how to read a table.

    They are stored with the submission under their parameter names, so those must not change.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, validate_by_name=True)

    # True if the table is to be read as the first release that took tables read it. No caller can
    # set this, and it is never stored. See `as_released`.
    is_released: ClassVar[bool] = False

    entity: Annotated[str, Field(pattern=patterns.ENTITY)] | None = None
    report_id: Annotated[str, Field(min_length=1, max_length=140)] | None = None
    first_day: date | None = Field(None, validation_alias="from", serialization_alias="from")
    last_day: date | None = Field(None, validation_alias="to", serialization_alias="to")
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: Annotated[str, Field(min_length=1, max_length=255)] | None = None
    mapping: Annotated[str, Field(max_length=LONGEST_MAPPING)] | None = None

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and not codec_name(name).startswith(_ENCODINGS):
            raise ValueError("Give an encoding such as utf-8, windows-1250 or iso-8859-15")
        return name

    @field_validator("mapping")
    @classmethod
    def _parses(cls, text: str | None) -> str | None:
        Mapping.parse(text or "")
        return text

    @classmethod
    def of(cls, given: dict[str, Any] | None) -> Self:
        """Builds the options from a dict such as `given` returns. None stands for no options."""
        return cls.model_validate(given or {})

    def given(self) -> dict[str, str]:
        """Returns the options that are set, by their parameter names, such as `from`."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def parsed_mapping(self) -> Mapping:
        return Mapping.parse(self.mapping or "")

    def as_released(self) -> "TableOptions":
        """Returns the same options, for reading a table as release f365832 read it.

        Verification needs this for the tables which that release accepted, because some of them
        would be refused or read differently today.
        """
        return _ReleasedOptions.of(self.given())


class _ReleasedOptions(TableOptions):
    is_released: ClassVar[bool] = True


def digest_of(given: dict[str, str] | None) -> str | None:
    """Returns a hash of the options, or None if there are none.

    The audit trail holds this instead of the options, because a mapping may name persons.
    """
    text = json.dumps(given, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest() if given else None


NO_OPTIONS = TableOptions.of(None)
