"""Reads the cells of a table into the values that a message would hold.

A cell may use the sender's own codes, or a local way of writing numbers and dates. A spreadsheet
may also have damaged it, for example by turning a long id into `1.23E+15`. Such a cell must be
refused, because the true value is lost. It is reported as a `Flaw`, and the other rows are still
read.

For speed, each distinct text of a column is read only once, and text that is already in the
message's form is not converted at all.
"""

import re
from collections import defaultdict
from decimal import Decimal
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.arrays import distinct, offsets_of
from app.iso20022.batch.columns import Batch, Column, Field
from app.iso20022.read.json_unit import NOT_IN_XML
from app.iso20022.values import EXACT, plain
from app.tabular.convert import notation
from app.tabular.convert.notation import REFILL, Notation
from app.tabular.convert.times import Repeated, TimeReader
from app.tabular.fields.headings import Columns
from app.tabular.fields.layout import AS_SENT, VERBATIM, CellFault, Heading, Kind
from app.tabular.files.detection import FORMULA_STARTS, Format
from app.tabular.files.grid import MARKS, MOMENT, NUMBER, UNUSABLE, unmarked
from app.tabular.options import TableOptions

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
# Databases, data frames and programming languages write these for a missing value.
_NO_VALUE = re.compile(
    r"[<(\[{]?(?i:null|-?nan|none|nil|n/?a|n\.a\.|undefined|missing)[>)\]}]?"
    r"|NaT|NA_[a-z]+_|#NA|#N/A N/A|-?[0-9]\.#(?:IND|QNAN)|\((?i:blank|empty)\)"
    r"|\\N|--?|[.?\u2013\u2014]"
)
# An id that a spreadsheet has turned into a number or a date, or the error of a failed formula.
_MANGLED = (
    r"-?[0-9]++(?:\.0|[Ee]\+[0-9]{2,3}|[.,][0-9]++[Ee][+-]?[0-9]{1,3})"
    rf"|[0-9][0-9]?-{_MONTH}|{_MONTH}-[0-9]{{2}}"
    r"|#(?:##+|N/[ABDV]|NV|[¡¿]?(?:[^\W\d]|[/0]){3,12}[!?])|Err:5[0-9]{2}"
)
# Text that is probably not the original value.
DAMAGED = re.compile(f"{_MANGLED}|(?:{_NO_VALUE.pattern}) *")
# The same for `TableOptions.is_released`, which knows fewer words for a missing value.
_DAMAGED_AS_RELEASED = re.compile(rf"{_MANGLED}|NULL|null|NaN|nan|NaT|<NA>|\\N")
_EXPONENT = re.compile(r"[+-]?[0-9]{1,20}(?:[.,][0-9]{1,20})?[Ee][+-]?[0-9]{1,3}")
# Programs write a small number with an exponent and all its digits, as in 1e-05. But a large number
# gets an exponent when its digits are cut, and so does a small one in a spreadsheet: 1.23E-05.
_MAY_BE_CUT = re.compile(r"[Ee]\+?[0-9]|[.,][0-9]+E-[0-9]{2}")
_IF_EMPTY = "If it stands for no value, list it under `empty` in a `mapping`"
# A spreadsheet keeps only this many significant digits of a number.
SPREADSHEET_DIGITS = 15
_TEXT_FORMULA = re.compile('="((?:[^"]|"")*)"')
_DAY, _ZONE = "[0-9]{4}-[0-9]{2}-[0-9]{2}", "(?:Z|[+-][0-9]{2}:[0-9]{2})?"
_DAY_ALONE = re.compile(_DAY + _ZONE)
_WORD = r"[!-~]"
# Text in these forms is taken as it is, whatever the table's notation. The pattern for booleans
# never matches, because every boolean must be converted.
_PLAIN: dict[Kind, re.Pattern[str]] = {
    "text": re.compile(rf"(?![=']|Err:|(?:{DAMAGED.pattern})\Z){_WORD}(?:[ -~]*{_WORD})?"),
    "code": re.compile(r"(?!NA\Z)[A-Z0-9]+"),
    "decimal": re.compile("[0-9]+"),
    "integer": re.compile("[0-9]+"),
    "epoch": re.compile("[0-9]+"),
    "instant": re.compile(rf"{_DAY}T[0-9]{{2}}:[0-9]{{2}}:[0-9]{{2}}(?:\.[0-9]+)?{_ZONE}"),
    "date": _DAY_ALONE,
    "boolean": re.compile("(?!)"),
}
_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_WITH_A_POINT = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_WITH_A_SIGN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
_UNSURE = (
    f"is stored as a floating-point number, of which only {SPREADSHEET_DIGITS} "
    f"digits are reliable. {REFILL}"
)


class Flaw(NamedTuple):
    """A cell that cannot be used.

    `reason` is the rest of a sentence that starts with its heading.
    """

    column: str
    value: str | None
    reason: str


class _Doubtful(CellFault):
    """A cell has this value only if its row's VERBATIM cell names its column."""

    def __init__(self, reason: str, value: str) -> None:
        super().__init__(reason)
        self.value = value


# The flaws in a block, by the index of their row.
Flaws = dict[int, list[Flaw]]


def is_empty(column: pa.Array) -> bool:
    """Tells whether every cell in a column of text is the empty string."""
    offsets = offsets_of(column)
    return bool(offsets[0] == offsets[-1])


class CellReader:
    """Reads the cells of one table."""

    def __init__(
        self, format: Format, columns: Columns, notation: Notation, options: TableOptions
    ) -> None:
        self._format, self._columns, self._notation = format, columns, notation
        mapping, self._is_released = options.parsed_mapping(), options.is_released
        self._empty_words = dict.fromkeys(mapping.empty, "")
        self._damaged = _DAMAGED_AS_RELEASED if options.is_released else DAMAGED
        # This is None unless the mapping says how times are written.
        has_own_times = mapping.time.format or mapping.time.zone
        self.times = TimeReader(mapping.time, notation) if has_own_times else None
        self._plain = _PLAIN | ({"decimal": _WITH_A_POINT} if notation.decimal == "point" else {})

    def read(self, block: pa.RecordBatch) -> tuple[Batch, Flaws]:
        """Returns a block's values under our column names, and the flaws of its cells.

        The mapping's constants are added as columns. A flawed cell counts as absent, and a column
        without any value is left out. A local time that occurs twice is returned as `Repeated`.
        """
        cells, flaws = Batch(len(block), {}), defaultdict[int, list[Flaw]](list)
        sent = {
            name: Column(*distinct(column))
            for name, column in zip(block.schema.names, block.columns, strict=True)
            if name in self._columns.indices and not is_empty(column)
        }
        sent |= {name: cells.constant(text) for name, text in self._columns.constants.items()}
        # The VERBATIM column is read first, because reading the others depends on it.
        for name in sorted(sent, key=lambda name: name != VERBATIM):
            column = self._read_column(
                self._columns.layout.headings[name], sent[name], cells, flaws
            )
            if column.values != [None]:
                cells.sent[name] = column
        return cells, flaws

    def _read_column(self, heading: Heading, sent: Column, cells: Batch, flaws: Flaws) -> Column:
        """Converts one column, and adds the flaws of its cells to `flaws`.

        A text that only looks damaged is kept in the rows whose VERBATIM cell names this column.
        """
        codes = self._empty_words | self._columns.codes.get(heading.name, {})
        if codes or heading.name in self._columns.scales or self._has_own_times(heading):
            to_convert = sent.values
        else:
            to_convert = _not_plain(self._plain[heading.kind], sent.values)
        if not to_convert:
            return sent
        converted: dict[str, Any] = {}
        flawed = np.zeros(cells.size, bool)
        reasons: dict[str, str] = {}
        for text in to_convert:
            try:
                converted[text] = value = self._read_cell(heading, text, codes)
                is_text = heading.kind == "text"
                if is_text and isinstance(value, str) and self._damaged.fullmatch(value):
                    reasons[text] = _damage_reason(heading.name, value)
            except _Doubtful as doubt:
                converted[text], reasons[text] = doubt.value, doubt.reason
            except CellFault as fault:
                converted[text], reasons[text] = None, fault.reason
        values = list(map(converted.get, sent.values, sent.values))
        if reasons:
            is_meant = cells.where(Field(VERBATIM), lambda names: heading.name in names.split())
            flawed = sent.isin(reasons)
            flawed &= ~(is_meant & Column(values, sent.codes).where(bool))
            for row in np.flatnonzero(flawed).tolist():
                text = sent.values[sent.codes[row]]
                shown = None if text.startswith(UNUSABLE) else unmarked(text)
                flaws[row].append(Flaw(heading.name, shown, reasons[text]))
        elif len(converted) == 1 and len(values) > 1 and "" in converted:
            # Only the empty text changed, to None. So the values are still distinct.
            return Column(values, sent.codes)
        # Different texts may now have the same value, so they are merged. The flawed rows get the
        # code -1, which selects the None at the end.
        merged = Column.of([*values, None])
        return Column(merged.values, merged.codes[np.where(flawed, -1, sent.codes)]).used()

    def _has_own_times(self, heading: Heading) -> bool:
        """Tells whether the mapping's `[time]` applies. An exact spelling is in the law's form."""
        return bool(self.times) and heading.kind == "instant" and not heading.name.endswith(AS_SENT)

    def _read_cell(
        self, heading: Heading, cell: str, codes: dict[str, str]
    ) -> str | bool | Repeated | None:
        """Returns the value of one cell, or None if it is empty. Raises `CellFault` if it is bad.

        `codes` maps the sender's own words to ours. Text that is simply not a number or a date is
        returned unchanged, and is refused later by the models.
        """
        mark = cell[0] if self._format != "csv" and cell.startswith(MARKS) else ""
        text, kind = cell[len(mark) :], heading.kind
        if mark == UNUSABLE:
            raise CellFault(text)
        if not mark:
            text = self._unwrapped(text, kind)
        scale = self._columns.scales.get(heading.name)
        if codes and (coded := _apply_codes(text, codes, is_list=kind == "code")) is not None:
            text, mark, scale = coded, "", None
        if illegal := NOT_IN_XML.search(text):
            raise CellFault(f"holds U+{ord(illegal[0]):04X}, a character that XML cannot hold")
        if not text:
            return None
        if self._stands_for_no_value(text, kind):
            raise CellFault(f"cannot be read. {_IF_EMPTY}")
        if kind == "boolean":
            return notation.boolean(text)
        if mark == MOMENT and self._lacks_its_clock(heading, text):
            raise CellFault("is a day with no time of day. Give the date and the time")
        if self.times and self._has_own_times(heading):
            # A number is a time only by the mapping's format, and only if it has all its digits.
            if mark == NUMBER:
                text = _stored_time(text) if self.times.has_format else _stored_number(text, kind)
            return self.times.read(text, is_typed=mark == MOMENT)
        if mark == NUMBER:
            return _scaled(_stored_number(text, kind), scale)
        if mark == MOMENT and kind not in ("date", "instant"):
            raise CellFault(f"has been turned into a date. {REFILL}")
        if kind in ("decimal", "integer"):
            # An `_as_sent` cell is in the message's own notation, unless a spreadsheet has given it
            # a decimal comma.
            is_spelling = heading.name.endswith(AS_SENT) and "," not in text
            return text if is_spelling else self._number(heading.name, text, scale)
        if kind == "instant":
            return self._notation.instant(text)
        return self._notation.date(text) if kind == "date" else text

    def _lacks_its_clock(self, heading: Heading, text: str) -> bool:
        """Tells whether a cell that must hold a whole time holds only a day."""
        if self._is_released or heading.name in self._columns.date_indices:
            return False
        return heading.kind == "instant" and bool(_DAY_ALONE.fullmatch(text))

    def _stands_for_no_value(self, text: str, kind: Kind) -> bool:
        """Tells whether a cell must be a program's word for no value. Free text need not be."""
        # Any four characters may be a venue's own code, which draws a warning.
        if kind == "text" or (kind == "code" and (len(text) == 4 or self._is_released)):
            return False
        return bool(_NO_VALUE.fullmatch(text))

    def _number(self, name: str, text: str, scale: int | None) -> str:
        """Returns a number in the message's form, with its exponent and its scale worked in."""
        if not _EXPONENT.fullmatch(text):
            return _scaled(self._notation.number(text), scale)
        if self._is_released:
            raise CellFault("has an exponent")
        number = _scaled(plain(Decimal(text.replace(",", "."))), scale)
        if _MAY_BE_CUT.search(text):
            cause = f"has an exponent, so a spreadsheet may have cut its digits. {REFILL}"
            raise _Doubtful(f"{cause}. If it is exact, {_how_to_keep(name)}", number)
        return number

    def _unwrapped(self, text: str, kind: Kind) -> str:
        """Removes padding, and the apostrophe or formula that protects text in a spreadsheet."""
        if kind != "text" or self._notation.is_padded:
            text = text.strip()
        if self._format == "parquet":
            return text
        if text.startswith("'") and (kind != "text" or text.startswith(FORMULA_STARTS, 1)):
            return text[1:]
        # Writing ="0123" is the usual way to stop a spreadsheet from reading an id as a number.
        if self._format == "csv" and (quoted := _TEXT_FORMULA.fullmatch(text)):
            return quoted[1].replace('""', '"')
        return text


def _damage_reason(name: str, value: str) -> str:
    """Explains why a value that matches `DAMAGED` is refused, and what the sender can do."""
    if _NO_VALUE.fullmatch(value.rstrip()):
        cause = f"is a text that programs write for an empty cell. {_IF_EMPTY}"
        cause += ", with trim = true" if value.endswith(" ") else ""
        return f"{cause}. If the value is correct, {_how_to_keep(name)}"
    cause = f"looks like an id that a spreadsheet has damaged, or like a failed formula. {REFILL}"
    return f"{cause}. If the value is correct, write {name} in a column that is called {VERBATIM}"


def _how_to_keep(name: str) -> str:
    return f'put {VERBATIM} = "{name}" under [constants] in a `mapping`'


def _scaled(number: str, scale: int | None) -> str:
    """Puts the decimal point into a whole number whose last `scale` digits are decimals.

    >>> _scaled("105000", 4), _scaled("-5", 2), _scaled("PNDG", 4)
    ('10.5', '-0.05', 'PNDG')
    """
    if not scale or not _WITH_A_SIGN.fullmatch(number):
        return number
    # A data frame writes whole numbers with `.0` in a column that has empty cells.
    if "." in number.removesuffix(".0"):
        raise CellFault(
            f"has decimals of its own, but the mapping's [scale] implies {scale}. Write it as a "
            "whole number, or remove the column from [scale]"
        )
    return plain(Decimal(number).scaleb(-scale, EXACT))


def _not_plain(form: re.Pattern[str], texts: list[str]) -> list[str]:
    """Returns the texts that do not match the pattern `form`.

    Thousands of ids or times have only a few shapes, where a shape is the text with each digit
    replaced by 0. If all the shapes match, the texts need not be matched one by one.

    >>> _not_plain(re.compile("[0-9]+"), ["12", "34", "1,5"])
    ['1,5']
    """
    shapes = "\n".join(texts).translate(_AS_ZEROS).split("\n")
    distinct_shapes = set(shapes)
    if len(shapes) == len(texts) and all(map(form.fullmatch, distinct_shapes - {""})):
        return [""] if "" in distinct_shapes else []
    return list(filterfalse(form.fullmatch, texts))


def _apply_codes(text: str, codes: dict[str, str], *, is_list: bool) -> str | None:
    """Translates the sender's own word, or returns None if `codes` does not have it.

    With `is_list`, each item of a comma-separated list is translated, and unknown items are kept.
    """
    if text in codes or not (is_list and "," in text):
        return codes.get(text)
    return ",".join(filter(None, (codes.get(item.strip(), item) for item in text.split(","))))


def _stored_time(text: str) -> str:
    """Returns a time that is stored as a number, or raises `CellFault` if it may be cut."""
    if sum(map(str.isdigit, text)) > SPREADSHEET_DIGITS:
        raise CellFault(_UNSURE)
    return text


def _stored_number(text: str, kind: Kind) -> str:
    """Returns the text of a cell that xlsx or Parquet stores as a number.

    Raises `CellFault` if it may have lost digits, or if the column needs a date or time. Only a
    date in the form YYYYMMDD is accepted as a number.
    """
    if kind in ("date", "instant") and not (kind == "date" and len(text) == len("YYYYMMDD")):
        raise CellFault("is a plain number. Format it as a date, or write it as text")
    whole = text.lstrip("-0").partition(".")[0]
    is_cut = len(whole) > SPREADSHEET_DIGITS and (kind != "decimal" or text.endswith("0"))
    if is_cut and kind != "epoch":
        raise CellFault(_UNSURE)
    return Notation().date(text) if kind == "date" else text
