"""Gathers a message's records into batches, and validates each batch with the models and rules.

Checking a column of values is much faster than checking records one by one, and a batch of limited
size keeps the memory use constant. A reader supplies records as *parts*: a `Unit` is one record,
and a `Run` is many consecutive ones. A batch may hold several reports, and a report may go on over
several batches, so each batch notes which of its rows belong to which report.

Records are numbered in two ways. A *row* counts from 0 within a batch, and an *ordinal* counts from
1 within the message.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import orjson

from app.iso20022.batch.builder import Judged, Records
from app.iso20022.batch.columns import JSON, LINE, ORDINAL, REPORT, Batch, Column, Field, Indices
from app.iso20022.items import Fault, Run, Unit
from app.rules.engine.context import Context, Heading, Report
from app.rules.engine.declaration import CONTEXT, HEADING, RuleMemory, RuleSet
from app.rules.engine.excuses import Review
from app.rules.engine.rejections import Rejections

# A report's digest stays below this number, so that it fits a Postgres bigint.
DIGEST_RANGE = 2**63
_BATCH_CHARACTERS = 8_000_000
# A record that is not in a run is held as Python objects, which take far more room than its text.
_UNIT_WEIGHT = 4
_TECHNICAL_ID = Field("/TechRcrdId")


def record_digests(forms: list[bytes]) -> list[int]:
    """Returns, for each record's JSON form, the first 8 bytes of its SHA-256 as a number.

    A report's digest is the sum of these, so it does not depend on the order of its records.

    >>> hashlib.sha256(b"{}").hexdigest()[:16]
    '44136fa355b3678a'
    >>> [hex(number) for number in record_digests([b"{}"])]
    ['0x44136fa355b3678a']
    """
    whole = b"".join([hashlib.sha256(form).digest() for form in forms])
    # A SHA-256 is four numbers of 8 bytes, so every fourth number is the start of one.
    numbers: list[int] = np.frombuffer(whole, ">u8")[::4].tolist()
    return numbers


@dataclass(slots=True)
class _ReportRows:
    """A group of consecutive rows of one report. `report` is None in a message with no reports."""

    report: Report | None
    first_row: int
    first_ordinal: int
    count: int = 0
    # The JSON forms of the report ids and cancellations between the previous group and this one.
    preamble: bytes = b""


@dataclass
class _PendingBatch:
    """The records that are gathered but not yet checked, and the reports that ended meanwhile."""

    parts: list[Run | Unit] = field(default_factory=list)
    groups: list[_ReportRows] = field(default_factory=list)
    ended: list[Report] = field(default_factory=list)
    records: int = 0
    characters: int = 0


@dataclass(slots=True)
class _HeldFaults:
    """The faults of one record that wait for an excuse. See `app.rules.engine.excuses`."""

    report: Report
    record_name: str
    faults: list[Fault]


@dataclass
class CheckedBatch:
    """The result of checking one batch.

    `batch` has the records that have no error and whose report is not rejected so far. `ended` has
    the reports that ended since the batch before.
    """

    batch: Batch
    ended: list[Report]
    last_ordinal: int
    # The number of rejected records that belong to no report. A report counts its own.
    rejected: int


class BatchChecker:
    """Gathers the records of one message, and checks them whenever a batch is full."""

    def __init__(
        self, rules: RuleSet, context: Context, heading: Heading, rejections: Rejections
    ) -> None:
        self._rules, self._context, self._heading = rules, context, heading
        self._rejections, self._rule_memory = rejections, RuleMemory()
        self._pending, self._preamble = _PendingBatch(), b""
        self._content = hashlib.sha256()
        self._excuses = rules.excuses() if rules.excuses else None
        # These are kept by their record's ordinal.
        self._held: dict[int, _HeldFaults] = {}

    @property
    def content_digest(self) -> str:
        """The digest of a page's reports, which tells a harmless repeat from other content."""
        return self._content.hexdigest()

    def add(self, part: Run | Unit, report: Report | None, ordinal: int) -> Iterator[CheckedBatch]:
        """Adds records, and yields each batch that they fill.

        `ordinal` is that of the part's first record. A run that does not fit is split.
        """
        while isinstance(part, Run) and part.count > (room := self._free_rows()):
            head, part = part.split(room)
            yield from self.add(head, report, ordinal)
            ordinal += room
        pending, groups = self._pending, self._pending.groups
        if not groups or groups[-1].report is not report or self._preamble:
            groups.append(_ReportRows(report, pending.records, ordinal, 0, self._preamble))
            self._preamble = b""
        if isinstance(part, Run):
            count, size = part.count, part.size
        else:
            count, size = 1, _UNIT_WEIGHT * (len(part.json) + 200 * len(part.faults))
        pending.parts.append(part)
        groups[-1].count += count
        pending.records += count
        pending.characters += size
        if not self._free_rows() or pending.characters > _BATCH_CHARACTERS:
            yield self.check()

    def add_id(self, unit: Unit) -> None:
        """Notes an `RptId` or a `Cxl`, which is no row but is part of a page's content digest."""
        if self._heading.page:
            self._preamble += unit.json.encode()

    def end_report(self, report: Report) -> Iterator[CheckedBatch]:
        """Notes that a report has ended, and yields a batch if many reports have gathered."""
        self._pending.ended.append(report)
        if len(self._pending.ended) >= self._rules.batch_records:
            yield self.check()

    def finish(self) -> CheckedBatch:
        """Checks the last batch, and files what is still held of a report that never ended."""
        checked = self.check()
        self._file_held(dict.fromkeys(self._held, False))
        return checked

    def check(self) -> CheckedBatch:
        """Checks the gathered records, even if the batch is not full, and starts a new batch."""
        pending, self._pending = self._pending, _PendingBatch()
        if not pending.records:
            self._add_to_content_digest(pending.groups, [])
            self._file_unexcused(pending.ended)
            return CheckedBatch(Batch(0, {}), pending.ended, 0, 0)
        records, groups = Records(self._rules.record, pending.parts), pending.groups
        # `batch` has only the records that the models accept, and `rows` says which they were.
        batch, rows, faults = validated = records.judge()
        first_rows = [group.first_row for group in groups]
        group_indices = _group_indices(first_rows, rows)
        self._add_context_columns(validated, records, groups, group_indices)
        found = self._rules.faults(batch, self._rule_memory)
        review = self._excuses.review(batch, found) if self._excuses else Review({}, {})
        for index, held in review.held.items():
            self._hold(held, records, int(rows[index]), groups[group_indices[index]])
            found[index] = [fault for fault in found[index] if fault not in held]
        for index, rule_faults in found.items():
            faults[int(rows[index])] = rule_faults
        if self._heading.page:
            self._add_to_content_digest(groups, _json_forms(validated, records))
        if self._rules.whole_reports:
            edges = [*np.searchsorted(rows, first_rows).tolist(), batch.size]
            _update_reports(groups, edges, batch, self._rules.whole_reports)
        rejected_rows = self._file_faults(validated, records, groups)
        self._file_held(review.decisions)
        self._file_unexcused(pending.ended)
        is_group_rejected = np.array([bool(g.report and g.report.rejected) for g in groups])
        is_kept = ~is_group_rejected[group_indices]
        if rejected_rows:
            is_kept &= ~np.isin(rows, rejected_rows)
        if not is_kept.all():
            batch = batch.filter(is_kept)
        last = groups[-1]
        last_ordinal = last.first_ordinal + last.count - 1
        if last.report:
            return CheckedBatch(batch, pending.ended, last_ordinal, rejected=0)
        for technical_id, ordinal in batch.rows(_TECHNICAL_ID, ORDINAL):
            if technical_id:
                self._rejections.note_accepted_record(technical_id, ordinal)
        return CheckedBatch(batch, pending.ended, last_ordinal, len(rejected_rows))

    def _free_rows(self) -> int:
        return self._rules.batch_records - self._pending.records

    def _add_context_columns(
        self,
        validated: Judged,
        records: Records,
        groups: list[_ReportRows],
        group_indices: np.ndarray,
    ) -> None:
        """Gives each record its ordinal, line and report number, and the context and header."""
        batch, rows, _ = validated
        shifts = np.array([group.first_ordinal - group.first_row for group in groups])
        numbers = [group.report.number if group.report else 0 for group in groups]
        batch.sent[ORDINAL.path] = Column(
            (rows + shifts[group_indices]).tolist(), np.arange(batch.size)
        )
        batch.sent[LINE.path] = Column(records.lines(), rows)
        batch.sent[REPORT.path] = Column(numbers, group_indices)
        batch.share(CONTEXT, self._context)
        batch.share(HEADING, self._heading)

    def _add_to_content_digest(self, groups: list[_ReportRows], forms: list[bytes]) -> None:
        """Hashes the report ids, cancellations and records in the order of the message."""
        for group in groups:
            group_forms = forms[group.first_row : group.first_row + group.count]
            self._content.update(b"".join([group.preamble, *group_forms]))
        self._content.update(self._preamble)
        self._preamble = b""

    def _hold(self, faults: list[Fault], records: Records, row: int, group: _ReportRows) -> None:
        assert group.report
        unit, ordinal = records.unit(row), group.first_ordinal + row - group.first_row
        name = _unvalidated_technical_id(unit) or str(ordinal)
        self._held[ordinal] = _HeldFaults(group.report, name, list(map(unit.place, faults)))

    def _file_held(self, decisions: dict[int, bool]) -> None:
        """Files the held faults of the records with these ordinals, as warnings if excused."""
        for ordinal, is_excused in decisions.items():
            held = self._held.pop(ordinal)
            faults = (fault._replace(mild=is_excused) for fault in held.faults)
            self._rejections.add_record_faults(held.report, held.record_name, faults)

    def _file_unexcused(self, ended: list[Report]) -> None:
        """Files the faults that are still held for these reports, which no record has excused."""
        if self._held and ended:
            last = ended[-1].number
            self._file_held(
                {
                    ordinal: False
                    for ordinal, held in self._held.items()
                    if held.report.number <= last
                }
            )

    def _file_faults(
        self, validated: Judged, records: Records, groups: list[_ReportRows]
    ) -> list[int]:
        """Files the faults in the order of their rows, and returns the rows that are rejected.

        A finding names its record by the record's `TechRcrdId`, or else by its ordinal.
        """
        rejected, following = [], iter(groups)
        group = next(following)
        technical_ids = (
            dict(zip(validated.rows.tolist(), validated.batch.cells(_TECHNICAL_ID), strict=True))
            if validated.faults
            else {}
        )
        for row in sorted(validated.faults):
            while row >= group.first_row + group.count:
                group = next(following)
            unit, ordinal = records.unit(row), group.first_ordinal + row - group.first_row
            name = technical_ids.get(row) or _unvalidated_technical_id(unit) or str(ordinal)
            placed: Iterator[Fault] = map(unit.place, validated.faults[row])
            if self._rejections.add_record_faults(group.report, name, placed):
                rejected.append(row)
        return rejected


def _group_indices(first_rows: list[int], rows: Indices) -> Indices:
    """Returns the index of each row's group, given the first row of each group.

    >>> _group_indices([0, 3], np.array([0, 2, 3, 5])).tolist()
    [0, 0, 1, 1]
    """
    return np.searchsorted(first_rows, rows, "right") - 1


def _json_forms(validated: Judged, records: Records) -> list[bytes]:
    """Returns the JSON form of every record, including those that the models refused."""
    valid = dict(zip(validated.rows.tolist(), validated.batch.cells(JSON), strict=True))
    return [valid.get(row) or records.unit(row).json.encode() for row in range(len(records))]


def _update_reports(groups: list[_ReportRows], edges: list[int], batch: Batch, time: Field) -> None:
    """Adds the batch's records to the digest and the time span of their reports.

    The records of `groups[n]` are at the indices from `edges[n]` up to `edges[n + 1]` in `batch`.
    """
    times, numbers = batch.cells(time), record_digests(batch.cells(JSON))
    for group, start, end in zip(groups, edges, edges[1:], strict=False):
        report = group.report
        assert report
        report.digest = (report.digest + sum(numbers[start:end])) % DIGEST_RANGE
        span = [at for at in (report.earliest, report.latest, *times[start:end]) if at is not None]
        if span:
            report.earliest, report.latest = min(span), max(span)


def _unvalidated_technical_id(unit: Unit) -> str | None:
    """Returns the `TechRcrdId` of a record that the models refused, if it begins with one."""
    if not unit.json.startswith('{"TechRcrdId":"'):
        return None
    return str(orjson.loads(unit.json)["TechRcrdId"][:140])
