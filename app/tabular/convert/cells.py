"""Reads each distinct cell of a column once, into the value that a message would hold."""

import re
from collections import defaultdict
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.arrays import distinct, offsets_of
from app.iso20022.batch.columns import Batch, Column, Field
from app.iso20022.read.json_unit import NOT_IN_XML
from app.tabular.convert import notation
from app.tabular.convert.notation import REFILL, Notation
from app.tabular.fields.headings import Columns
from app.tabular.fields.layout import AS_SENT, VERBATIM, CellFault, Heading, Kind
from app.tabular.files.detection import FORMULA_STARTS, Format
from app.tabular.files.grid import MARKS, MOMENT, NUMBER, UNUSABLE, unmarked

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
# What a database or a data frame writes for no value.
_NO_VALUE = re.compile(r"NULL|null|NaN|nan|NaT|<NA>|\\N")
# That, or what is left of an id that was taken for a number or a date, or of a failed formula.
DAMAGED = re.compile(
    r"-?[0-9]++(?:\.0|[Ee]\+[0-9]{2,3}|[.,][0-9]++[Ee][+-]?[0-9]{1,3})"
    rf"|[0-9][0-9]?-{_MONTH}|{_MONTH}-[0-9]{{2}}"
    r"|#(?:##+|N/[ABDV]|NV|[¡¿]?(?:[^\W\d]|[/0]){3,12}[!?])|Err:5[0-9]{2}"
    f"|{_NO_VALUE.pattern}"
)
_IF_EMPTY = "If it stands for no value, list it under `empty` in a `mapping`"
SPREADSHEET_DIGITS = 15
_TEXT_FORMULA = re.compile('="((?:[^"]|"")*)"')
_DAY, _ZONE = "[0-9]{4}-[0-9]{2}-[0-9]{2}", "(?:Z|[+-][0-9]{2}:[0-9]{2})?"
_WORD = r"[!-~]"
# A value of these forms is taken as it is, whatever the file's notation.
_PLAIN: dict[Kind, re.Pattern[str]] = {
    "text": re.compile(rf"(?![=']|Err:|(?:{DAMAGED.pattern})\Z){_WORD}(?:[ -~]*{_WORD})?"),
    "code": re.compile("[A-Z0-9]+"),
    "decimal": re.compile("[0-9]+"),
    "integer": re.compile("[0-9]+"),
    "epoch": re.compile("[0-9]+"),
    "instant": re.compile(rf"{_DAY}T[0-9]{{2}}:[0-9]{{2}}:[0-9]{{2}}(?:\.[0-9]+)?{_ZONE}"),
    "date": re.compile(_DAY + _ZONE),
    "boolean": re.compile("(?!)"),
}
_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_WITH_A_POINT = re.compile(r"[0-9]+(?:\.[0-9]+)?")


class Flaw(NamedTuple):
    column: str
    value: str | None
    reason: str


Flaws = dict[int, list[Flaw]]


def is_empty(column: pa.Array) -> bool:
    offsets = offsets_of(column)
    return bool(offsets[0] == offsets[-1])


class CellReader:
    def __init__(
        self, format: Format, columns: Columns, notation: Notation, empty: list[str]
    ) -> None:
        self._format, self._columns, self._notation = format, columns, notation
        self._for_empty = dict.fromkeys(empty, "")
        self._plain = _PLAIN | ({"decimal": _WITH_A_POINT} if notation.decimal == "point" else {})

    def read(self, block: pa.RecordBatch) -> tuple[Batch, Flaws]:
        """By our names. A flawed cell is absent."""
        cells, flaws = Batch(len(block), {}), defaultdict[int, list[Flaw]](list)
        sent = {
            name: Column(*distinct(column))
            for name, column in zip(block.schema.names, block.columns, strict=True)
            if name in self._columns.indices and not is_empty(column)
        }
        sent |= {name: cells.constant(text) for name, text in self._columns.constants.items()}
        for name in sorted(sent, key=lambda name: name != VERBATIM):
            column = self._column(self._columns.layout.headings[name], sent[name], cells, flaws)
            if column.values != [None]:
                cells.sent[name] = column
        return cells, flaws

    def _column(self, heading: Heading, sent: Column, cells: Batch, flaws: Flaws) -> Column:
        codes = self._for_empty | self._columns.codes.get(heading.name, {})
        unusual = sent.values if codes else _unlike(self._plain[heading.kind], sent.values)
        if not unusual:
            return sent
        read: dict[str, Any] = {}
        flawed = np.zeros(cells.size, bool)
        reasons: dict[str, str] = {}
        for text in unusual:
            try:
                read[text] = value = self._value(heading, text, codes)
                if heading.kind == "text" and isinstance(value, str) and DAMAGED.fullmatch(value):
                    reasons[text] = _damage(heading.name, value)
            except CellFault as fault:
                read[text], reasons[text] = None, fault.reason
        values = list(map(read.get, sent.values, sent.values))
        if reasons:
            is_meant = cells.where(Field(VERBATIM), lambda names: heading.name in names.split())
            flawed = sent.isin(reasons)
            flawed &= ~(is_meant & Column(values, sent.codes).where(bool))
            for row in np.flatnonzero(flawed).tolist():
                text = sent.values[sent.codes[row]]
                shown = None if text.startswith(UNUSABLE) else unmarked(text)
                flaws[row].append(Flaw(heading.name, shown, reasons[text]))
        elif len(read) == 1 and len(values) > 1 and "" in read:
            return Column(values, sent.codes)
        merged = Column.of([*values, None])
        return Column(merged.values, merged.codes[np.where(flawed, -1, sent.codes)]).used()

    def _value(self, heading: Heading, cell: str, codes: dict[str, str]) -> str | bool | None:
        mark = cell[0] if self._format != "csv" and cell.startswith(MARKS) else ""
        text, kind = cell[len(mark) :], heading.kind
        if mark == UNUSABLE:
            raise CellFault(text)
        if not mark:
            text = self._unwrapped(text, kind)
        if codes and (coded := _mapped(text, codes, is_list=kind == "code")) is not None:
            text, mark = coded, ""
        if illegal := NOT_IN_XML.search(text):
            raise CellFault(f"holds U+{ord(illegal[0]):04X}, a character that XML cannot hold")
        if not text:
            return None
        if kind not in ("text", "code") and (text == "-" or _NO_VALUE.fullmatch(text)):
            raise CellFault(f"cannot be read. {_IF_EMPTY}")
        if kind == "boolean":
            return notation.boolean(text)
        if mark == NUMBER:
            return _stored_number(text, kind)
        if mark == MOMENT and kind not in ("date", "instant"):
            raise CellFault(f"has been turned into a date. {REFILL}")
        if kind in ("decimal", "integer"):
            # A spelling is ours, unless a spreadsheet has rewritten it.
            is_spelling = heading.name.endswith(AS_SENT) and "," not in text
            return text if is_spelling else self._notation.number(text)
        if kind == "instant":
            return self._notation.instant(text)
        return self._notation.date(text) if kind == "date" else text

    def _unwrapped(self, text: str, kind: Kind) -> str:
        if kind != "text" or self._notation.is_padded:
            text = text.strip()
        if self._format == "parquet":
            return text
        if text.startswith("'") and (kind != "text" or text.startswith(FORMULA_STARTS, 1)):
            return text[1:]
        # The usual way to stop a spreadsheet from reading an id as a number.
        if self._format == "csv" and (quoted := _TEXT_FORMULA.fullmatch(text)):
            return quoted[1].replace('""', '"')
        return text


def _damage(name: str, value: str) -> str:
    cause = f"is what a spreadsheet leaves of an id or a failed formula. {REFILL}"
    if _NO_VALUE.fullmatch(value):
        cause = f"is how programs write an empty cell. {_IF_EMPTY}"
    return f"{cause}. If it is meant, name {name} in the column {VERBATIM}"


def _unlike(plain: re.Pattern[str], texts: list[str]) -> list[str]:
    """Thousands of ids or times have only a few shapes, which are tried first."""
    shapes = "\n".join(texts).translate(_AS_ZEROS).split("\n")
    distinct_shapes = set(shapes)
    if len(shapes) == len(texts) and all(map(plain.fullmatch, distinct_shapes - {""})):
        return [""] if "" in distinct_shapes else []
    return list(filterfalse(plain.fullmatch, texts))


def _mapped(text: str, codes: dict[str, str], *, is_list: bool) -> str | None:
    if text in codes or not (is_list and "," in text):
        return codes.get(text)
    return ",".join(filter(None, (codes.get(f.strip(), f) for f in text.split(","))))


def _stored_number(text: str, kind: Kind) -> str:
    if kind in ("date", "instant") and not (kind == "date" and len(text) == len("YYYYMMDD")):
        raise CellFault("is a plain number. Format it as a date, or write it as text")
    whole = text.lstrip("-0").partition(".")[0]
    is_cut = len(whole) > SPREADSHEET_DIGITS and (kind != "decimal" or text.endswith("0"))
    if is_cut and kind != "epoch":
        digits = f"of which only {SPREADSHEET_DIGITS} digits are sure"
        raise CellFault(f"is stored as a floating-point number, {digits}. {REFILL}")
    return Notation().date(text) if kind == "date" else text
