"""Reads ISO's MIC list and an instrument list, also after a spreadsheet has saved them again."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from datetime import date, datetime
from typing import NamedTuple, TypeVar, cast, get_args
from zoneinfo import ZoneInfo

from app import patterns
from app.reference.codes import isin_check_digit
from app.reference.data import Instrument, InstrumentType, Market

_Row = dict[str, str]
_Entry = TypeVar("_Entry", Market, Instrument)

_MARKET_COLUMNS = ("mic", "operating_mic", "country", "status", "creation_date", "expiry_date")
_OPTIONAL_COLUMNS = ("category", "last_update_date")
_INSTRUMENT_COLUMNS = ("isin", "type", "liquid", "most_relevant_market")
_ALIASES = {
    "iso_country_code_iso_3166": "country",
    "market_category_code": "category",
}
_OLD_LAYOUT_COLUMNS = {"o_s", "status_date"}
# What databases and programs write for an empty cell, and would pass for a MIC.
_PLACEHOLDERS = ("NULL", "NONE")
_LINES_ABOVE_HEADER = 10
# Read as a last line: only a quote that is still open takes it into a cell.
_END = "\0"
_TRUTH = {"": None, "true": True, "1": True, "false": False, "0": False}


class BadReferenceFile(ValueError):
    """Says what is wrong, and on which line."""


def published_day(day: date) -> date:
    """Refuses a day that has not begun at ESMA and the ECB: it would outrank all true ones."""
    if day > datetime.now(ZoneInfo("Europe/Paris")).date():
        raise ValueError(f"{day} is in the future")
    return day


class _Record(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    header: list[str]
    rows: Iterator[_Record]
    lines: list[str]

    def is_unfinished(self, line: int) -> bool:
        return not self.lines[line - 1].endswith("\n")

    @property
    def holds_rates(self) -> bool:
        return _heads_rates(self.header)


def read_reference_file(content: bytes) -> list[Market] | list[Instrument]:
    return read_entries(read_table(content))


def read_entries(table: Table) -> list[Market] | list[Instrument]:
    header, rows = table.header, table.rows
    if "isin" in header:
        return _entries(header, rows, _INSTRUMENT_COLUMNS, _instrument)
    if _OLD_LAYOUT_COLUMNS & set(header) and "expiry_date" not in header:
        raise BadReferenceFile(
            "This is ISO's old layout of the MIC list, which has no expiry dates. "
            "Take the current list from iso20022.org/market-identifier-codes."
        )
    return _entries(header, rows, _MARKET_COLUMNS, _market)


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadReferenceFile("This is a spreadsheet or an archive. Save it as CSV.")
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError:
        # Only codes and dates are read, and they are ASCII in any code page.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise BadReferenceFile("This is not a text file. Save it as CSV in UTF-8.")
    return text


def _column(title: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")
    return _ALIASES.get(name, name)


def _heads_rates(header: list[str]) -> bool:
    codes = [title for title in header[1:] if title]
    return header[0] == "date" and {len(code) for code in codes} == {3} and "mic" not in codes


def read_table(content: bytes) -> Table:
    lines = io.StringIO(_decode(content), newline=None).readlines()
    for above, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in ",;\t|":
            header = [_column(title) for title in line.split(delimiter)]
            if len(header) > 1 and ({"mic", "isin"} & set(header) or _heads_rates(header)):
                return Table(header, _rows(lines, above + 1, delimiter, header), lines)
    raise BadReferenceFile(
        "No header row was found. Expected ISO's MIC list or the ECB's rates as CSV, ESMA's "
        f"FULINS or DLTINS, or instruments under the header {','.join(_INSTRUMENT_COLUMNS)}."
    )


def _rows(lines: list[str], start: int, delimiter: str, header: list[str]) -> Iterator[_Record]:
    """The rows that hold anything. Some programs leave out the empty cells at a row's end."""
    width = max(number for number, name in enumerate(header, 1) if name)
    rows = list(_records(lines, start, delimiter, width))
    if not rows:
        raise BadReferenceFile("The file has a header but no rows.")
    last = rows[-1]
    others_are_short = any(len(row.cells) < width for row in rows[:-1])
    if len(last.cells) < width and not (others_are_short and lines[-1].endswith("\n")):
        raise BadReferenceFile(
            f"Line {last.line}: the file seems cut off, as its last row has "
            f"{len(last.cells)} of {width} cells."
        )
    yield from rows


def _records(lines: list[str], start: int, delimiter: str, width: int) -> Iterator[_Record]:
    source = [*lines[start:], _END]
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    line = start + 1
    try:
        for cells in reader:
            if cells == [_END] and line > len(lines):
                return
            broken = [cell for cell in cells if "\n" in cell]
            holds_rows = any(cell.count(delimiter) >= width - 1 for cell in broken)
            if holds_rows or (broken and len(cells) > width) or _END in "".join(cells):
                raise _open_quote(line)
            if any(stripped := [cell.strip() for cell in cells]):
                yield _Record(line, stripped)
            line = start + reader.line_num + 1
    except csv.Error as error:
        if start + reader.line_num > line:
            raise _open_quote(line) from None
        raise BadReferenceFile(f"Line {line}: {error}.") from None


def _open_quote(line: int) -> BadReferenceFile:
    return BadReferenceFile(
        f"Line {line}: a quote opens and is not closed in its row. "
        "Either it is a stray one, or the file is cut off."
    )


def _entries(
    header: list[str],
    rows: Iterator[_Record],
    needed: tuple[str, ...],
    parse: Callable[[_Row], _Entry],
) -> list[_Entry]:
    if absent := [name for name in needed if name not in header]:
        raise BadReferenceFile(f"The header lacks the columns {', '.join(absent)}.")
    if repeated := [name for name in (*needed, *_OPTIONAL_COLUMNS) if header.count(name) > 1]:
        raise BadReferenceFile(f"The header repeats the columns {', '.join(repeated)}.")
    entries: dict[str, _Entry] = {}
    for line, cells in rows:
        try:
            if any(cells[len(header) :]):
                raise ValueError(f"there are {len(cells)} cells for {len(header)} columns")
            row = dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
            if row.get("status", "").upper() == "EXPIRED" and "expiry_date" in header[len(cells) :]:
                raise ValueError("the row is cut off before its expiry date")
            entry = parse(row)
            if entries.setdefault(entry[0], entry) != entry:
                raise ValueError(f"{entry[0]} is listed twice, with different details")
        except ValueError as error:
            raise BadReferenceFile(f"Line {line}: {error}.") from None
    return list(entries.values())


def _code(row: _Row, column: str, pattern: str, form: str) -> str:
    code = row[column].upper()
    if not re.fullmatch(pattern, code):
        raise ValueError(f"{column} {row[column]!r} is not {form}")
    return code


def _mic(row: _Row, column: str) -> str:
    if row[column].upper() in _PLACEHOLDERS:
        raise ValueError(f"{column} {row[column]!r} is not a MIC; for no value, leave a cell empty")
    return _code(row, column, "[A-Z0-9]{4}", "a MIC of 4 letters or digits")


def _day(row: _Row, column: str) -> date | None:
    text = row.get(column, "")
    if not text:
        return None
    # A spreadsheet takes 20050627 for a number, and may add separators or decimals.
    digits = re.sub(r"[-,.' \xa0\u202f]", "", re.sub(r"[.,]0{1,2}$|[ T]00:00(:00)?$", "", text))
    try:
        if re.fullmatch(r"(19|20)[0-9]{6}", digits) and not re.match(r"\d\d?\D\d\d?\D\d{4}", text):
            return date.fromisoformat(digits)
    except ValueError:
        pass
    raise ValueError(f"{column} {text!r} is not a date in the form YYYYMMDD or YYYY-MM-DD")


def _market(row: _Row) -> Market:
    status = _code(row, "status", "ACTIVE|UPDATED|EXPIRED", "ACTIVE, UPDATED or EXPIRED")
    created = _day(row, "creation_date")
    if created is None:
        raise ValueError("creation_date is empty")
    updated = _day(row, "last_update_date") or created
    return Market(
        mic=_mic(row, "mic"),
        operating_mic=_mic(row, "operating_mic"),
        category=row.get("category", "").upper(),
        country=_code(row, "country", "[A-Z]{2}", "a country code"),
        created=created,
        updated=updated,
        expired=(_day(row, "expiry_date") or updated) if status == "EXPIRED" else None,
    )


def _instrument(row: _Row) -> Instrument:
    isin = _code(row, "isin", patterns.ISIN, "an ISIN")
    if isin_check_digit(isin) != isin[-1]:
        raise ValueError(f"the check digit of {isin} should be {isin_check_digit(isin)}")
    types = get_args(InstrumentType)
    kind = _code(row, "type", "|".join(types), f"one of {', '.join(types)}")
    if row["liquid"].lower() not in _TRUTH:
        raise ValueError(f"liquid {row['liquid']!r} is not true, false or empty")
    market = _mic(row, "most_relevant_market") if row["most_relevant_market"] else None
    return Instrument(isin, cast(InstrumentType, kind), _TRUTH[row["liquid"].lower()], market)
