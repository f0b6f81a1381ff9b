"""Gathers a message's records, and takes them through the models and rules a batch at a time."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import orjson

from app.iso20022.batch.builder import Judged, Records
from app.iso20022.batch.columns import JSON, LINE, ORDINAL, REPORT, Batch, Column, Field
from app.iso20022.items import Fault, Run, Unit
from app.rules.engine.context import Context, Heading, Report
from app.rules.engine.declaration import CONTEXT, HEADING, Memory, RuleSet
from app.rules.engine.rejections import Rejections

DIGEST_RANGE = 2**63
_BATCH_CHARACTERS = 8_000_000
# A record that is not in a run is held as Python objects, which take far more room than its text.
_UNIT_WEIGHT = 4
_TECHNICAL_ID = Field("/TechRcrdId")


def digests(forms: list[bytes]) -> list[int]:
    """A report's digest is the sum of its records', so that it does not depend on their order."""
    whole = b"".join([hashlib.sha256(form).digest() for form in forms])
    numbers: list[int] = np.frombuffer(whole, ">u8")[::4].tolist()
    return numbers


@dataclass(slots=True)
class _Stretch:
    """Consecutive rows of one report."""

    report: Report | None
    first_row: int
    first_ordinal: int
    count: int = 0
    # The JSON forms of the ids and cancellations that came before it.
    preamble: bytes = b""


@dataclass
class _Waiting:
    parts: list[Run | Unit] = field(default_factory=list)
    stretches: list[_Stretch] = field(default_factory=list)
    ended: list[Report] = field(default_factory=list)
    records: int = 0
    characters: int = 0


@dataclass
class Checked:
    """`batch` has the records with no error, of reports with none so far."""

    batch: Batch
    ended: list[Report]
    last_ordinal: int
    # Records that stand in no report, and were rejected.
    rejected: int


class Batches:
    def __init__(
        self, rules: RuleSet, context: Context, heading: Heading, rejections: Rejections
    ) -> None:
        self._rules, self._context, self._heading = rules, context, heading
        self._rejections, self._memory = rejections, Memory()
        self._waiting, self._preamble = _Waiting(), b""
        self._content = hashlib.sha256()

    @property
    def content_digest(self) -> str:
        """Of a page's reports, to tell a harmless repeat from other content."""
        return self._content.hexdigest()

    def add(self, part: Run | Unit, report: Report | None, ordinal: int) -> Iterator[Checked]:
        """`ordinal` is that of the part's first record. Yields each batch that this fills."""
        while isinstance(part, Run) and part.count > (room := self._room()):
            head, part = part.split(room)
            yield from self.add(head, report, ordinal)
            ordinal += room
        waiting, stretches = self._waiting, self._waiting.stretches
        if not stretches or stretches[-1].report is not report or self._preamble:
            stretches.append(_Stretch(report, waiting.records, ordinal, 0, self._preamble))
            self._preamble = b""
        if isinstance(part, Run):
            count, size = part.count, part.size
        else:
            count, size = 1, _UNIT_WEIGHT * (len(part.json) + 200 * len(part.faults))
        waiting.parts.append(part)
        stretches[-1].count += count
        waiting.records += count
        waiting.characters += size
        if not self._room() or waiting.characters > _BATCH_CHARACTERS:
            yield self.check()

    def add_id(self, unit: Unit) -> None:
        if self._heading.page:
            self._preamble += unit.json.encode()

    def end_report(self, report: Report) -> Iterator[Checked]:
        self._waiting.ended.append(report)
        if len(self._waiting.ended) >= self._rules.batch_records:
            yield self.check()

    def check(self) -> Checked:
        waiting, self._waiting = self._waiting, _Waiting()
        if not waiting.records:
            self._hash(waiting.stretches, [])
            return Checked(Batch(0, {}), waiting.ended, 0, 0)
        records, stretches = Records(self._rules.record, waiting.parts), waiting.stretches
        batch, rows, faults = judged = records.judge()
        firsts = [stretch.first_row for stretch in stretches]
        owners = np.searchsorted(firsts, rows, "right") - 1
        self._add_places(judged, records, stretches, owners)
        for index, found in self._rules.faults(batch, self._memory).items():
            faults[int(rows[index])] = found
        if self._heading.page:
            valid = dict(zip(rows.tolist(), batch.cells(JSON), strict=True))
            every_row = range(waiting.records)
            self._hash(
                stretches, [valid.get(n) or records.unit(n).json.encode() for n in every_row]
            )
        if self._rules.whole_reports:
            edges = [*np.searchsorted(rows, firsts).tolist(), batch.size]
            _describe_reports(stretches, edges, batch, self._rules.whole_reports)
        rejected = self._reject(judged, records, stretches)
        is_kept = ~np.array([bool(s.report and s.report.rejected) for s in stretches])[owners]
        if rejected:
            is_kept &= ~np.isin(rows, rejected)
        if not is_kept.all():
            batch = batch.filter(is_kept)
        last = stretches[-1]
        if last.report is None:
            for technical_id, ordinal in batch.rows(_TECHNICAL_ID, ORDINAL):
                if technical_id:
                    self._rejections.accepted_alone(technical_id, ordinal)
        alone = 0 if last.report else len(rejected)
        return Checked(batch, waiting.ended, last.first_ordinal + last.count - 1, alone)

    def _room(self) -> int:
        return self._rules.batch_records - self._waiting.records

    def _add_places(
        self, judged: Judged, records: Records, stretches: list[_Stretch], owners: np.ndarray
    ) -> None:
        batch, rows, _ = judged
        shifts = np.array([stretch.first_ordinal - stretch.first_row for stretch in stretches])
        numbers = [stretch.report.number if stretch.report else 0 for stretch in stretches]
        batch.sent[ORDINAL.path] = Column((rows + shifts[owners]).tolist(), np.arange(batch.size))
        batch.sent[LINE.path] = Column(records.lines(), rows)
        batch.sent[REPORT.path] = Column(numbers, owners)
        batch.share(CONTEXT, self._context)
        batch.share(HEADING, self._heading)

    def _hash(self, stretches: list[_Stretch], forms: list[bytes]) -> None:
        for stretch in stretches:
            own = forms[stretch.first_row : stretch.first_row + stretch.count]
            self._content.update(b"".join([stretch.preamble, *own]))
        self._content.update(self._preamble)
        self._preamble = b""

    def _reject(self, judged: Judged, records: Records, stretches: list[_Stretch]) -> list[int]:
        """Files the faults in the order of their rows. Returns the rows that are rejected."""
        rejected, following = [], iter(stretches)
        stretch = next(following)
        technical_ids = (
            dict(zip(judged.rows.tolist(), judged.batch.cells(_TECHNICAL_ID), strict=True))
            if judged.faults
            else {}
        )
        for row in sorted(judged.faults):
            while row >= stretch.first_row + stretch.count:
                stretch = next(following)
            unit, ordinal = records.unit(row), stretch.first_ordinal + row - stretch.first_row
            name = technical_ids.get(row) or _technical_id(unit) or str(ordinal)
            placed: Iterator[Fault] = map(unit.place, judged.faults[row])
            if self._rejections.in_record(stretch.report, name, placed):
                rejected.append(row)
        return rejected


def _describe_reports(
    stretches: list[_Stretch], edges: list[int], batch: Batch, time: Field
) -> None:
    times, numbers = batch.cells(time), digests(batch.cells(JSON))
    for stretch, start, end in zip(stretches, edges, edges[1:], strict=False):
        report = stretch.report
        assert report
        report.digest = (report.digest + sum(numbers[start:end])) % DIGEST_RANGE
        span = [at for at in (report.earliest, report.latest, *times[start:end]) if at is not None]
        if span:
            report.earliest, report.latest = min(span), max(span)


def _technical_id(unit: Unit) -> str | None:
    """That of a record which the models refused."""
    if not unit.json.startswith('{"TechRcrdId":"'):
        return None
    return str(orjson.loads(unit.json)["TechRcrdId"][:140])
