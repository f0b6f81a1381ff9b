"""Reads two kinds of CSV file: ISO's list of market identifier codes (MICs), and instruments.

Operators often open such a file in a spreadsheet and save it again. So the reader accepts other
encodings, delimiters and spellings of dates, and title lines above the header. It refuses a file
that seems cut off or damaged, because loading a part of one would silently give wrong data.

`read_table` splits a file into a header and rows, and `read_entries` turns those into markets or
instruments. `app.reference.rates` reads exchange rates from the same kind of `Table`.
"""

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
    "market_name_institution_description": "market_name",
}
_LONGEST_NAME = 200
_OLD_LAYOUT_COLUMNS = {"o_s", "status_date"}
# Databases and programs write these for an empty cell. With four letters, they look like MICs.
_PLACEHOLDERS = ("NULL", "NONE")
_LINES_ABOVE_HEADER = 10
# This marker is added as a last line. If it ends up inside a cell, a quote was never closed.
_END = "\0"
_BOOLEANS = {"": None, "true": True, "1": True, "false": False, "0": False}


class BadReferenceFile(ValueError):
    """A reference file cannot be used. The message says what is wrong, and where."""


def published_day(day: date) -> date:
    """Returns the day unchanged, or raises ValueError if it has not yet begun at ESMA and the ECB.

    Newer data replaces older data, so data with a future date would block every true update.
    """
    if day > datetime.now(ZoneInfo("Europe/Paris")).date():
        raise ValueError(f"{day} is in the future")
    return day


class _NumberedRow(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """A CSV file: its normalised column names, the rows below them, and all its raw lines."""

    header: list[str]
    rows: Iterator[_NumberedRow]
    lines: list[str]

    def is_unfinished(self, line: int) -> bool:
        """Tells whether the line with this number, counted from 1, lacks its line break."""
        return not self.lines[line - 1].endswith("\n")

    @property
    def holds_rates(self) -> bool:
        """Tells whether the header is that of the ECB's exchange rates."""
        return _is_rates_header(self.header)


def read_reference_file(content: bytes) -> list[Market] | list[Instrument]:
    """Reads a MIC list or an instrument list. Raises `BadReferenceFile` if it has any fault."""
    return read_entries(read_table(content))


def read_entries(table: Table) -> list[Market] | list[Instrument]:
    """Reads the rows as instruments if the header has an ISIN column, and otherwise as markets."""
    header, rows = table.header, table.rows
    if "isin" in header:
        return _entries(header, rows, _INSTRUMENT_COLUMNS, _instrument)
    if _OLD_LAYOUT_COLUMNS & set(header) and "expiry_date" not in header:
        raise BadReferenceFile(
            "This is ISO's old layout of the MIC list, which has no expiry dates. "
            "Take the current list from iso20022.org/market-identifier-codes."
        )
    return _entries(header, rows, _MARKET_COLUMNS, _market)


def read_market_names(table: Table) -> dict[str, str]:
    """Returns the names in a MIC list that `read_entries` has accepted. They are optional."""
    rows = (dict(zip(table.header, row.cells, strict=False)) for row in table.rows)
    names = {row.get("mic", "").upper(): row.get("market_name", "") for row in rows}
    return {mic: " ".join(name.split())[:_LONGEST_NAME] for mic, name in names.items() if name}


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadReferenceFile("This is a spreadsheet or an archive. Save it as CSV.")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        # Codes and dates are ASCII in any code page. At worst, a market's name is shown wrongly.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise BadReferenceFile("This is not a text file. Save it as CSV in UTF-8.")
    return text


def _column_name(title: str) -> str:
    """Normalises a heading, so that `OPERATING MIC` becomes `operating_mic`."""
    name = re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")
    return _ALIASES.get(name, name)


def _is_rates_header(header: list[str]) -> bool:
    """Tells whether the header is `date` followed by codes of three characters."""
    codes = [title for title in header[1:] if title]
    return header[0] == "date" and {len(code) for code in codes} == {3} and "mic" not in codes


def read_table(content: bytes) -> Table:
    """Decodes a CSV file, and finds its header and delimiter within the first ten lines."""
    lines = io.StringIO(_decode(content), newline=None).readlines()
    for index, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in ",;\t|":
            header = [_column_name(title) for title in line.split(delimiter)]
            if len(header) > 1 and ({"mic", "isin"} & set(header) or _is_rates_header(header)):
                return Table(header, _rows(lines, index + 1, delimiter, header), lines)
    raise BadReferenceFile(
        "No header row was found. Expected ISO's MIC list or the ECB's rates as CSV, ESMA's "
        f"FULINS or DLTINS, or instruments under the header {','.join(_INSTRUMENT_COLUMNS)}."
    )


def _rows(
    lines: list[str], start: int, delimiter: str, header: list[str]
) -> Iterator[_NumberedRow]:
    """Yields the rows that are not empty, after checking that the file is not cut off.

    Some programs leave out the empty cells at the end of a row. So a short last row is accepted if
    other rows are short too and the file ends with a line break.
    """
    width = max(number for number, name in enumerate(header, 1) if name)
    rows = list(_parse_csv(lines, start, delimiter, width))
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


def _parse_csv(lines: list[str], start: int, delimiter: str, width: int) -> Iterator[_NumberedRow]:
    """Yields the rows that are not empty, from `lines[start]` on, and refuses an unclosed quote.

    A stray quote makes the CSV parser take the following rows into one cell, so they would be lost.
    A cell may hold a line break, but not together with a whole row's worth of delimiters.
    """
    source = [*lines[start:], _END]
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    line = start + 1
    try:
        for cells in reader:
            if cells == [_END] and line > len(lines):
                return
            multiline_cells = [cell for cell in cells if "\n" in cell]
            has_swallowed_rows = any(cell.count(delimiter) >= width - 1 for cell in multiline_cells)
            if (
                has_swallowed_rows
                or (multiline_cells and len(cells) > width)
                or _END in "".join(cells)
            ):
                raise _open_quote_error(line)
            if any(stripped := [cell.strip() for cell in cells]):
                yield _NumberedRow(line, stripped)
            line = start + reader.line_num + 1
    except csv.Error as error:
        if start + reader.line_num > line:
            raise _open_quote_error(line) from None
        raise BadReferenceFile(f"Line {line}: {error}.") from None


def _open_quote_error(line: int) -> BadReferenceFile:
    return BadReferenceFile(
        f"Line {line}: a quote opens and is not closed in its row. "
        "Either it is a stray one, or the file is cut off."
    )


def _entries(
    header: list[str],
    rows: Iterator[_NumberedRow],
    required_columns: tuple[str, ...],
    parse: Callable[[_Row], _Entry],
) -> list[_Entry]:
    """Checks the header, and parses each row. A repeated MIC or ISIN must have the same details."""
    if absent := [name for name in required_columns if name not in header]:
        raise BadReferenceFile(f"The header lacks the columns {', '.join(absent)}.")
    if repeated := [
        name for name in (*required_columns, *_OPTIONAL_COLUMNS) if header.count(name) > 1
    ]:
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
    """Returns a cell in capitals if it matches `pattern`. `form` describes that for the error."""
    code = row[column].upper()
    if not re.fullmatch(pattern, code):
        raise ValueError(f"{column} {row[column]!r} is not {form}")
    return code


def _mic(row: _Row, column: str) -> str:
    if row[column].upper() in _PLACEHOLDERS:
        raise ValueError(f"{column} {row[column]!r} is not a MIC; for no value, leave a cell empty")
    return _code(row, column, "[A-Z0-9]{4}", "a MIC of 4 letters or digits")


def _day(row: _Row, column: str) -> date | None:
    """Reads a date that starts with its year. Returns None for an empty or absent cell."""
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
    if row["liquid"].lower() not in _BOOLEANS:
        raise ValueError(f"liquid {row['liquid']!r} is not true, false or empty")
    market = _mic(row, "most_relevant_market") if row["most_relevant_market"] else None
    return Instrument(isin, cast(InstrumentType, kind), _BOOLEANS[row["liquid"].lower()], market)
