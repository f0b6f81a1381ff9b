"""Proves stored order events from their originals. No other check knows how they are stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import zstandard

from app.database.engine import run
from app.intake.submission import Submission
from app.intake.verification.inspection import ACCEPTED, Inspection, named, of_entity
from app.iso20022.batch.columns import ORDINAL, REPORT, Column
from app.iso20022.definitions import ORDER_BOOK
from app.orderbook.blocks import writing
from app.orderbook.blocks.format import Block, LedgerPlaces, encode, says_the_same

_NAME = "entity, month, submission, first_ordinal"
# A block is checked with the days of the submissions that it may hold.
_IN_SCOPE = f"""
    SELECT {_NAME} FROM order_blocks WHERE {of_entity("entity")}
      AND month BETWEEN date_trunc('month', CAST(:first_day AS date)) AND :last_day
"""
_WHOLE = f"""
    SELECT * FROM order_blocks
    WHERE ({_NAME}) = (%(entity)s, %(month)s, %(submission)s, %(first_ordinal)s)
"""
_SENDERS = f"""
    SELECT number, status FROM submissions AS s
    WHERE number = ANY(%(submissions)s) AND (status = 'RCVD' OR ({ACCEPTED} OR status = 'ACTC')
        AND (entity, message_type) = (%(entity)s, '{ORDER_BOOK.identifier}'))
      AND date_trunc('month', received_at)::date = %(month)s
"""
_PARTS = """
    SELECT submission, number, position, place FROM order_report_parts
    WHERE entity = %(entity)s AND submission = ANY(%(submissions)s)
      AND number BETWEEN %(lowest)s AND %(highest)s
"""
_OWN_PARTS = """
    SELECT position, place, number FROM order_report_parts
    WHERE entity = %(entity)s AND submission = %(submission)s ORDER BY position, place
"""
_END = "last_position, last_place, last_ordinal"
_STAGED = f"""
    SELECT {_NAME} FROM order_blocks
    WHERE entity = %(entity)s AND submission = %(submission)s AND position IS NULL
    ORDER BY first_ordinal
"""
# Those that end among a submission's parts, and the one after, which may begin among them.
_PUBLISHED = f"""
    (SELECT {_NAME}, {_END} FROM order_blocks WHERE entity = %(entity)s
     AND last_position = %(position)s AND last_place BETWEEN %(first)s AND %(last)s)
    UNION ALL
    (SELECT {_NAME}, {_END} FROM order_blocks WHERE entity = %(entity)s
     AND (last_position, last_place) > (%(position)s, %(last)s) ORDER BY {_END} LIMIT 1)
"""
_DAMAGE = (ValueError, LookupError, ArithmeticError, AssertionError, TypeError, zstandard.ZstdError)


class _Stored(NamedTuple):
    ordinal: int
    report: int
    json: bytes


def _subject(name: Any) -> str:
    return (
        f"The block of {name.entity} that begins with record {name.first_ordinal} "
        f"of submission number {name.submission}"
    )


@contextmanager
def _opening(inspection: Inspection, name: Any) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        inspection.observer.differs(_subject(name), "it is damaged, and cannot be opened.")


def check_blocks(inspection: Inspection) -> None:
    """Everything in a block's row must follow from its events, or queries would miss some."""
    for name in inspection.rows(_IN_SCOPE):
        for row in run(inspection.connection, _WHOLE, name._asdict()).fetchall():
            with _opening(inspection, row):
                _check_block(inspection, row)


def _check_block(inspection: Inspection, row: Any) -> None:
    block, differs = Block(row.events, row.main, row.rest), inspection.observer.differs
    batch, stored = block.whole(), block.places()
    batch.sent[ORDINAL.path] = Column.of(stored.ordinal.tolist())
    batch.sent[REPORT.path] = Column.of(stored.report.tolist())
    places = writing.places_in(batch, 0)._replace(submission=stored.submission)
    sections = encode(batch, places)
    derived = writing.summary_of(batch, places) | {"plain_bytes": sections.plain_bytes}
    for column, value in (derived | {"main": sections.main}).items():
        if getattr(row, column) != value:
            differs(_subject(row), f"its column {column} does not follow from its events.")
    position, place, last_position, last_place = _bounds(inspection, row, places)
    ends = {"last_position": last_position, "last_place": last_place}
    inspection.compare(_subject(row), row, "the ledger", position=position, place=place, **ends)


def _bounds(inspection: Inspection, row: Any, places: LedgerPlaces) -> tuple[int | None, ...]:
    """The block's first and last parts. Reports any of its events that has no business there."""
    differs = inspection.observer.differs
    own = {"entity": row.entity, "month": row.month}
    own |= {"submissions": np.unique(places.submission).tolist()}
    own |= {"lowest": int(places.report.min()), "highest": int(places.report.max())}
    statuses = dict(run(inspection.connection, _SENDERS, own).fetchall())
    parts = {part[:2]: part[2:] for part in run(inspection.connection, _PARTS, own)}
    reports = dict.fromkeys(zip(places.submission.tolist(), places.report.tolist(), strict=True))
    may_lack_part = ("PART", "ACTC", "RCVD")
    if any(
        r[0] not in statuses or not (r in parts or statuses[r[0]] in may_lack_part) for r in reports
    ):
        differs(_subject(row), "no accepted or waiting submission holds some of its events.")
    held = [parts[report] for report in reports if report in parts]
    if held != sorted(held):
        differs(_subject(row), "its events are not in the order applied.")
    return (*held[0], *held[-1]) if held else (None,) * 4


class EventCheck:
    """Is given, in order, every event that one submission should have stored."""

    def __init__(self, inspection: Inspection, submission: Submission) -> None:
        self._inspection, self._submission = inspection, submission
        self._stored = self._read()
        self._next, self._surplus = next(self._stored, None), 0

    def expect(self, ordinal: int, part: int, json: str) -> None:
        while self._next and self._next.ordinal < ordinal:
            self._next, self._surplus = next(self._stored, None), self._surplus + 1
        if not self._next or self._next.ordinal > ordinal:
            self._differs(f"the event that is record {ordinal} is missing.")
            return
        found, self._next = self._next, next(self._stored, None)
        if found.report != part or not says_the_same(found.json, json.encode()):
            self._differs(f"the event that is record {ordinal} differs from the original.")

    def finish(self) -> None:
        if surplus := self._surplus + bool(self._next) + sum(1 for _ in self._stored):
            self._differs(f"{surplus:,} stored events are none of its accepted ones.")

    def _read(self) -> Iterator[_Stored]:
        """Leaves out the events of its rejected reports, which no reader can reach."""
        connection, submission = self._inspection.connection, self._submission
        own = {"entity": submission.entity, "submission": submission.number}
        if parts := run(connection, _OWN_PARTS, own).fetchall():
            span = {"position": parts[0].position, "first": parts[0].place, "last": parts[-1].place}
            names = sorted(run(connection, _PUBLISHED, own | span), key=lambda name: name[4:])
        else:
            names = run(connection, _STAGED, own).fetchall()
        accepted = np.array([part.number for part in parts])
        for name in names:
            (row,) = run(connection, _WHOLE, name._asdict())
            events = []
            with _opening(self._inspection, row):
                block = Block(row.events, row.main, row.rest)
                is_own = block.numbers("submission") == submission.number
                if parts:
                    is_own &= np.isin(block.numbers("report"), accepted)
                if len(rows := np.flatnonzero(is_own)):
                    ordinals, reports = (
                        block.numbers(n, rows).tolist() for n in ("ordinal", "report")
                    )
                    events = list(map(_Stored, ordinals, reports, block.json_forms(rows)))
            yield from events

    def _differs(self, how: str) -> None:
        self._inspection.observer.differs(named(self._submission), how)
