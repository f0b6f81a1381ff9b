"""Reads the parts of an xlsx file that its cells refer to: sheets, formats and shared strings.

An xlsx file is a zip archive of XML files, which are called parts. A cell in a sheet's part is not
complete by itself. Its text is usually an index into a list of shared strings, and only its number
format tells whether a number is a date. `Workbook` loads these lists for `xlsx_reader`.

The file comes from outside, so every part is parsed as a stream, with limits on depth and size.
"""

import os
import posixpath
import re
import zipfile
import zlib
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import IO, Literal, NamedTuple
from urllib.parse import unquote
from xml.parsers import expat

from app.iso20022.items import BROKEN_ARCHIVE, PAST_LIMIT, Limits, Unreadable, too_deep
from app.iso20022.model.structure import brief
from app.tabular.files import grid
from app.tabular.files.grid import MARKS, UNUSABLE, refusal

Attributes = dict[str, str]
_READ_BYTES = 64 * 1024
_MOST_ENTRIES = 200_000
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
# The pieces of a number format that stand for no digit or date, such as quoted text and colours.
_NOT_A_PLACEHOLDER = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general', re.IGNORECASE)
# The ids of the number formats that the xlsx standard defines, which a file need not spell out.
# Those from 27 on are for Chinese, Japanese, Korean and Thai.
_BUILT_IN_DAYS = {
    *range(14, 18),
    *range(27, 32),
    *range(34, 37),
    *range(50, 59),
    *range(71, 75),
    81,
}
_BUILT_IN_MOMENTS = {*range(18, 23), 32, 33, *range(45, 48), *range(75, 81)}
_BUILT_IN_PERCENTAGES = {9, 10, 67, 68}
_FIRST_ASIAN_FORMAT, _FIRST_THAI_FORMAT = 27, 59
_SURROGATE = re.compile("[\ud800-\udfff]")
_USUAL_MAIN_PART, _PACKAGE_LINKS = "xl/workbook.xml", "_rels/.rels"


class Sheet(NamedTuple):
    name: str
    part: str
    is_hidden: bool


class _Link(NamedTuple):
    id: str
    type: str
    part: str


class Style(NamedTuple):
    """What a cell's number format shows its number as."""

    shows: Literal["number", "day", "moment", "percentage"] = "number"
    # A format such as 00000 shows zeros that the number lacks.
    least_digits: int = 0


def damaged(reason: object) -> Unreadable:
    return Unreadable(BROKEN_ARCHIVE, f"The workbook is damaged: {brief(str(reason))}.")


def cell_text(stored: str) -> str:
    """Decodes escapes such as `_x000D_` in a cell's text.

    Text that starts with one of our marks, or holds half a surrogate pair, is marked as unusable.
    """
    text = stored
    if "_x" in stored:
        units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), stored)
        # Each escape is one unit of UTF-16, so two of them may make one character.
        text = units.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    if text.startswith(MARKS) or (text is not stored and _SURROGATE.search(text)):
        return f"{UNUSABLE}holds a character that XML cannot hold"
    return text


class PartReader:
    """Parses one XML part as a stream, with the Expat parser.

    A subclass overrides `start` and `end`, which get tags without their namespace prefix. The
    elements `t` (text) and `v` (value) are not passed on: their content is collected in `text`.
    Pronunciation hints (`rPh`) are skipped.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        # The content of the `t` and `v` elements since a subclass last emptied this attribute.
        self.text = ""
        self._depth = self.elements_started = 0
        self._is_in_text = self._is_phonetic = False

    def start(self, tag: str, attributes: Attributes) -> None:
        """Is called when an element starts."""

    def end(self, tag: str) -> None:
        """Is called when an element ends."""

    def steps(self, archive: zipfile.ZipFile, part: str) -> Iterator[None]:
        """Parses the part, and pauses after each chunk so that the caller can take the results."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._doctype
        # This counts the bytes in which no element started. Expat buffers a whole tag, so one
        # endless tag would otherwise fill the memory.
        idle_bytes = 0
        try:
            with archive.open(part) as member:
                while data := member.read(_READ_BYTES):
                    before = self.elements_started
                    parser.Parse(data, False)
                    idle_bytes = idle_bytes + len(data) if self.elements_started == before else 0
                    if idle_bytes > self.limits.record_bytes * 4 + _READ_BYTES:
                        raise grid.too_long(self.limits, None)
                    yield
            parser.Parse(b"", True)
        except (expat.ExpatError, zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
            raise damaged(error) from None
        except (LookupError, ValueError, ArithmeticError, RuntimeError) as error:
            raise damaged(f"{part}: {error}") from None
        yield

    def read(self, archive: zipfile.ZipFile, part: str) -> None:
        """Parses the whole part without pausing."""
        for _ in self.steps(archive, part):
            pass

    def _start(self, name: str, attributes: Attributes) -> None:
        tag = name.rpartition(":")[2]
        self._depth += 1
        self.elements_started += 1
        if self._depth > self.limits.nesting:
            raise too_deep(self.limits, 1)
        if tag == "v" or tag == "t":
            self._is_in_text = not self._is_phonetic
        elif tag == "rPh":
            self._is_phonetic = True
        else:
            self.start(tag, attributes)

    def _end(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        self._depth -= 1
        if tag == "v" or tag == "t":
            self._is_in_text = False
        elif tag == "rPh":
            self._is_phonetic = False
        else:
            self.end(tag)

    def _characters(self, text: str) -> None:
        if self._is_in_text:
            self.text += text
            if len(self.text) > self.limits.record_bytes:
                raise grid.too_long(self.limits, None)

    def _doctype(self, *_: object) -> None:
        raise refusal("The workbook holds a DOCTYPE, which no spreadsheet writes.")


class _AttributeCollector(PartReader):
    """Collects the attributes of chosen elements, which are named as `parent/tag`."""

    def __init__(self, limits: Limits, *paths: str) -> None:
        super().__init__(limits)
        self.by_path: dict[str, list[Attributes]] = {name: [] for name in paths}
        self._open, self._size = [""], 0

    def start(self, tag: str, attributes: Attributes) -> None:
        if (entries := self.by_path.get(f"{self._open[-1]}/{tag}")) is not None:
            entries.append({name.rpartition(":")[2]: value for name, value in attributes.items()})
            self._size += 1 + sum(map(len, attributes.values())) // 100
            if self._size > _MOST_ENTRIES:
                raise Unreadable(PAST_LIMIT, "The workbook has too many sheets or styles.")
        self._open.append(tag)

    def end(self, tag: str) -> None:
        self._open.pop()


class SharedStrings(PartReader):
    """The workbook's list of texts, which cells refer to by index. `at` looks one up.

    A large workbook has millions, so they are kept in a file, with only their offsets in memory.
    """

    def __init__(self, limits: Limits, file: IO[bytes]) -> None:
        super().__init__(limits)
        self._file, self._ends = file, array("q", [0])
        self.at = lru_cache(maxsize=256)(self._at)

    def end(self, tag: str) -> None:
        if tag == "si":
            self._ends.append(self._ends[-1] + self._file.write(cell_text(self.text).encode()))
            self.text = ""
        elif tag == "sst":
            self._file.flush()

    def _at(self, stored: str) -> str:
        if (number := int(stored)) < 0:
            raise IndexError(stored)
        start, end = self._ends[number], self._ends[number + 1]
        return os.pread(self._file.fileno(), end - start, start).decode()


class Workbook:
    """An open xlsx file, with its list of sheets, its styles and its shared strings."""

    def __init__(
        self, file: IO[bytes], strings_file: IO[bytes], limits: Limits, *, is_released: bool
    ) -> None:
        self.archive, self.limits, self.is_released = zipfile.ZipFile(file), limits, is_released
        methods = {entry.compress_type for entry in self.archive.infolist()}
        if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise damaged("it is packed in a way that no spreadsheet uses")
        self._parts = {
            name.lower().replace("\\", "/").lstrip("/"): name for name in self.archive.namelist()
        }
        main_part = self._main_part()
        sheets, settings, calculation = self._entries(
            main_part, "sheets/sheet", "workbook/workbookPr", "workbook/calcPr"
        )
        folder, name = posixpath.split(main_part.replace("\\", "/").lstrip("/"))
        links = self._links(folder, name)
        worksheets = _of_kind(links, "worksheet")
        self.sheets = [
            Sheet(sheet.get("name", ""), part, sheet.get("state", "visible") != "visible")
            for sheet in sheets
            if (part := worksheets.get(sheet.get("id", "")))
        ]
        # A date is stored as a count of days since 1900, or in some workbooks since 1904.
        self.counts_from_1904 = _is_set(settings, "date1904")
        # A program that cannot calculate formulas sets this flag, and stores 0 as their results.
        self.is_uncalculated = _is_set(calculation, "fullCalcOnLoad")
        self.styles = self._styles(_of_kind(links, "styles"))
        self.strings = SharedStrings(limits, strings_file)
        for part in _of_kind(links, "sharedStrings").values():
            # A workbook without shared strings may still link to them.
            if part in self._parts.values():
                self.strings.read(self.archive, part)

    def _main_part(self) -> str:
        """Returns the name of the part that lists the sheets, to which the package itself links."""
        if _PACKAGE_LINKS in self._parts and not self.is_released:
            for part in _of_kind(self._links("", ""), "officeDocument").values():
                return part
        return _USUAL_MAIN_PART

    def _part(self, name: str) -> str:
        """Returns a part's name in the archive, which may differ in case, slashes or escapes."""
        return self._parts.get(name.lower()) or self._parts.get(unquote(name).lower(), name)

    def _entries(self, part: str, *paths: str) -> list[list[Attributes]]:
        """Returns the attributes of the part's elements at each `parent/tag` path."""
        entries = _AttributeCollector(self.limits, *paths)
        entries.read(self.archive, self._part(part))
        return list(entries.by_path.values())

    def _links(self, folder: str, name: str) -> list[_Link]:
        """Returns the links of a part. A link's target is a path from the part's folder."""
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        (entries,) = self._entries(listing, "Relationships/Relationship")
        links = []
        for entry in entries:
            path = posixpath.join("/", folder, entry.get("Target", "").replace("\\", "/"))
            part = self._part(posixpath.normpath(path).lstrip("/"))
            links.append(_Link(entry.get("Id", ""), entry.get("Type", ""), part))
        return links

    def _styles(self, parts: dict[str, str]) -> dict[str, Style]:
        """Returns the styles, by the index that a cell gives in its attribute `s`."""
        for part in parts.values():
            custom_formats, styles = self._entries(part, "numFmts/numFmt", "cellXfs/xf")
            codes = {form.get("numFmtId"): form.get("formatCode", "") for form in custom_formats}
            format_ids = (style.get("numFmtId", "0") for style in styles)
            return {
                str(index): _style(format_id, codes.get(format_id), is_released=self.is_released)
                for index, format_id in enumerate(format_ids)
            }
        return {}


def _of_kind(links: list[_Link], kind: str) -> dict[str, str]:
    """Returns the names of the linked parts of one kind, by link id.

    Only the end of a link's type is compared, because its start differs in Strict workbooks.
    """
    return {link.id: link.part for link in links if link.type.endswith(f"/{kind}")}


def _is_set(entries: list[Attributes], name: str) -> bool:
    return any(attributes.get(name) in ("1", "true") for attributes in entries)


def _style(format_id: str, code: str | None, *, is_released: bool) -> Style:
    """Classifies a number format by its code, such as `yyyy-mm-dd`, or else by its built-in id."""
    if code is None:
        built_in = int(format_id) if re.fullmatch("[0-9]{1,3}", format_id) else 0
        if is_released and built_in >= _FIRST_THAI_FORMAT:
            return Style()
        if is_released and built_in >= _FIRST_ASIAN_FORMAT and built_in in _BUILT_IN_DAYS:
            return Style("moment")
        if built_in in _BUILT_IN_DAYS | _BUILT_IN_MOMENTS:
            return Style("day" if built_in in _BUILT_IN_DAYS else "moment")
        return Style("percentage" if built_in in _BUILT_IN_PERCENTAGES else "number")
    placeholders = _NOT_A_PLACEHOLDER.sub("", code[:255]).lower()
    if re.search("[dmyhs]", placeholders):
        return Style("moment" if re.search("[hs]", placeholders) else "day")
    if "%" in placeholders:
        return Style("percentage")
    # Semicolons separate the formats for positive numbers, negative numbers, zero and text.
    positive = placeholders if is_released else placeholders.partition(";")[0]
    return Style("number", len(positive) if re.fullmatch("0+", positive) else 0)
