"""Takes one staged submission onto the tape, in as many steps as it needs.

A large message must not hold up small ones. So a `Job` gets a budget of work in each commit, and
stops when that is spent. Its position is kept in the submission's `StagedMessage`, which is saved
in the same transaction as the steps. After a crash, a new job therefore continues from exactly the
next record.

The job also turns the engine's warnings into findings for the sender, counts records for the
quality statistics, and gives the submission its verdict at the end.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import compress
from operator import attrgetter
from typing import Any, NamedTuple

from app.database.engine import run, scalar
from app.intake.submission import Submission
from app.iso20022.definitions import DEFINITIONS, QUOTES, TRADES
from app.iso20022.items import Fault
from app.iso20022.values import from_datetime, utc_day
from app.rules.checks import tape as rule
from app.rules.checks.message import our_fault
from app.tape import quality
from app.tape.engine import inputs
from app.tape.engine.pre_trade import lacks_side
from app.tape.ingest.encoding import Stored
from app.tape.ingest.staged import (
    EndedReport,
    Place,
    RecordLists,
    StagedMessage,
    as_lists,
    unpacked,
)
from app.tape.journal.commit import Commit
from app.tape.sequencing.settings_log import prepare_books
from app.tape.store import DISCARD

# The unit of work is the time that one quote takes.
_COST_OF_A_STEP, _COST_OF_A_TRADE = 10, 8
_LONGEST_STEP = 1000
# Neighbouring quotes with the same venue, instrument and time are one change. A step takes up to
# this many extra records so that it does not split a change.
_LONGEST_CHANGE = 200
_side = attrgetter("side")
_BATCH = """
    SELECT batch FROM tape_staged
    WHERE entity = %(entity)s AND submission = %(submission)s AND number = %(number)s
"""


class _Run(NamedTuple):
    """Neighbouring records of one report and one batch, or a `Cxl`, that wait for their step.

    The three lists run in parallel.
    """

    report: EndedReport
    batch: int
    ordinals: list[int]
    lines: list[int]
    stored: list[Stored]

    def part(self, records: slice) -> "_Run":
        lists = self.ordinals[records], self.lines[records], self.stored[records]
        return _Run(self.report, self.batch, *lists)

    def place(self, index: int) -> Place:
        return self.ordinals[index], self.report.number, self.lines[index]


class Job:
    """The work of putting one submission onto the tape."""

    def __init__(self, submission: Submission) -> None:
        assert submission.owner
        assert submission.message_type
        self.submission = submission
        self._entity, self._type = submission.owner, submission.message_type
        self._key = {"entity": self._entity, "submission": submission.number}
        self._received = from_datetime(submission.received_at)
        self._cost = _COST_OF_A_TRADE if self._type == TRADES.identifier else 1
        self._waiting: deque[_Run] = deque()

    @cached_property
    def _staged(self) -> StagedMessage:
        """Returns the staged message. It is read late, so that a damaged one can be given up."""
        return self.submission.staged_as(StagedMessage)

    @cached_property
    def _next_batch(self) -> int:
        """Returns the number of the first batch not yet read. `_read` moves it forward."""
        return self._staged.next

    @property
    def is_decided(self) -> bool:
        return self.submission.status != "RCVD"

    @property
    def only_cancellations_remain(self) -> bool:
        """Tells whether all records are taken, but a `Cxl` is still publishing cancellations.

        The sender's later submissions need not wait for such a job.
        """
        return self._staged.cancelling is not None and not self._has_records

    @property
    def _has_records(self) -> bool:
        return bool(self._waiting) or self._next_batch <= self._staged.batches

    def advance(self, commit: Commit, budget: int) -> int:
        """Takes steps until the budget is spent or the job is done. Returns the budget left."""
        while budget > 0 and not self.is_decided:
            most = min(budget // self._cost + 1, _LONGEST_STEP)
            if self._staged.cancelling:
                done = self._cancel(commit, most)
            else:
                done = self._take(commit, most)
            budget -= done * self._cost + _COST_OF_A_STEP
            if not (self._has_records or self._staged.cancelling):
                self._decide(commit, has_batches=bool(self._staged.batches))
        return budget

    def give_up(self, commit: Commit, attempts: int) -> None:
        """Ends a submission that has failed too often, with a finding that the fault is ours."""
        self.submission.findings.add(our_fault.faults("", attempts)[0])
        self._decide(commit, has_batches=True)

    def _decide(self, commit: Commit, *, has_batches: bool) -> None:
        """Gives the submission its verdict, counts its records, and deletes its staged batches."""
        submission = self.submission
        submission.decide(submission.accepted)
        counts = commit.tallies[self._entity, utc_day(self._received)]
        counts["received"] += submission.records
        counts["refused"] += submission.rejected
        if has_batches:
            run(commit.connection, DISCARD, self._key)

    def _read(self, commit: Commit, least: int) -> None:
        """Reads staged batches until `least` records are waiting, or there are no more batches.

        Records of rejected reports are left out, and so are those that earlier steps have taken.
        """
        staged = self._staged
        while self._next_batch <= staged.batches and _count_records(self._waiting) < least:
            number, self._next_batch = self._next_batch, self._next_batch + 1
            if number == staged.batches:
                records, ended = staged.latest
            else:
                key = self._key | {"number": number}
                records, ended = unpacked(scalar(commit.connection, _BATCH, key))
            # The first cell of a report is its number.
            reports = {cells[0]: EndedReport(*cells) for cells in (*staged.spanning, *ended)}
            runs = list(_runs_after(staged.done, as_lists(records), reports, number))
            for report in (reports[cells[0]] for cells in ended):
                if report.cancels and report.first_ordinal > staged.done:
                    runs.append(self._cancellation(report, number))
            runs.sort(key=lambda each: each.ordinals[0])
            self._waiting += [each for each in runs if not each.report.rejected]

    def _cancellation(self, report: EndedReport, batch: int) -> _Run:
        """Returns a run for a `Cxl` report, which has no staged record of its own."""
        stored = inputs.stored(inputs.Withdrawal(report.report_id or "", self._type))
        return _Run(report, batch, [report.first_ordinal], [report.line], [stored])

    def _next_runs(self, commit: Commit, most: int) -> list[_Run]:
        """Removes and returns about `most` records for the next step, and notes the position."""
        self._read(commit, most + _LONGEST_CHANGE)
        waiting, taken, room = self._waiting, list[_Run](), most
        while waiting and room:
            taken.append(self._remove_first(room))
            room -= len(taken[-1].stored)
            if self._type == TRADES.identifier and taken[-1].report.cancels:
                # What follows a `Cxl` of trades waits for its cancellations.
                break
        if self._type == QUOTES.identifier:
            for _ in range(_LONGEST_CHANGE):
                if not (waiting and _is_one_change(taken[-1].stored[-1], waiting[0].stored[0])):
                    break
                taken.append(self._remove_first(1))
        self._staged.next = (
            waiting[0].batch if waiting else min(self._next_batch, self._staged.batches)
        )
        self._staged.done = taken[-1].ordinals[-1] if taken else self._staged.done
        return taken

    def _remove_first(self, most: int) -> _Run:
        """Removes and returns the first waiting run, or only its first `most` records."""
        first = self._waiting.popleft()
        if len(first.stored) <= most:
            return first
        self._waiting.appendleft(first.part(slice(most, None)))
        return first.part(slice(most))

    def _take(self, commit: Commit, most: int) -> int:
        """Runs one step with the next records, and returns how many it has used up."""
        runs = self._next_runs(commit, most)
        # The step's inputs and their stored form run in parallel. Each report's records are
        # preceded by a marker that names the report.
        items: list[inputs.Input] = []
        stored: list[Stored] = []
        # The accepted runs, each under the index of its first input.
        origins: dict[int, _Run] = {}
        marked = None
        for sent in runs:
            accepted, records = self._accept(commit, sent)
            if not records:
                continue
            if accepted.report != marked:
                marked = accepted.report
                items.append(self._marker(commit, marked))
                stored.append(inputs.stored(items[-1]))
            origins[len(items)] = accepted
            items += records
            stored += accepted.stored
        if items:
            prepare_books(commit, inputs.isins_in(items))
            self._step(commit, items, stored, origins)
        return _count_records(runs)

    def _accept(self, commit: Commit, sent: _Run) -> tuple[_Run, list[Any]]:
        """Returns what enters the log of a run: as a run, which may be empty, and as inputs."""
        records = inputs.all_restored(sent.stored)
        if sent.report.cancels:
            withdrawal = self._withdrawal(commit, sent, records[0])
            return sent._replace(stored=[inputs.stored(withdrawal)]), [withdrawal]
        if self._type == QUOTES.identifier and None in map(_side, records):
            return self._reject_missing_sides(commit, sent, records)
        return sent, records

    def _reject_missing_sides(
        self, commit: Commit, sent: _Run, quotes: list[inputs.Quote]
    ) -> tuple[_Run, list[inputs.Quote]]:
        """Rejects the quotes that name no side in continuous trading, and returns the others.

        The ordinary rules cannot check this, because the phase may come from the venue's status.
        """
        commit.memory.load(inputs.isins_in(quotes))
        is_kept = [bool(quote.side) or not lacks_side(commit.memory, quote) for quote in quotes]
        fault = Fault(rule.quote_incomplete.id, rule.LACKS_SIDE, rule.SIDE.path)
        for index, has_side in enumerate(is_kept):
            if not has_side:
                self._add_finding(sent.report, sent.place(index), fault, is_first=True)
        kept = sent._replace(
            ordinals=list(compress(sent.ordinals, is_kept)),
            lines=list(compress(sent.lines, is_kept)),
            stored=list(compress(sent.stored, is_kept)),
        )
        return kept, list(compress(quotes, is_kept))

    def _step(
        self,
        commit: Commit,
        items: list[inputs.Input],
        stored: list[Stored],
        origins: dict[int, _Run],
    ) -> None:
        """Runs the engine on the inputs, and records its warnings and the quality counts."""
        number, starts = self.submission.number, list(origins)
        step = commit.step(items, stored, self._entity, number, self._received)
        for index, rule_id, message, path, value in step.notices:
            start = starts[bisect_right(starts, index) - 1]
            origin, fault = origins[start], Fault(rule_id, message, path, value)
            self._add_finding(origin.report, origin.place(index - start), fault)
        accepted = _count_records(origins.values())
        self.submission.accepted += accepted
        counts = commit.tallies[self._entity, utc_day(self._received)]
        counts["published"] += accepted - len(step.repeats)
        quality.tally(counts, step, items)
        if number in commit.memory.sweeps:
            self._staged.cancelling = origins[starts[-1]].place(-1)

    def _marker(self, commit: Commit, report: EndedReport) -> inputs.Report:
        """Returns the input that names a report, and records the period in which its id is used."""
        if report.report_id and report.period and not report.cancels:
            commit.note_report(self._entity, self._type, report.report_id, report.period)
        return inputs.Report(report.report_id, report.period)

    def _withdrawal(
        self, commit: Commit, origin: _Run, sent: inputs.Withdrawal
    ) -> inputs.Withdrawal:
        """Fills in the period that a `Cxl` withdraws, and warns if its id was used in others."""
        used = commit.periods_of(self._entity, self._type, sent.report_id)
        periods = _periods_to_withdraw(used, origin.report.period)
        if left := sorted(used.difference(periods)):
            more = " or earlier ones" if len(left) > 3 else ""
            message = (
                f"This RptId was used in {len(used)} periods. Only {_in_words(periods)} is "
                f"withdrawn, and not {_in_words(left[-3:])}{more}."
            )
            fault = Fault(rule.SEVERAL_PERIODS, message, "/RptId", sent.report_id)
            self._add_finding(origin.report, origin.place(0), fault)
        return sent._replace(periods=periods)

    def _cancel(self, commit: Commit, most: int) -> int:
        """Runs one step of a `Cxl` of trades, and returns how many reports it has covered."""
        number, place = self.submission.number, self._staged.cancelling
        assert place
        sweep = commit.memory.sweeps[number]
        through, count = commit.memory.trades.end_of_slice(sweep, most)
        step = commit.step([inputs.Cancelling(through)], None, self._entity, number, self._received)
        ordinal, report_number, line = place
        report = EndedReport(report_number, sweep.report_id, True, False, ordinal, line)
        for _, rule_id, message, path, value in step.notices:
            self._add_finding(report, place, Fault(rule_id, message, path, value))
        if number not in commit.memory.sweeps:
            self._staged.cancelling = None
        return count

    def _add_finding(
        self, report: EndedReport, place: Place, fault: Fault, *, is_first: bool = False
    ) -> None:
        """Adds a finding to the submission. The path of `fault` starts at the record's place."""
        *containers, record = DEFINITIONS[self._type].spine
        ordinal, number, line = place
        path = "".join(element.step(number) for element in containers[:-1])
        path += (
            "/Cxl" if report.cancels else "/New" + record.step(ordinal - report.first_ordinal + 1)
        )
        placed = Fault(fault.rule, fault.message, path + fault.path, fault.value, line)
        self.submission.findings.add(placed, report.report_id, str(ordinal), is_first=is_first)


def _runs_after(
    done: int, records: RecordLists, reports: dict[int, EndedReport], batch: int
) -> Iterator[_Run]:
    """Yields a run for each report's records in a batch, as far as their ordinals exceed `done`."""
    ordinals, numbers, lines, stored = records
    start = bisect_right(ordinals, done)
    while start < len(numbers):
        span = slice(start, bisect_right(numbers, numbers[start]))
        yield _Run(reports[numbers[start]], batch, ordinals[span], lines[span], stored[span])
        start = span.stop


def _count_records(runs: Iterable[_Run]) -> int:
    return sum([len(each.stored) for each in runs])


def _is_one_change(stored: Stored, following: Stored) -> bool:
    """Tells whether two neighbouring inputs are quotes that belong to the same change."""
    one, other = inputs.restored(stored), inputs.restored(following)
    if not (isinstance(one, inputs.Quote) and isinstance(other, inputs.Quote)):
        return False
    return (one.isin, one.venue, one.at) == (other.isin, other.venue, other.at)


def _periods_to_withdraw(used: set[str], header: str | None) -> list[str]:
    """Chooses the period that a `Cxl` means, among those in which its `RptId` was used.

    That is the header's period, else the latest that overlaps it, else the latest of all. The list
    is empty if the id was never used.

    >>> _periods_to_withdraw({"2026-01-05/2026-01-05", "2026-01-06/2026-01-06"}, None)
    ['2026-01-06/2026-01-06']
    """
    if header in used:
        return [header]
    first, _, last = (header or "").partition("/")
    within = {period for period in used if period[:10] <= last and first <= period[11:]}
    return sorted(within or used, key=lambda period: (period[11:], period))[-1:]


def _in_words(periods: list[str]) -> str:
    """Returns periods as text for a message.

    >>> _in_words(["2026-01-05/2026-01-05", "2026-01-06/2026-01-09"])
    '2026-01-05, 2026-01-06 to 2026-01-09'
    """
    return ", ".join(" to ".join(dict.fromkeys(period.split("/"))) for period in periods)
