"""Holds the pages of a message until all have come, and then applies them together.

A large auth.113 message is sent as numbered files, its pages, in any order. Pages belong to one set
if they have the same entity, period, header ISINs and optional set name. No event of a set is
visible until the whole set has been accepted.

Nothing in a page says which version of the book it was made from, so the hub must avoid joining
pages of two versions. If a page contradicts one that is waiting, the new page is rejected and the
waiting one is marked as disputed. The set then waits until the disputed page is sent again, or
until the sender gives the set up. A late copy of a page that was already applied is rejected too,
so that it does not become part of a later set.

Everything here that writes runs under the entity's lock.
"""

import hashlib
import uuid
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.hub import Hub
from app.intake.queue import ordering
from app.intake.store import ledger_lock
from app.intake.submission import Submission
from app.intake.tables import submissions
from app.iso20022.items import PAST_LIMIT, Fault
from app.orderbook.ingest.ledger import apply_message, runs_on, staged_reports, unstage
from app.orderbook.ingest.summary import PageSummary
from app.orderbook.tables import page_sets, pages, reports
from app.problems import Problem
from app.rules.checks.orderbook import page_sets as rules
from app.rules.checks.orderbook.ledger import set_overrides
from app.rules.engine.outcome import Outcome

# Two pages of a set are the same page if they agree on these.
_PAGE_IDENTITY = ("number", "is_last", "content_digest")
# Deciding a page costs about as much as applying this many reports.
_PAGE_COST = 20
_Row = sa.Row[*tuple[Any, ...]]


def page_digest(of_reports: str, replace: bool) -> str:
    """Returns the digest of a page's content, from the digest of its reports.

    The option `replace` changes the digest, just as writing out the cancellations that it implies
    would.
    """
    return hashlib.sha256(f"replace {of_reports}".encode()).hexdigest() if replace else of_reports


def describe_page(outcome: Outcome, replace: bool = False) -> PageSummary | None:
    """Returns the summary of a checked page, or None if the message has no page number."""
    heading = outcome.heading
    if heading.page is None:
        return None
    key = repr((heading.starts, heading.ends, sorted(heading.isins)))
    return PageSummary(
        number=heading.page,
        is_last=heading.last_page,
        line=heading.page_line,
        content_digest=page_digest(outcome.content_digest, replace),
        heading_digest=hashlib.sha256(key.encode()).hexdigest(),
        first_day=heading.first_day.isoformat() if heading.first_day else None,
        last_day=heading.last_day.isoformat() if heading.last_day else None,
    )


def take_page(
    hub: Hub, connection: sa.Connection, submission: Submission, page: PageSummary
) -> list[Submission]:
    """Adds the page to its set, or rejects it. If the set is then complete, it decides the set.

    It returns the other pages that got a verdict, which the caller must save.
    """
    assert submission.owner
    set_id = _find_open_set(connection, submission.owner, submission, page)
    waiting = _pages_of(connection, set_id) if set_id else []
    earlier_copy = next((other for other in waiting if _is_same(page, other)), None)
    if earlier_copy is None:
        if copied := _copied_set(hub, connection, submission, page, waiting):
            _add_faults(
                submission,
                rules.page_applied.faults(rules.PAGE_NUMBER, copied, page, line=page.line),
            )
        else:
            _dispute(connection, submission, page, waiting)
    if submission.findings.errors:
        _reject(connection, submission)
        return []
    submission.page_set = set_id = set_id or _create_set(connection, submission, page)
    facts = {name: getattr(page, name) for name in _PAGE_IDENTITY}
    member = {
        "page_set": set_id,
        "submission": submission.number,
        "is_repeat": earlier_copy is not None,
    }
    connection.execute(pages.insert().values(**member, **facts))
    submission.hold()
    if earlier_copy:
        unstage(connection, submission)
        _set_disputed(connection, earlier_copy, is_disputed=False)
    members = _pages_of(connection, set_id)
    if _is_complete(members) and not any(row.is_disputed for row in members):
        return _close(hub, connection, submission, members)
    return []


def backlog_of(
    connection: sa.Connection, entity: str, submission: Submission, page: PageSummary
) -> int:
    """Estimates the work that `take_page` may do on other pages, as a number of records."""
    set_id = _find_open_set(connection, entity, submission, page)
    waiting = _pages_of(connection, set_id) if set_id else []
    copied = connection.scalars(_sets_with(entity, page)).all()
    if not (copied or (waiting and _is_complete([*waiting, page]))):
        return 0
    cost = sa.select(sa.func.sum(submissions.c.records + _PAGE_COST)).where(
        submissions.c.number == pages.c.submission, pages.c.page_set.in_([set_id, *copied])
    )
    return int(connection.scalar(cost) or 0)


def dispute_rejected_page(
    connection: sa.Connection, entity: str, submission: Submission, page: PageSummary
) -> None:
    """Marks a waiting page as disputed if this rejected page contradicts it.

    A page that is rejected for its own faults still shows that the sender has made the book again.
    """
    set_id = _find_open_set(connection, entity, submission, page)
    waiting = _pages_of(connection, set_id) if set_id else []
    _dispute(connection, submission, page, waiting)


def give_up(
    hub: Hub, connection: sa.Connection, set_id: uuid.UUID, entity: str
) -> list[Submission]:
    """Abandons an open set, and returns its pages, now rejected, for the caller to save."""
    ordering.lock_soon(connection, ledger_lock(entity))
    status = connection.scalar(sa.select(page_sets.c.status).filter_by(id=set_id))
    if status != "open":
        raise Problem(409, "page_set_closed", f"The page set is not open: it is {status}.")
    sent = [
        Submission.load(hub, connection, row.submission) for row in _pages_of(connection, set_id)
    ]
    for submission in sent:
        _add_faults(submission, rules.set_given_up.faults("", set_id))
        _reject(connection, submission)
    _set_status(connection, set_id, "abandoned")
    return sent


def _is_complete(members: Sequence[_Row | PageSummary]) -> bool:
    """Tells whether the last page has come, and no page number is missing."""
    numbers = {page.number for page in members}
    return any(page.is_last for page in members) and len(numbers) == max(numbers)


def _sets_with(entity: str, page: PageSummary) -> sa.Select[Any]:
    """Returns a query for the ids of the applied sets that have a copy of this page."""
    return (
        sa.select(page_sets.c.id)
        .filter_by(entity=entity, heading_digest=page.heading_digest, status="applied")
        .join(pages)
        .where(*(pages.c[name] == getattr(page, name) for name in _PAGE_IDENTITY))
    )


def _set_name(submission: Submission) -> str:
    return submission.page_set_name or ""


def _pages_of(connection: sa.Connection, set_id: uuid.UUID) -> Sequence[_Row]:
    members = sa.select(pages).filter_by(page_set=set_id)
    return connection.execute(members.order_by(pages.c.number, pages.c.is_repeat)).all()


def _find_open_set(
    connection: sa.Connection, entity: str, submission: Submission, page: PageSummary
) -> uuid.UUID | None:
    key = {"entity": entity, "heading_digest": page.heading_digest, "name": _set_name(submission)}
    return connection.scalar(sa.select(page_sets.c.id).filter_by(status="open", **key))


def _create_set(connection: sa.Connection, submission: Submission, page: PageSummary) -> uuid.UUID:
    set_id = uuid.uuid4()
    connection.execute(
        page_sets.insert().values(
            id=set_id,
            entity=submission.owner,
            heading_digest=page.heading_digest,
            name=_set_name(submission),
            first_day=sa.cast(page.first_day, sa.Date),
            last_day=sa.cast(page.last_day, sa.Date),
            status="open",
            # The clock of the ledger's positions, with which it is compared on closing.
            opened_at=sa.func.clock_timestamp(),
        )
    )
    return set_id


def _is_same(page: PageSummary, other: _Row) -> bool:
    return all(getattr(page, name) == getattr(other, name) for name in _PAGE_IDENTITY)


def _set_disputed(connection: sa.Connection, page: _Row, *, is_disputed: bool) -> None:
    this = pages.update().filter_by(page_set=page.page_set, submission=page.submission)
    connection.execute(this.values(is_disputed=is_disputed))


def _add_faults(submission: Submission, faults: list[Fault]) -> None:
    for fault in faults:
        submission.findings.add(fault)


def _dispute(
    connection: sa.Connection, submission: Submission, page: PageSummary, waiting: Sequence[_Row]
) -> None:
    """Adds an error if the page contradicts a waiting page, and marks that one as disputed."""
    if not waiting:
        return
    by_number = {row.number: row for row in waiting if not row.is_repeat}
    other = by_number.get(page.number) or by_number[max(by_number)]
    for rule in (rules.page_conflict, rules.page_after_last):
        if faults := rule.faults(rules.PAGE_NUMBER, page, other, other.page_set, line=page.line):
            _add_faults(submission, faults)
            _set_disputed(connection, other, is_disputed=True)


def _copied_set(
    hub: Hub,
    connection: sa.Connection,
    submission: Submission,
    page: PageSummary,
    waiting: Sequence[_Row],
) -> uuid.UUID | None:
    """Returns the applied set of which this page seems to be a late copy, or None.

    The content cannot tell a late retry from an unchanged page of a correction. So a page with the
    same content counts as a copy, unless one of the signs below shows that it is meant anew.
    """
    page_reports = staged_reports(submission)
    is_whole_set = (page.number, page.is_last) == (1, True)
    # If the page is a whole message that only adds or only cancels, the ledger's own rules catch a
    # copy. They do not with `replace`, since the copy would replace the original.
    if (
        is_whole_set
        and len({report.cancels for report in page_reports}) == 1
        and not submission.replace
    ):
        return None
    applied = sa.select(page_sets.c.id).filter_by(
        entity=submission.owner, heading_digest=page.heading_digest, status="applied"
    )
    # A set name under which no such set has been applied shows that the set is new.
    if _set_name(submission) and not connection.scalar(
        applied.filter_by(name=_set_name(submission)).limit(1)
    ):
        return None
    copied = connection.execute(
        _sets_with(submission.owner or "", page)
        .add_columns(submissions.c.ledger_position)
        .join(submissions, submissions.c.number == pages.c.submission)
        .order_by(submissions.c.ledger_position.desc())
    ).first()
    if copied is None:
        return None
    # If none of the earlier set's reports is still active, the page may be sent again.
    names = sa.select(reports.c.report_id).filter_by(entity=submission.owner)
    on_page = {report.report_id for report in page_reports}
    in_set = on_page.union(connection.scalars(names.filter_by(position=copied.ledger_position)))
    is_in_set = reports.c.report_id == sa.any_(sa.literal(list(in_set), ARRAY(sa.Text)))
    if not connection.scalar(names.filter_by(cancelled_position=None).where(is_in_set).limit(1)):
        return None
    # If a waiting page names one of the same reports, this page belongs with that one.
    for row in waiting:
        other = Submission.load(hub, connection, row.submission)
        # A late copy of a first version's page must not complete the set that replaces it.
        if other.replace != submission.replace:
            continue
        if not on_page.isdisjoint(report.report_id for report in staged_reports(other)):
            return None
    set_id: uuid.UUID = copied.id
    return set_id


def _close(
    hub: Hub, connection: sa.Connection, submission: Submission, members: Sequence[_Row]
) -> list[Submission]:
    """Applies or rejects a complete set. It returns the set's pages other than `submission`."""
    assert submission.owner
    assert submission.page_set
    sent = [
        submission
        if row.submission == submission.number
        else Submission.load(hub, connection, row.submission)
        for row in members
    ]
    numbered = list(zip(members, sent, strict=True))
    by_number = {row.number: page for row, page in numbered if not row.is_repeat}
    if _has_more_reports([*by_number.values()], most := hub.settings.max_reports):
        limit = f"the limit of {most:,} reports, which holds for all of its pages together"
        message = f"The page set {submission.page_set} has more than {limit}. Send smaller sets."
        for page in sent:
            _add_faults(page, [Fault(PAST_LIMIT, message)])
            _reject(connection, page)
        _set_status(connection, submission.page_set, "rejected")
        return [page for page in sent if page is not submission]
    opened = connection.scalar(sa.select(page_sets.c.opened_at).filter_by(id=submission.page_set))
    applied = apply_message(connection, submission.owner, [*by_number.values()], opened)
    faulty_page = next((number for number, page in by_number.items() if page.findings.errors), None)
    for row, page in numbered:
        if not applied:
            if not page.findings.errors:
                _add_faults(page, rules.set_rejected.faults("", faulty_page, submission.page_set))
            _reject(connection, page)
        elif row.is_repeat:
            page.ledger_position = by_number[row.number].ledger_position
            page.decide(page.records)
    if applied and not submission.findings.counts[set_overrides.id]:
        _repeat_override(submission, by_number)
    _set_status(connection, submission.page_set, "applied" if applied else "rejected")
    return [page for page in sent if page is not submission]


def _has_more_reports(in_order: list[Submission], most: int) -> bool:
    """Tells whether the pages have more than `most` reports. It stops as soon as it knows.

    A report that runs over several pages counts once.
    """
    count, last = 0, None
    for page in in_order:
        if page_reports := staged_reports(page):
            count += len(page_reports)
            if last and runs_on(last, page_reports[0]):
                count -= 1
            last = page_reports[-1]
        if count > most:
            return True
    return False


def _repeat_override(closing: Submission, by_number: dict[int, Submission]) -> None:
    """Repeats another page's warning, that the set overrides a later change, on the closing page.

    The sender reads the reply to the page that completed the set, and might miss the others.
    """
    for number, page in by_number.items():
        if page.findings.counts[set_overrides.id]:
            message = f"Page {number} overrides a change that was made while this set waited."
            closing.findings.add(Fault(set_overrides.id, message))
            closing.decide(closing.accepted)
            return


def _reject(connection: sa.Connection, submission: Submission) -> None:
    unstage(connection, submission)
    submission.decide(accepted=0)


def _set_status(connection: sa.Connection, set_id: uuid.UUID, status: str) -> None:
    closing = page_sets.update().filter_by(id=set_id)
    connection.execute(closing.values(status=status, closed_at=sa.func.now()))
