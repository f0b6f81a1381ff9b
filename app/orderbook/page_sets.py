"""Holds pages until their set is whole. Everything that writes runs under the entity's lock."""

import hashlib
import uuid
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.database.engine import lock
from app.hub import Hub
from app.intake.filing import Filing
from app.intake.store import ledger_lock
from app.iso20022.stream import Fault
from app.orderbook.ledger import apply_message, unstage
from app.orderbook.tables import page_sets, pages, parts
from app.problems import Problem
from app.rules import catalogue as rule
from app.rules.outcome import Outcome

_PAGE_NUMBER = "/Document/OrdrBookRpt/RptHdr/MsgPgntn/PgNb"
_Row = sa.Row[*tuple[Any, ...]]


def describe_page(outcome: Outcome) -> dict[str, Any] | None:
    heading = outcome.heading
    if heading.page is None:
        return None
    key = repr((heading.starts, heading.ends, sorted(heading.isins)))
    return {
        "number": heading.page,
        "is_last": heading.last_page,
        "line": heading.page_line,
        "content_digest": outcome.content_digest,
        "heading_digest": hashlib.sha256(key.encode()).hexdigest(),
        "first_day": heading.first_day and heading.first_day.isoformat(),
        "last_day": heading.last_day and heading.last_day.isoformat(),
    }


def take_page(hub: Hub, connection: sa.Connection, filing: Filing) -> list[Filing]:
    """Holds or rejects the page. If it completes its set, returns the set's other pages."""
    assert filing.staged
    page = filing.staged["page"]
    key = {"entity": filing.owner, "heading_digest": page["heading_digest"]}
    open_set = sa.select(page_sets.c.id).filter_by(status="open", name=_name(filing), **key)
    set_id = connection.scalar(open_set)
    waiting = _pages_of(connection, set_id) if set_id else []
    twin = next((other for other in waiting if other.number == page["number"]), None)
    problem = _clash(page, waiting, twin, set_id) if set_id else _applied(connection, filing, key)
    if problem:
        filing.findings.add(Fault(*problem, _PAGE_NUMBER, str(page["number"]), page["line"]))
    if filing.findings.errors:
        _reject(connection, filing)
        return []
    if set_id is None:
        set_id = uuid.uuid4()
        days = {end: sa.cast(page[end], sa.Date) for end in ("first_day", "last_day")}
        opened = {"id": set_id, "status": "open", "name": _name(filing), **days, **key}
        connection.execute(page_sets.insert().values(opened))
    facts = {name: page[name] for name in ("number", "is_last", "content_digest")}
    member = {"page_set": set_id, "submission": filing.number, "is_repeat": twin is not None}
    connection.execute(pages.insert().values(**member, **facts))
    filing.page_set = set_id
    filing.hold()
    if twin:
        unstage(connection, filing)
    members = _pages_of(connection, set_id)
    if any(row.is_last for row in members) and not missing_pages(members):
        return _close(hub, connection, filing, members)
    return []


def missing_pages(members: Sequence[_Row]) -> list[int]:
    """The gaps below the highest page so far."""
    present = {row.number for row in members}
    return [number for number in range(1, max(present, default=0)) if number not in present]


def give_up(hub: Hub, connection: sa.Connection, set_id: uuid.UUID, entity: str) -> list[Filing]:
    lock(connection, ledger_lock(entity))
    status = connection.scalar(sa.select(page_sets.c.status).filter_by(id=set_id))
    if status != "open":
        raise Problem(409, "page_set_closed", f"The page set is not open: it is {status}.")
    filings = [
        Filing.load(hub, connection, row.submission) for row in _pages_of(connection, set_id)
    ]
    for filing in filings:
        filing.findings.add(Fault(rule.SET_GIVEN_UP, f"The page set {set_id} was given up."))
        _reject(connection, filing)
    _set_status(connection, set_id, "abandoned")
    return filings


def _name(filing: Filing) -> str:
    return filing.page_set_name or ""


def _pages_of(connection: sa.Connection, set_id: uuid.UUID) -> Sequence[_Row]:
    members = sa.select(pages).filter_by(page_set=set_id)
    return connection.execute(members.order_by(pages.c.number, pages.c.is_repeat)).all()


def _clash(
    page: dict[str, Any], waiting: Sequence[_Row], twin: _Row | None, set_id: uuid.UUID
) -> tuple[str, str] | None:
    number, highest = page["number"], waiting[-1]
    if twin:
        if (twin.content_digest, twin.is_last) == (page["content_digest"], page["is_last"]):
            return None
        return rule.PAGE_CONFLICT, f"Another page {number} is waiting in the page set {set_id}."
    if highest.is_last and number > highest.number:
        last = f"page {highest.number} is the last of the page set {set_id}"
        return rule.PAGE_AFTER_LAST, f"This is page {number}, but {last}."
    if page["is_last"] and number < highest.number:
        later = f"page {highest.number} is waiting in the page set {set_id}"
        return rule.PAGE_AFTER_LAST, f"Page {number} is marked as the last, but {later}."
    return None


def _applied(
    connection: sa.Connection, filing: Filing, key: dict[str, Any]
) -> tuple[str, str] | None:
    """A late copy of an applied page would open a set that could never be completed."""
    assert filing.staged
    page = filing.staged["page"]
    # A page that is a whole set needs no such guard: the ledger answers for it.
    if (page["number"], page["is_last"]) == (1, True):
        return None
    own_parts = sa.exists().where(
        parts.c.entity == filing.owner, parts.c.submission == pages.c.submission
    )
    copies = (
        sa.select(pages.c.page_set)
        .filter_by(**{name: page[name] for name in ("number", "is_last", "content_digest")})
        .join(page_sets)
        .filter_by(status="applied", **key)
        .where(own_parts, ~own_parts.where(parts.c.cancelled_position.is_not(None)))
    )
    set_id = connection.scalar(copies.limit(1))
    if set_id is None:
        return None
    message = f"This page was applied with the page set {set_id}, and its reports are active."
    return rule.PAGE_APPLIED, message


def _close(
    hub: Hub, connection: sa.Connection, filing: Filing, members: Sequence[_Row]
) -> list[Filing]:
    assert filing.owner
    assert filing.page_set
    filings = [
        filing if row.submission == filing.number else Filing.load(hub, connection, row.submission)
        for row in members
    ]
    numbered = list(zip(members, filings, strict=True))
    by_number = {row.number: page for row, page in numbered if not row.is_repeat}
    applied = apply_message(connection, filing.owner, [*by_number.values()], all_or_nothing=True)
    culprit = next((number for number, page in by_number.items() if page.findings.errors), None)
    for row, page in numbered:
        if not applied:
            if not page.findings.errors:
                message = f"Page {culprit} of the page set {filing.page_set} was rejected."
                page.findings.add(Fault(rule.SET_REJECTED, message))
            _reject(connection, page)
        elif row.is_repeat:
            page.ledger_position = by_number[row.number].ledger_position
            page.decide(page.records)
    _set_status(connection, filing.page_set, "applied" if applied else "rejected")
    return [page for page in filings if page is not filing]


def _reject(connection: sa.Connection, filing: Filing) -> None:
    unstage(connection, filing)
    filing.decide(accepted=0)


def _set_status(connection: sa.Connection, set_id: uuid.UUID, status: str) -> None:
    closing = page_sets.update().filter_by(id=set_id)
    connection.execute(closing.values(status=status, closed_at=sa.func.now()))
