"""Checks a message's records in batches, with the models and the rules.

Checking a column of values is much faster than checking records one by one, and a batch of limited
size keeps the memory use constant. `gathering` makes the batches, and explains rows and ordinals.
`examining` does what it can with each batch alone. This module does the rest, which must follow the
message's order: it runs the rules that remember, files the faults, and adds up the digests.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import orjson

from app.iso20022.batch.builder import Judged, Records
from app.iso20022.batch.columns import JSON, ORDINAL, Batch
from app.iso20022.items import Fault, Run, Unit
from app.rules.engine.context import Report
from app.rules.engine.declaration import RuleMemory
from app.rules.engine.examining import TECHNICAL_ID, Examiner, group_indices
from app.rules.engine.excuses import Review
from app.rules.engine.gathering import Gathered, Gatherer, ReportRows
from app.rules.engine.lookahead import Lookahead
from app.rules.engine.rejections import Rejections

# A report's digest stays below this number, so that it fits a Postgres bigint.
DIGEST_RANGE = 2**63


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

    def __init__(self, examiner: Examiner, lookahead: Lookahead, rejections: Rejections) -> None:
        rules = examiner.rules
        self._rules, self._heading = rules, examiner.heading
        self._examiner, self._lookahead = examiner, lookahead
        self._rejections, self._rule_memory = rejections, RuleMemory()
        self._gatherer = Gatherer(rules.batch_records)
        self._content = hashlib.sha256()
        self._excuses = rules.excuses() if rules.excuses else None
        # These are kept by their record's ordinal.
        self._held: dict[int, _HeldFaults] = {}

    @property
    def content_digest(self) -> str:
        """The digest of a page's reports, which tells a harmless repeat from other content."""
        return self._content.hexdigest()

    def add(self, part: Run | Unit, report: Report | None, ordinal: int) -> Iterator[CheckedBatch]:
        """Adds records, and yields each batch that they fill. `ordinal` is that of the first."""
        return map(self._check, self._gatherer.add(part, report, ordinal))

    def add_id(self, unit: Unit) -> None:
        """Notes an `RptId` or a `Cxl`, which is no row but is part of a page's content digest."""
        if self._heading.page:
            self._gatherer.add_id(unit)

    def end_report(self, report: Report) -> Iterator[CheckedBatch]:
        """Notes that a report has ended, and yields a batch if many reports have gathered."""
        return map(self._check, self._gatherer.end_report(report))

    def finish(self) -> CheckedBatch:
        """Checks the last batch, and files what is still held of a report that never ended."""
        checked = self._check(self._gatherer.take())
        self._file_held(dict.fromkeys(self._held, False))
        return checked

    def _check(self, pending: Gathered) -> CheckedBatch:
        if not pending.records:
            self._add_to_content_digest(pending, [])
            self._file_unexcused(pending.ended)
            return CheckedBatch(Batch(0, {}), pending.ended, 0, 0)
        records, validated, found, digests = self._lookahead.examine(self._examiner, pending)
        # `batch` has only the records that the models accept, and `rows` says which they were.
        batch, rows, faults = validated
        groups, row_groups = pending.groups, group_indices(pending.places, rows)
        self._rules.add_late_faults(batch, self._rule_memory, found)
        review = self._excuses.review(batch, found) if self._excuses else Review({}, {})
        for index, held in review.held.items():
            self._hold(held, records, int(rows[index]), groups[row_groups[index]])
            found[index] = [fault for fault in found[index] if fault not in held]
        for index, rule_faults in found.items():
            faults[int(rows[index])] = rule_faults
        if self._heading.page:
            self._add_to_content_digest(pending, _json_forms(validated, records))
        if self._rules.whole_reports:
            first_rows = [group.first_row for group in groups]
            edges = [*np.searchsorted(rows, first_rows).tolist(), batch.size]
            _update_reports(groups, edges, batch.cells(self._rules.whole_reports), digests)
        rejected_rows = self._file_faults(validated, records, groups)
        self._file_held(review.decisions)
        self._file_unexcused(pending.ended)
        is_group_rejected = np.array([bool(g.report and g.report.rejected) for g in groups])
        is_kept = ~is_group_rejected[row_groups]
        if rejected_rows:
            is_kept &= ~np.isin(rows, rejected_rows)
        if not is_kept.all():
            batch = batch.filter(is_kept)
        last = groups[-1]
        last_ordinal = last.first_ordinal + last.count - 1
        if last.report:
            return CheckedBatch(batch, pending.ended, last_ordinal, rejected=0)
        for technical_id, ordinal in batch.rows(TECHNICAL_ID, ORDINAL):
            if technical_id:
                self._rejections.note_accepted_record(technical_id, ordinal)
        return CheckedBatch(batch, pending.ended, last_ordinal, len(rejected_rows))

    def _add_to_content_digest(self, gathered: Gathered, forms: list[bytes]) -> None:
        """Hashes the report ids, cancellations and records in the order of the message."""
        for group in gathered.groups:
            group_forms = forms[group.first_row : group.first_row + group.count]
            self._content.update(b"".join([group.preamble, *group_forms]))
        self._content.update(gathered.trailer)

    def _hold(self, faults: list[Fault], records: Records, row: int, group: ReportRows) -> None:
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
        self, validated: Judged, records: Records, groups: list[ReportRows]
    ) -> list[int]:
        """Files the faults in the order of their rows, and returns the rows that are rejected.

        A finding names its record by the record's `TechRcrdId`, or else by its ordinal.
        """
        rejected, following = [], iter(groups)
        group = next(following)
        technical_ids = (
            dict(zip(validated.rows.tolist(), validated.batch.cells(TECHNICAL_ID), strict=True))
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


def _json_forms(validated: Judged, records: Records) -> list[bytes]:
    """Returns the JSON form of every record, including those that the models refused."""
    valid = dict(zip(validated.rows.tolist(), validated.batch.cells(JSON), strict=True))
    return [valid.get(row) or records.unit(row).json.encode() for row in range(len(records))]


def _update_reports(
    groups: list[ReportRows], edges: list[int], times: list[int | None], digests: list[int]
) -> None:
    """Adds the batch's records to the digest and the time span of their reports.

    The records of `groups[n]` are at the indices from `edges[n]` up to `edges[n + 1]` in `times`
    and `digests`.
    """
    for group, start, end in zip(groups, edges, edges[1:], strict=False):
        report = group.report
        assert report
        report.digest = (report.digest + sum(digests[start:end])) % DIGEST_RANGE
        span = [at for at in (report.earliest, report.latest, *times[start:end]) if at is not None]
        if span:
            report.earliest, report.latest = min(span), max(span)


def _unvalidated_technical_id(unit: Unit) -> str | None:
    """Returns the `TechRcrdId` of a record that the models refused, if it begins with one."""
    if not unit.json.startswith('{"TechRcrdId":"'):
        return None
    return str(orjson.loads(unit.json)["TechRcrdId"][:140])
