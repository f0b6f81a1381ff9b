"""Takes one staged submission onto the tape, in as many steps as it needs.

A large message must not hold up small ones. So a `Job` gets a budget of work in each commit, and
stops when that is spent. Its position is kept in the submission's `StagedMessage`, which is saved
in the same transaction as the steps. After a crash, a new job therefore continues from exactly the
next record.

The job also turns the engine's warnings into findings for the sender, counts records for the
quality statistics, and gives the submission its verdict at the end.
"""

from collections import deque
from functools import cached_property, partial
from itertools import compress, dropwhile, groupby
from operator import attrgetter
from typing import NamedTuple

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
from app.tape.ingest.staged import EndedReport, Place, Row, StagedMessage, unpacked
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


class _StagedRecord(NamedTuple):
    """A record or `Cxl` that waits for its step, with its place in the message and its batch."""

    place: Place
    report: EndedReport
    stored: Stored
    batch: int


# This builds a `_StagedRecord` from a tuple. It runs for every record, so it skips the named
# tuple's constructor, which is written in Python.
_staged_record = partial(tuple.__new__, _StagedRecord)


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
        self._waiting: deque[_StagedRecord] = deque()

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
        while len(self._waiting) < least and self._next_batch <= staged.batches:
            number, self._next_batch = self._next_batch, self._next_batch + 1
            rows: list[Row]
            if number == staged.batches:
                rows, ended = staged.latest
            else:
                key = self._key | {"number": number}
                rows, ended = unpacked(scalar(commit.connection, _BATCH, key))
            # The first cell of a report is its number. A row is a place and an input, and a place
            # is the record's ordinal, its report's number and its line.
            reports = {cells[0]: EndedReport(*cells) for cells in (*staged.spanning, *ended)}
            entries = [_staged_record((row[0], reports[row[0][1]], row[1], number)) for row in rows]
            ending_here = [reports[cells[0]] for cells in ended]
            if cancellations := [report for report in ending_here if report.cancels]:
                entries += [self._cancellation(report, number) for report in cancellations]
                entries.sort(key=lambda entry: entry.place[0])
            if any(report.rejected for report in reports.values()):
                entries = [entry for entry in entries if not entry.report.rejected]
            self._waiting += dropwhile(lambda entry: entry.place[0] <= staged.done, entries)

    def _cancellation(self, report: EndedReport, batch: int) -> _StagedRecord:
        """Returns an entry for a `Cxl` report, which has no staged row of its own."""
        stored = inputs.stored(inputs.Withdrawal(report.report_id or "", self._type))
        return _StagedRecord(
            (report.first_ordinal, report.number, report.line), report, stored, batch
        )

    def _next_entries(self, commit: Commit, most: int) -> list[_StagedRecord]:
        """Removes and returns about `most` entries for the next step, and notes the position."""
        self._read(commit, most + _LONGEST_CHANGE)
        waiting, taken = self._waiting, list[_StagedRecord]()
        if self._type == TRADES.identifier:
            # What follows a `Cxl` waits for its cancellations.
            while waiting and len(taken) < most and not (taken and taken[-1].report.cancels):
                taken.append(waiting.popleft())
        else:
            taken = [waiting.popleft() for _ in range(min(most, len(waiting)))]
        if self._type == QUOTES.identifier:
            while waiting and len(taken) < most + _LONGEST_CHANGE:
                if _change_of(waiting[0]) != _change_of(taken[-1]):
                    break
                taken.append(waiting.popleft())
        self._staged.next = (
            waiting[0].batch if waiting else min(self._next_batch, self._staged.batches)
        )
        self._staged.done = taken[-1].place[0] if taken else self._staged.done
        return taken

    def _take(self, commit: Commit, most: int) -> int:
        """Runs one step with the next records, and returns how many it has used up."""
        entries = self._next_entries(commit, most)
        # These lists run in parallel: each input, its stored form, and the entry that it came from.
        # Each report's records are preceded by a marker that names the report.
        items: list[inputs.Input] = []
        stored: list[Stored] = []
        origins: list[_StagedRecord] = []
        markers = 0
        for report, group in groupby(entries, attrgetter("report")):
            in_report = list(group)
            records = inputs.all_restored([entry.stored for entry in in_report])
            if report.cancels:
                records = [self._withdrawal(commit, in_report[0], records[0])]
                in_report = [in_report[0]._replace(stored=inputs.stored(records[0]))]
            elif self._type == QUOTES.identifier and None in map(_side, records):
                in_report, records = self._reject_missing_sides(commit, in_report, records)
            if in_report:
                marker, markers = self._marker(commit, report), markers + 1
                items += [marker, *records]
                stored += [inputs.stored(marker), *[entry.stored for entry in in_report]]
                origins += [in_report[0], *in_report]
        if items:
            prepare_books(commit, inputs.isins_in(items))
            self._step(commit, items, stored, origins, len(items) - markers)
        return len(entries)

    def _reject_missing_sides(
        self, commit: Commit, entries: list[_StagedRecord], quotes: list[inputs.Quote]
    ) -> tuple[list[_StagedRecord], list[inputs.Quote]]:
        """Rejects the quotes that name no side in continuous trading, and returns the others.

        The ordinary rules cannot check this, because the phase may come from the venue's status.
        """
        commit.memory.load(inputs.isins_in(quotes))
        is_kept = [bool(quote.side) or not lacks_side(commit.memory, quote) for quote in quotes]
        fault = Fault(rule.quote_incomplete.id, rule.LACKS_SIDE, rule.SIDE.path)
        for entry, has_side in zip(entries, is_kept, strict=True):
            if not has_side:
                self._add_finding(entry, fault, is_first=True)
        return list(compress(entries, is_kept)), list(compress(quotes, is_kept))

    def _step(
        self,
        commit: Commit,
        items: list[inputs.Input],
        stored: list[Stored],
        origins: list[_StagedRecord],
        accepted: int,
    ) -> None:
        """Runs the engine on the inputs, and records its warnings and the quality counts."""
        number = self.submission.number
        step = commit.step(items, stored, self._entity, number, self._received)
        for index, rule_id, message, path, value in step.notices:
            self._add_finding(origins[index], Fault(rule_id, message, path, value))
        self.submission.accepted += accepted
        counts = commit.tallies[self._entity, utc_day(self._received)]
        counts["published"] += accepted - len(step.repeats)
        quality.tally(counts, step, items)
        if number in commit.memory.sweeps:
            self._staged.cancelling = origins[-1].place

    def _marker(self, commit: Commit, report: EndedReport) -> inputs.Report:
        """Returns the input that names a report, and records the period in which its id is used."""
        if report.report_id and report.period and not report.cancels:
            commit.note_report(self._entity, self._type, report.report_id, report.period)
        return inputs.Report(report.report_id, report.period)

    def _withdrawal(
        self, commit: Commit, entry: _StagedRecord, sent: inputs.Withdrawal
    ) -> inputs.Withdrawal:
        """Fills in the period that a `Cxl` withdraws, and warns if its id was used in others."""
        used = commit.periods_of(self._entity, self._type, sent.report_id)
        periods = _periods_to_withdraw(used, entry.report.period)
        if left := sorted(used.difference(periods)):
            more = " or earlier ones" if len(left) > 3 else ""
            message = (
                f"This RptId was used in {len(used)} periods. Only {_in_words(periods)} is "
                f"withdrawn, and not {_in_words(left[-3:])}{more}."
            )
            self._add_finding(entry, Fault(rule.SEVERAL_PERIODS, message, "/RptId", sent.report_id))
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
            self._add_finding(
                _StagedRecord(place, report, (), 0), Fault(rule_id, message, path, value)
            )
        if number not in commit.memory.sweeps:
            self._staged.cancelling = None
        return count

    def _add_finding(self, entry: _StagedRecord, fault: Fault, *, is_first: bool = False) -> None:
        """Adds a finding to the submission. The path of `fault` starts at the entry's record."""
        *containers, record = DEFINITIONS[self._type].spine
        (ordinal, number, line), report = entry.place, entry.report
        path = "".join(element.step(number) for element in containers[:-1])
        path += (
            "/Cxl" if report.cancels else "/New" + record.step(ordinal - report.first_ordinal + 1)
        )
        placed = Fault(fault.rule, fault.message, path + fault.path, fault.value, line)
        self.submission.findings.add(placed, report.report_id, str(ordinal), is_first=is_first)


def _change_of(entry: _StagedRecord) -> object:
    """Returns a key that is equal for quotes which belong to the same change."""
    quote = inputs.restored(entry.stored)
    return (quote.isin, quote.venue, quote.at) if isinstance(quote, inputs.Quote) else entry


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
