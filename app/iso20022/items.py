"""A message as a stream of items. Both readers yield the same items, in schema order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from app.iso20022.definitions import Definition
from app.iso20022.model.base import Element

BROKEN_ARCHIVE = "FIL-101"
NOT_ONE_MESSAGE = "FIL-102"
UNSUPPORTED = "FIL-104"
INVALID = "FIL-105"
PAST_LIMIT = "HUB-001"
UNREAD_REPORT_ID = "RptId"


@dataclass(frozen=True)
class Limits:
    unpacked_bytes: int = 50 * 10**9
    record_bytes: int = 10**6
    nesting: int = 64
    # Real order books pack about 40 to 1, and one record repeated without end about 300 to 1.
    expansion: int = 200
    # A table's reports are counted before its first record is read.
    reports: int = 500_000


@dataclass(frozen=True, slots=True)
class Cell:
    """A place in a table, as its sender sees it."""

    row: int | None = None
    heading: str | None = None
    # Only in a workbook.
    letter: str | None = None


class Fault(NamedTuple):
    """Something wrong at one place. Inside a unit, `path` is relative to the unit."""

    rule: str
    message: str
    path: str = ""
    value: str | None = None
    line: int | None = None
    # For a misspelt tag, the path it was likely meant to be, which is then not reported missing.
    meant: str | None = None
    # Only a warning in this case, whatever the rule's severity.
    mild: bool = False
    cell: Cell | None = None


class Unreadable(Exception):
    """Reading cannot go on, so the whole message is refused."""

    def __init__(
        self,
        rule: str,
        message: str,
        line: int | None = None,
        path: str = "",
        cell: Cell | None = None,
    ) -> None:
        super().__init__(message)
        self.fault = Fault(rule, message, path, line=line, cell=cell)


class Locator(Protocol):
    def offset(self, path: str) -> int:
        """Lines from the unit's start to `path`, or to its nearest ancestor that is there."""


def nearest(offsets: Mapping[str, int], path: str) -> int:
    while path and path not in offsets:
        path = path.rpartition("/")[0]
    return offsets.get(path, 0)


@dataclass(slots=True)
class Begin:
    """The message type is known."""

    definition: Definition


@dataclass(slots=True)
class Open:
    """A streamed container starts."""

    element: Element
    path: str
    line: int


@dataclass(slots=True)
class Close:
    element: Element


@dataclass(slots=True)
class Unit:
    """An element that is read whole: a header, a record, a report's id, a cancellation."""

    element: Element
    parent: str
    number: int
    line: int
    json: str
    locator: Locator
    faults: Sequence[Fault] = ()

    @property
    def path(self) -> str:
        return self.parent + self.element.step(self.number)

    @property
    def cell(self) -> Cell | None:
        return None

    def place(self, fault: Fault) -> Fault:
        """`fault` with its full path and its line in the file."""
        line = fault.line or self.line + self.locator.offset(fault.path)
        return fault._replace(path=self.path + fault.path, line=line)


@dataclass(slots=True)
class Run:
    """Consecutive records of known shapes, of which `assembly` makes columns."""

    # A `Cutting` or a table's `Tabulated` rows, and which of its records these are.
    cutting: Any
    first: int
    count: int
    # The place of the first.
    parent: str
    number: int
    line: int

    def split(self, count: int) -> tuple["Run", "Run"]:
        """The first `count` records, and the rest."""
        lines, first = self.cutting.lines, self.first + count
        line = self.line + int(lines[first] - lines[self.first])
        rest = Run(self.cutting, first, self.count - count, self.parent, self.number + count, line)
        return replace(self, count=count), rest

    @property
    def size(self) -> int:
        starts, ends = self.cutting.records
        return int(ends[self.first + self.count - 1] - starts[self.first])


Item = Begin | Open | Close | Unit | Run | Fault


def unread_report_id(text: str, path: str, line: int) -> Fault:
    """An RptId inside an element that had to be skipped, so that its report can still be named."""
    message = "This RptId stands in a misplaced or misspelt element, so its report is rejected."
    return Fault(INVALID, message, path, text, line, meant=UNREAD_REPORT_ID)


def too_large(limits: Limits, line: int) -> Unreadable:
    return Unreadable(
        PAST_LIMIT,
        f"A record, a value or the space between records is longer than the limit of "
        f"{limits.record_bytes:,} characters.",
        line,
    )


def too_deep(limits: Limits, line: int) -> Unreadable:
    return Unreadable(PAST_LIMIT, f"Nesting is deeper than the limit of {limits.nesting}.", line)
