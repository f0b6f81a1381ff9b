"""Takes one staged message onto the tape, in as many steps as it needs."""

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
from app.tape.journal.log import Commit
from app.tape.sequencing.settings_log import prepare_books
from app.tape.store import DISCARD

# Work is counted in quotes.
_COST_OF_A_STEP, _COST_OF_A_TRADE = 10, 8
_LONGEST_STEP = 1000
# Records that are one change are not parted, unless there are more of them than this.
_LONGEST_CHANGE = 200
_side = attrgetter("side")
_BATCH = """
    SELECT batch FROM tape_staged
    WHERE entity = %(entity)s AND submission = %(submission)s AND number = %(number)s
"""


class _Entry(NamedTuple):
    place: Place
    report: EndedReport
    stored: Stored
    batch: int


# Without the call into Python that `_Entry` itself makes.
_entry = partial(tuple.__new__, _Entry)


class Job:
    def __init__(self, submission: Submission) -> None:
        assert submission.owner
        assert submission.message_type
        self.submission = submission
        self._entity, self._type = submission.owner, submission.message_type
        self._own = {"entity": self._entity, "submission": submission.number}
        self._received = from_datetime(submission.received_at)
        self._cost = _COST_OF_A_TRADE if self._type == TRADES.identifier else 1
        self._waiting: deque[_Entry] = deque()

    @cached_property
    def _summary(self) -> StagedMessage:
        """Not opened at once, so that one which is damaged can still be given up."""
        return self.submission.staged_as(StagedMessage)

    @cached_property
    def _unread(self) -> int:
        return self._summary.next

    @property
    def is_decided(self) -> bool:
        return self.submission.status != "RCVD"

    @property
    def holds_nothing_back(self) -> bool:
        """All of it has taken effect, though its cancellations are still being published."""
        return self._summary.cancelling is not None and not self._has_records

    @property
    def _has_records(self) -> bool:
        return bool(self._waiting) or self._unread <= self._summary.batches

    def advance(self, commit: Commit, budget: int) -> int:
        """Takes steps until the budget is spent, or the submission is decided. Returns the rest."""
        while budget > 0 and not self.is_decided:
            most = min(budget // self._cost + 1, _LONGEST_STEP)
            done = (
                self._cancel(commit, most) if self._summary.cancelling else self._take(commit, most)
            )
            budget -= done * self._cost + _COST_OF_A_STEP
            if not (self._has_records or self._summary.cancelling):
                self._decide(commit, has_batches=bool(self._summary.batches))
        return budget

    def give_up(self, commit: Commit, attempts: int) -> None:
        self.submission.findings.add(our_fault.faults("", attempts)[0])
        self._decide(commit, has_batches=True)

    def _decide(self, commit: Commit, *, has_batches: bool) -> None:
        submission = self.submission
        submission.decide(submission.accepted)
        counts = commit.tallies[self._entity, utc_day(self._received)]
        counts["received"] += submission.records
        counts["refused"] += submission.rejected
        if has_batches:
            run(commit.connection, DISCARD, self._own)

    def _read(self, commit: Commit, least: int) -> None:
        summary = self._summary
        while len(self._waiting) < least and self._unread <= summary.batches:
            number, self._unread = self._unread, self._unread + 1
            rows: list[Row]
            rows, ended = (
                summary.latest
                if number == summary.batches
                else unpacked(scalar(commit.connection, _BATCH, self._own | {"number": number}))
            )
            reports = {each[0]: EndedReport(*each) for each in (*summary.spanning, *ended)}
            entries = [_entry((row[0], reports[row[0][1]], row[1], number)) for row in rows]
            if cancellations := [reports[each[0]] for each in ended if reports[each[0]].cancels]:
                entries += [self._cancellation(report, number) for report in cancellations]
                entries.sort(key=lambda entry: entry.place[0])
            if any(report.rejected for report in reports.values()):
                entries = [entry for entry in entries if not entry.report.rejected]
            self._waiting += dropwhile(lambda entry: entry.place[0] <= summary.done, entries)

    def _cancellation(self, report: EndedReport, batch: int) -> _Entry:
        stored = inputs.stored(inputs.Withdrawal(report.report_id or "", self._type))
        return _Entry((report.first_ordinal, report.number, report.line), report, stored, batch)

    def _next_entries(self, commit: Commit, most: int) -> list[_Entry]:
        self._read(commit, most + _LONGEST_CHANGE)
        waiting, taken = self._waiting, list[_Entry]()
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
        self._summary.next = (
            waiting[0].batch if waiting else min(self._unread, self._summary.batches)
        )
        self._summary.done = taken[-1].place[0] if taken else self._summary.done
        return taken

    def _take(self, commit: Commit, most: int) -> int:
        entries = self._next_entries(commit, most)
        items: list[inputs.Input] = []
        stored: list[Stored] = []
        origins: list[_Entry] = []
        markers = 0
        for report, run_of in groupby(entries, attrgetter("report")):
            own = list(run_of)
            records = inputs.all_restored([entry.stored for entry in own])
            if report.cancels:
                records = [self._withdrawal(commit, own[0], records[0])]
                own = [own[0]._replace(stored=inputs.stored(records[0]))]
            elif self._type == QUOTES.identifier and None in map(_side, records):
                own, records = self._with_their_sides(commit, own, records)
            if own:
                marker, markers = self._marker(commit, report), markers + 1
                items += [marker, *records]
                stored += [inputs.stored(marker), *[entry.stored for entry in own]]
                origins += [own[0], *own]
        if items:
            prepare_books(commit, inputs.isins_in(items))
            self._step(commit, items, stored, origins, len(items) - markers)
        return len(entries)

    def _with_their_sides(
        self, commit: Commit, entries: list[_Entry], quotes: list[inputs.Quote]
    ) -> tuple[list[_Entry], list[inputs.Quote]]:
        """Rejects each that names no side, though its venue is in continuous trading."""
        commit.memory.load(inputs.isins_in(quotes))
        is_kept = [bool(quote.side) or not lacks_side(commit.memory, quote) for quote in quotes]
        fault = Fault(rule.quote_incomplete.id, rule.LACKS_SIDE, rule.SIDE.path)
        for entry, has_side in zip(entries, is_kept, strict=True):
            if not has_side:
                self._find(entry, fault, is_first=True)
        return list(compress(entries, is_kept)), list(compress(quotes, is_kept))

    def _step(
        self,
        commit: Commit,
        items: list[inputs.Input],
        stored: list[Stored],
        origins: list[_Entry],
        accepted: int,
    ) -> None:
        number = self.submission.number
        step = commit.step(items, stored, self._entity, number, self._received)
        for index, rule_id, message, path, value in step.notices:
            self._find(origins[index], Fault(rule_id, message, path, value))
        self.submission.accepted += accepted
        counts = commit.tallies[self._entity, utc_day(self._received)]
        counts["published"] += accepted - len(step.repeats)
        quality.tally(counts, step, items)
        if number in commit.memory.sweeps:
            self._summary.cancelling = origins[-1].place

    def _marker(self, commit: Commit, report: EndedReport) -> inputs.Report:
        if report.report_id and report.period and not report.cancels:
            commit.note_report(self._entity, self._type, report.report_id, report.period)
        return inputs.Report(report.report_id, report.period)

    def _withdrawal(
        self, commit: Commit, entry: _Entry, sent: inputs.Withdrawal
    ) -> inputs.Withdrawal:
        used = commit.periods_of(self._entity, self._type, sent.report_id)
        periods = _meant(used, entry.report.period)
        if left := sorted(used.difference(periods)):
            message = (
                f"This RptId was used in {len(used)} periods. Only {_in_words(periods)} is "
                f"withdrawn, and not {_in_words(left[-3:])}{' or earlier ones' * (len(left) > 3)}."
            )
            self._find(entry, Fault(rule.SEVERAL_PERIODS, message, "/RptId", sent.report_id))
        return sent._replace(periods=periods)

    def _cancel(self, commit: Commit, most: int) -> int:
        number, place = self.submission.number, self._summary.cancelling
        assert place
        sweep = commit.memory.sweeps[number]
        through, count = commit.memory.trades.end_of_slice(sweep, most)
        step = commit.step([inputs.Cancelling(through)], None, self._entity, number, self._received)
        report = EndedReport(place[1], sweep.report_id, True, False, place[0], place[2])
        for _, rule_id, message, path, value in step.notices:
            self._find(_Entry(place, report, (), 0), Fault(rule_id, message, path, value))
        if number not in commit.memory.sweeps:
            self._summary.cancelling = None
        return count

    def _find(self, entry: _Entry, fault: Fault, *, is_first: bool = False) -> None:
        """`fault` has its path within the record."""
        *containers, record = DEFINITIONS[self._type].spine
        (ordinal, number, line), report = entry.place, entry.report
        path = "".join(element.step(number) for element in containers[:-1])
        path += (
            "/Cxl" if report.cancels else "/New" + record.step(ordinal - report.first_ordinal + 1)
        )
        placed = Fault(fault.rule, fault.message, path + fault.path, fault.value, line)
        self.submission.findings.add(placed, report.report_id, str(ordinal), is_first=is_first)


def _change_of(entry: _Entry) -> object:
    quote = inputs.restored(entry.stored)
    return (quote.isin, quote.venue, quote.at) if isinstance(quote, inputs.Quote) else entry


def _meant(used: set[str], header: str | None) -> list[str]:
    """The header's period, else the latest."""
    if header in used:
        return [header]
    first, _, last = (header or "").partition("/")
    within = {period for period in used if period[:10] <= last and first <= period[11:]}
    return sorted(within or used, key=lambda period: (period[11:], period))[-1:]


def _in_words(periods: list[str]) -> str:
    return ", ".join(" to ".join(dict.fromkeys(period.split("/"))) for period in periods)
