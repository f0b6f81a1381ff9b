"""Defines the items that a reader yields, so that a message is never held in memory whole.

The XML and the JSON reader yield the same kinds of item:

- `Begin` says which type of message this is.
- `Open` and `Close` surround a container, which is an element that encloses records.
- A `Unit` is an element that is small enough to be read whole, such as a header or a record.
- A `Run` is many consecutive records, which were read in bulk.
- A `Fault` is something wrong outside any unit. Reading goes on after it.

If reading cannot go on, the reader raises `Unreadable`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from app.iso20022.definitions import Definition
from app.iso20022.model.base import Element

# The ids of the rules that a file can break while it is read.
BROKEN_ARCHIVE = "FIL-101"
NOT_ONE_MESSAGE = "FIL-102"
UNSUPPORTED = "FIL-104"
INVALID = "FIL-105"
PAST_LIMIT = "HUB-001"
# The value of `Fault.meant` that marks a fault made by `unread_report_id`.
UNREAD_REPORT_ID = "RptId"


@dataclass(frozen=True)
class Limits:
    """The bounds on a file, which keep a hostile one from using up memory, disk or time."""

    unpacked_bytes: int = 50 * 10**9
    record_bytes: int = 10**6
    nesting: int = 64
    # How many times larger a file may become when it is unpacked. Real order books pack about
    # 40 to 1, and one record repeated without end about 300 to 1.
    expansion: int = 200
    # The most reports in one table. They are counted before its first record is read.
    reports: int = 500_000


@dataclass(frozen=True, slots=True)
class Cell:
    """A place in a table, as its sender sees it."""

    row: int | None = None
    heading: str | None = None
    # The column's letter, which only a workbook has.
    letter: str | None = None


class Fault(NamedTuple):
    """Something that is wrong at one place, with the id of the rule that it breaks.

    For a fault inside a unit, `path` is relative to the unit until `Unit.place` completes it.
    """

    rule: str
    message: str
    path: str = ""
    value: str | None = None
    line: int | None = None
    # For a misspelt tag, the path it was likely meant to be, which is then not reported missing.
    meant: str | None = None
    # True makes this fault a warning, whatever the severity of its rule.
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
    """Finds the lines of the elements inside one unit."""

    def offset(self, path: str) -> int:
        """Returns how many lines after the unit's start the element at `path` is.

        If that element is absent, the answer is for its nearest ancestor that is present.
        """


def nearest(offsets: Mapping[str, int], path: str) -> int:
    """Returns the offset of `path`, or of its nearest ancestor that has one, or else 0."""
    while path and path not in offsets:
        path = path.rpartition("/")[0]
    return offsets.get(path, 0)


@dataclass(slots=True)
class Begin:
    """Says which type of message is being read. It comes before the first `Open`."""

    definition: Definition


@dataclass(slots=True)
class Open:
    """Marks the start of a container: an element that encloses records, and is streamed."""

    element: Element
    path: str
    line: int


@dataclass(slots=True)
class Close:
    """Marks the end of the container that was opened last."""

    element: Element


@dataclass(slots=True)
class Unit:
    """An element that is read whole: a header, a record, a report's id or a cancellation.

    `parent` is the path of its container, and is empty for `AppHdr`. `number` counts the elements
    with this tag in that container, from 1. `json` is its JSON form, which the models have not
    validated yet. `faults` has only what the reader itself found wrong.
    """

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
        """The unit's place in a table, or None for a unit that was read from XML or JSON."""
        return None

    def place(self, fault: Fault) -> Fault:
        """Returns a fault of this unit with its full path and its line in the file."""
        line = fault.line or self.line + self.locator.offset(fault.path)
        return fault._replace(path=self.path + fault.path, line=line)


@dataclass(slots=True)
class Run:
    """Consecutive records that were read in bulk. `batch.builder` makes columns of them."""

    # The records are in a `Cutting`, or in a table's `Tabulated` rows. The run has `count` of
    # them, from the index `first`.
    cutting: Any
    first: int
    count: int
    # These three give the place of the run's first record, as they do in a `Unit`.
    parent: str
    number: int
    line: int

    def split(self, count: int) -> tuple["Run", "Run"]:
        """Returns one run of the first `count` records, and another of the rest."""
        lines, first = self.cutting.lines, self.first + count
        line = self.line + int(lines[first] - lines[self.first])
        rest = Run(self.cutting, first, self.count - count, self.parent, self.number + count, line)
        return replace(self, count=count), rest

    @property
    def size(self) -> int:
        """The length of the records' text, in bytes."""
        starts, ends = self.cutting.records
        return int(ends[self.first + self.count - 1] - starts[self.first])


Item = Begin | Open | Close | Unit | Run | Fault


def unread_report_id(text: str, path: str, line: int) -> Fault:
    """Returns the fault for a `RptId` inside an element that the reader had to skip.

    The fault carries the id, so that the rejected report can still be named to its sender.
    """
    message = "This RptId is inside a misplaced or misspelt element, so its report is rejected."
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
