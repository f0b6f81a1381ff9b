"""Gathers a message's records into batches of limited size.

A reader supplies records as *parts*: a `Unit` is one record, and a `Run` is many consecutive ones.
A batch may hold several reports, and a report may go on over several batches, so each batch notes
which of its rows belong to which report.

Records are numbered in two ways. A *row* counts from 0 within a batch, and an *ordinal* counts from
1 within the message.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from app.iso20022.items import Run, Unit
from app.rules.engine.context import Report

_BATCH_CHARACTERS = 8_000_000
# A record that is not in a run is held as Python objects, which take far more room than its text.
_UNIT_WEIGHT = 4


@dataclass(slots=True)
class ReportRows:
    """A group of consecutive rows of one report. `report` is None in a message with no reports."""

    report: Report | None
    first_row: int
    first_ordinal: int
    count: int = 0
    # The JSON forms of the report ids and cancellations between the previous group and this one.
    preamble: bytes = b""


class GroupPlace(NamedTuple):
    """Where a group of rows stands in its message. Without reports, `report_number` is 0."""

    first_ordinal: int
    records: int
    first_row: int
    report_number: int


@dataclass
class Gathered:
    """The records of one batch, and the reports that ended while they were gathered."""

    parts: list[Run | Unit] = field(default_factory=list)
    groups: list[ReportRows] = field(default_factory=list)
    ended: list[Report] = field(default_factory=list)
    records: int = 0
    characters: int = 0
    # The JSON forms of the report ids and cancellations after the last group.
    trailer: bytes = b""

    @property
    def places(self) -> list[GroupPlace]:
        return [
            GroupPlace(
                group.first_ordinal,
                group.count,
                group.first_row,
                group.report.number if group.report else 0,
            )
            for group in self.groups
        ]


def weight_of(unit: Unit) -> int:
    """Estimates the memory that a unit takes, in bytes."""
    return _UNIT_WEIGHT * (len(unit.json) + 200 * len(unit.faults))


class Gatherer:
    """Gathers the records of one message into batches of at most `most_records`."""

    def __init__(self, most_records: int) -> None:
        self._most_records, self._pending = most_records, Gathered()

    def add(self, part: Run | Unit, report: Report | None, ordinal: int) -> Iterator[Gathered]:
        """Adds records, and yields each batch that they fill.

        `ordinal` is that of the part's first record. A run that does not fit is split.
        """
        while isinstance(part, Run) and part.count > (room := self._free_rows()):
            head, part = part.split(room)
            yield from self.add(head, report, ordinal)
            ordinal += room
        pending, groups = self._pending, self._pending.groups
        if not groups or groups[-1].report is not report or pending.trailer:
            groups.append(ReportRows(report, pending.records, ordinal, 0, pending.trailer))
            pending.trailer = b""
        count, size = (part.count, part.size) if isinstance(part, Run) else (1, weight_of(part))
        pending.parts.append(part)
        groups[-1].count += count
        pending.records += count
        pending.characters += size
        if not self._free_rows() or pending.characters > _BATCH_CHARACTERS:
            yield self.take()

    def add_id(self, unit: Unit) -> None:
        """Notes an `RptId` or a `Cxl`, which is no row."""
        self._pending.trailer += unit.json.encode()

    def end_report(self, report: Report) -> Iterator[Gathered]:
        """Notes that a report has ended, and yields a batch if many reports have gathered."""
        self._pending.ended.append(report)
        if len(self._pending.ended) >= self._most_records:
            yield self.take()

    def take(self) -> Gathered:
        """Returns the batch, even if it is not full, and starts a new one."""
        gathered, self._pending = self._pending, Gathered()
        return gathered

    def _free_rows(self) -> int:
        return self._most_records - self._pending.records
