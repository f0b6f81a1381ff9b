"""Holds pages until their set is whole. Everything that writes runs under the entity's lock."""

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
from app.orderbook.ingest.summary import Page
from app.orderbook.tables import page_sets, pages, reports
from app.problems import Problem
from app.rules.checks.orderbook import page_sets as rules
from app.rules.checks.orderbook.ledger import set_overrides
from app.rules.engine.outcome import Outcome

_CONTENT = ("number", "is_last", "content_digest")
# Deciding a page costs about as much as applying this many reports.
_PAGE_COST = 20
_Row = sa.Row[*tuple[Any, ...]]


def page_digest(of_reports: str, replace: bool) -> str:
    """Sent with `replace`, a page is another page, as it would be with its `Cxl` written out."""
    return hashlib.sha256(f"replace {of_reports}".encode()).hexdigest() if replace else of_reports


def describe_page(outcome: Outcome, replace: bool = False) -> Page | None:
    heading = outcome.heading
    if heading.page is None:
        return None
    key = repr((heading.starts, heading.ends, sorted(heading.isins)))
    return Page(
        number=heading.page,
        is_last=heading.last_page,
        line=heading.page_line,
        content_digest=page_digest(outcome.content_digest, replace),
        heading_digest=hashlib.sha256(key.encode()).hexdigest(),
        first_day=heading.first_day.isoformat() if heading.first_day else None,
        last_day=heading.last_day.isoformat() if heading.last_day else None,
    )


def take_page(
    hub: Hub, connection: sa.Connection, submission: Submission, page: Page
) -> list[Submission]:
    """Holds or rejects the page. If it completes its set, returns the set's other pages."""
    assert submission.owner
    set_id = _open_set(connection, submission.owner, submission, page)
    waiting = _pages_of(connection, set_id) if set_id else []
    twin = next((other for other in waiting if _is_same(page, other)), None)
    if twin is None:
        if copied := _copied_set(hub, connection, submission, page, waiting):
            _note(
                submission,
                rules.page_applied.faults(rules.PAGE_NUMBER, copied, page, line=page.line),
            )
        else:
            _dispute(connection, submission, page, waiting)
    if submission.findings.errors:
        _reject(connection, submission)
        return []
    submission.page_set = set_id = set_id or _open(connection, submission, page)
    facts = {name: getattr(page, name) for name in _CONTENT}
    member = {"page_set": set_id, "submission": submission.number, "is_repeat": twin is not None}
    connection.execute(pages.insert().values(**member, **facts))
    submission.hold()
    if twin:
        unstage(connection, submission)
        _mark(connection, twin, is_disputed=False)
    members = _pages_of(connection, set_id)
    if _is_whole(members) and not any(row.is_disputed for row in members):
        return _close(hub, connection, submission, members)
    return []


def backlog_of(connection: sa.Connection, entity: str, submission: Submission, page: Page) -> int:
    """The records of other pages that `take_page` may have to go through."""
    set_id = _open_set(connection, entity, submission, page)
    waiting = _pages_of(connection, set_id) if set_id else []
    copied = connection.scalars(_sets_with(entity, page)).all()
    if not (copied or (waiting and _is_whole([*waiting, page]))):
        return 0
    cost = sa.select(sa.func.sum(submissions.c.records + _PAGE_COST)).where(
        submissions.c.number == pages.c.submission, pages.c.page_set.in_([set_id, *copied])
    )
    return int(connection.scalar(cost) or 0)


def dispute_rejected_page(
    connection: sa.Connection, entity: str, submission: Submission, page: Page
) -> None:
    """A page that is rejected for its own faults still shows that the book was made again."""
    set_id = _open_set(connection, entity, submission, page)
    waiting = _pages_of(connection, set_id) if set_id else []
    _dispute(connection, submission, page, waiting)


def give_up(
    hub: Hub, connection: sa.Connection, set_id: uuid.UUID, entity: str
) -> list[Submission]:
    ordering.lock_soon(connection, ledger_lock(entity))
    status = connection.scalar(sa.select(page_sets.c.status).filter_by(id=set_id))
    if status != "open":
        raise Problem(409, "page_set_closed", f"The page set is not open: it is {status}.")
    sent = [
        Submission.load(hub, connection, row.submission) for row in _pages_of(connection, set_id)
    ]
    for submission in sent:
        _note(submission, rules.set_given_up.faults("", set_id))
        _reject(connection, submission)
    _set_status(connection, set_id, "abandoned")
    return sent


def _is_whole(members: Sequence[_Row | Page]) -> bool:
    numbers = {each.number for each in members}
    return any(each.is_last for each in members) and len(numbers) == max(numbers)


def _sets_with(entity: str, page: Page) -> sa.Select[Any]:
    """The applied sets that have a copy of this page."""
    return (
        sa.select(page_sets.c.id)
        .filter_by(entity=entity, heading_digest=page.heading_digest, status="applied")
        .join(pages)
        .where(*(pages.c[name] == getattr(page, name) for name in _CONTENT))
    )


def _name(submission: Submission) -> str:
    return submission.page_set_name or ""


def _pages_of(connection: sa.Connection, set_id: uuid.UUID) -> Sequence[_Row]:
    members = sa.select(pages).filter_by(page_set=set_id)
    return connection.execute(members.order_by(pages.c.number, pages.c.is_repeat)).all()


def _open_set(
    connection: sa.Connection, entity: str, submission: Submission, page: Page
) -> uuid.UUID | None:
    key = {"entity": entity, "heading_digest": page.heading_digest, "name": _name(submission)}
    return connection.scalar(sa.select(page_sets.c.id).filter_by(status="open", **key))


def _open(connection: sa.Connection, submission: Submission, page: Page) -> uuid.UUID:
    set_id = uuid.uuid4()
    connection.execute(
        page_sets.insert().values(
            id=set_id,
            entity=submission.owner,
            heading_digest=page.heading_digest,
            name=_name(submission),
            first_day=sa.cast(page.first_day, sa.Date),
            last_day=sa.cast(page.last_day, sa.Date),
            status="open",
            # The clock of the ledger's positions, with which it is compared on closing.
            opened_at=sa.func.clock_timestamp(),
        )
    )
    return set_id


def _is_same(page: Page, other: _Row) -> bool:
    return all(getattr(page, name) == getattr(other, name) for name in _CONTENT)


def _mark(connection: sa.Connection, page: _Row, *, is_disputed: bool) -> None:
    this = pages.update().filter_by(page_set=page.page_set, submission=page.submission)
    connection.execute(this.values(is_disputed=is_disputed))


def _note(submission: Submission, faults: list[Fault]) -> None:
    for fault in faults:
        submission.findings.add(fault)


def _dispute(
    connection: sa.Connection, submission: Submission, page: Page, waiting: Sequence[_Row]
) -> None:
    """Rejects the page if it contradicts a waiting one, and marks that one."""
    if not waiting:
        return
    by_number = {row.number: row for row in waiting if not row.is_repeat}
    other = by_number.get(page.number) or by_number[max(by_number)]
    for rule in (rules.page_conflict, rules.page_after_last):
        if faults := rule.faults(rules.PAGE_NUMBER, page, other, other.page_set, line=page.line):
            _note(submission, faults)
            _mark(connection, other, is_disputed=True)


def _copied_set(
    hub: Hub, connection: sa.Connection, submission: Submission, page: Page, waiting: Sequence[_Row]
) -> uuid.UUID | None:
    """Content cannot tell a late retry from the unchanged page of a correction; a name can."""
    own = staged_reports(submission)
    is_whole_set = (page.number, page.is_last) == (1, True)
    # The ledger answers for a message in one piece, unless it would replace itself.
    if is_whole_set and len({report.cancels for report in own}) == 1 and not submission.replace:
        return None
    applied = sa.select(page_sets.c.id).filter_by(
        entity=submission.owner, heading_digest=page.heading_digest, status="applied"
    )
    if _name(submission) and not connection.scalar(
        applied.filter_by(name=_name(submission)).limit(1)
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
    names = sa.select(reports.c.report_id).filter_by(entity=submission.owner)
    on_page = {report.report_id for report in own}
    in_set = on_page.union(connection.scalars(names.filter_by(position=copied.ledger_position)))
    is_in_set = reports.c.report_id == sa.any_(sa.literal(list(in_set), ARRAY(sa.Text)))
    if not connection.scalar(names.filter_by(cancelled_position=None).where(is_in_set).limit(1)):
        return None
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
            _note(page, [Fault(PAST_LIMIT, message)])
            _reject(connection, page)
        _set_status(connection, submission.page_set, "rejected")
        return [page for page in sent if page is not submission]
    opened = connection.scalar(sa.select(page_sets.c.opened_at).filter_by(id=submission.page_set))
    applied = apply_message(connection, submission.owner, [*by_number.values()], opened)
    culprit = next((number for number, page in by_number.items() if page.findings.errors), None)
    for row, page in numbered:
        if not applied:
            if not page.findings.errors:
                _note(page, rules.set_rejected.faults("", culprit, submission.page_set))
            _reject(connection, page)
        elif row.is_repeat:
            page.ledger_position = by_number[row.number].ledger_position
            page.decide(page.records)
    if applied and not submission.findings.counts[set_overrides.id]:
        _repeat_override(submission, by_number)
    _set_status(connection, submission.page_set, "applied" if applied else "rejected")
    return [page for page in sent if page is not submission]


def _has_more_reports(in_order: list[Submission], most: int) -> bool:
    """Opens no more pages than it takes to tell."""
    count, last = 0, None
    for page in in_order:
        if own := staged_reports(page):
            count += len(own) - bool(last and runs_on(last, own[0]))
            last = own[-1]
        if count > most:
            return True
    return False


def _repeat_override(closing: Submission, by_number: dict[int, Submission]) -> None:
    """The closing page's reply is the one that the sender reads."""
    for number, page in by_number.items():
        if page.findings.counts[set_overrides.id]:
            message = f"Page {number} overrides a change made since this set's first page came."
            closing.findings.add(Fault(set_overrides.id, message))
            closing.decide(closing.accepted)
            return


def _reject(connection: sa.Connection, submission: Submission) -> None:
    unstage(connection, submission)
    submission.decide(accepted=0)


def _set_status(connection: sa.Connection, set_id: uuid.UUID, status: str) -> None:
    closing = page_sets.update().filter_by(id=set_id)
    connection.execute(closing.values(status=status, closed_at=sa.func.now()))
