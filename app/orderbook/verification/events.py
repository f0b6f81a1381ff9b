"""Checks the stored order events and their blocks.

There are two checks. `EventCheck` compares one submission's stored events with those in its
original file. `check_blocks` works out the other columns of each block's row again, because queries
find events by them: a wrong time range or Bloom filter would hide events that are intact.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from app.database.engine import run
from app.intake.submission import Submission
from app.intake.verification.inspection import ACCEPTED, Inspection, of_entity, submission_label
from app.iso20022.batch.columns import ORDINAL, REPORT, Column
from app.iso20022.definitions import ORDER_BOOK
from app.orderbook.blocks import writing
from app.orderbook.blocks.format import DAMAGE, Block, LedgerPlaces, encode, says_the_same
from app.orderbook.tables import BLOCK_END

_BLOCK_KEY = "entity, month, submission, first_ordinal"
# A block is checked if its month overlaps the period, since it may hold any submission of that
# month.
_IN_SCOPE = f"""
    SELECT {_BLOCK_KEY} FROM order_blocks WHERE {of_entity("entity")}
      AND month BETWEEN date_trunc('month', CAST(:first_day AS date)) AND :last_day
"""
_WHOLE = f"""
    SELECT * FROM order_blocks
    WHERE ({_BLOCK_KEY}) = (%(entity)s, %(month)s, %(submission)s, %(first_ordinal)s)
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
_SUBMISSION_PARTS = """
    SELECT position, place, number FROM order_report_parts
    WHERE entity = %(entity)s AND submission = %(submission)s ORDER BY position, place
"""
_STAGED = f"""
    SELECT {_BLOCK_KEY} FROM order_blocks
    WHERE entity = %(entity)s AND submission = %(submission)s AND position IS NULL
    ORDER BY first_ordinal
"""
# The blocks that end among a submission's parts, and the next block, which may begin among them.
_PUBLISHED = f"""
    (SELECT {_BLOCK_KEY}, {BLOCK_END} FROM order_blocks WHERE entity = %(entity)s
     AND last_position = %(position)s AND last_place BETWEEN %(first)s AND %(last)s)
    UNION ALL
    (SELECT {_BLOCK_KEY}, {BLOCK_END} FROM order_blocks WHERE entity = %(entity)s
     AND (last_position, last_place) > (%(position)s, %(last)s) ORDER BY {BLOCK_END} LIMIT 1)
"""


class _StoredEvent(NamedTuple):
    ordinal: int
    report: int
    json: bytes


def _subject(block_key: Any) -> str:
    """Returns the words that name a block in a message about a difference."""
    return (
        f"The block of {block_key.entity} that begins with record {block_key.first_ordinal} "
        f"of submission number {block_key.submission}"
    )


@contextmanager
def _reporting_damage(inspection: Inspection, block_key: Any) -> Iterator[None]:
    """Reports the block as damaged, instead of failing, if it cannot be decoded."""
    try:
        yield
    except DAMAGE:
        inspection.observer.differs(_subject(block_key), "it is damaged, and cannot be opened.")


def check_blocks(inspection: Inspection) -> None:
    """Checks that the row of each block in scope agrees with its events and with the ledger."""
    for block_key in inspection.rows(_IN_SCOPE):
        for row in run(inspection.connection, _WHOLE, block_key._asdict()).fetchall():
            with _reporting_damage(inspection, row):
                _check_block(inspection, row)


def _check_block(inspection: Inspection, row: Any) -> None:
    """Encodes the block's events again, and compares the result with the stored row."""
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
    """Returns the position and place of the block's first part, and then of its last.

    All four are None if the block has no part. It also reports events that are out of order, or
    that no accepted or waiting submission accounts for.
    """
    differs = inspection.observer.differs
    parameters = {"entity": row.entity, "month": row.month}
    parameters |= {"submissions": np.unique(places.submission).tolist()}
    parameters |= {"lowest": int(places.report.min()), "highest": int(places.report.max())}
    statuses = dict(run(inspection.connection, _SENDERS, parameters).fetchall())
    parts = {part[:2]: part[2:] for part in run(inspection.connection, _PARTS, parameters)}
    reports = dict.fromkeys(zip(places.submission.tolist(), places.report.tolist(), strict=True))
    # An event has no part if its report was rejected, or if its submission is not yet decided.
    may_lack_part = ("PART", "ACTC", "RCVD")
    is_accounted_for = all(
        submission in statuses
        and ((submission, report) in parts or statuses[submission] in may_lack_part)
        for submission, report in reports
    )
    if not is_accounted_for:
        differs(_subject(row), "no accepted or waiting submission holds some of its events.")
    held = [parts[report] for report in reports if report in parts]
    if held != sorted(held):
        differs(_subject(row), "its events are not in the order applied.")
    return (*held[0], *held[-1]) if held else (None,) * 4


class EventCheck:
    """Compares one submission's stored events with the events of its original.

    Call `expect` for each event that should be stored, in order, and then call `finish`.
    """

    def __init__(self, inspection: Inspection, submission: Submission) -> None:
        self._inspection, self._submission = inspection, submission
        self._stored = self._read()
        self._next, self._surplus = next(self._stored, None), 0

    def expect(self, ordinal: int, part: int, json: str) -> None:
        """Reports a difference unless this event is stored, in report number `part`."""
        while self._next and self._next.ordinal < ordinal:
            self._next, self._surplus = next(self._stored, None), self._surplus + 1
        if not self._next or self._next.ordinal > ordinal:
            self._differs(f"the event that is record {ordinal} is missing.")
            return
        stored, self._next = self._next, next(self._stored, None)
        if stored.report != part or not says_the_same(stored.json, json.encode()):
            self._differs(f"the event that is record {ordinal} differs from the original.")

    def finish(self) -> None:
        """Reports how many stored events were never expected, if there are any."""
        if surplus := self._surplus + bool(self._next) + sum(1 for _ in self._stored):
            self._differs(f"{surplus:,} stored events are none of its accepted ones.")

    def _read(self) -> Iterator[_StoredEvent]:
        """Yields the submission's stored events in order.

        It leaves out those of rejected reports, which no reader can reach.
        """
        connection, submission = self._inspection.connection, self._submission
        parameters = {"entity": submission.entity, "submission": submission.number}
        if parts := run(connection, _SUBMISSION_PARTS, parameters).fetchall():
            span = {"position": parts[0].position, "first": parts[0].place, "last": parts[-1].place}
            block_keys = sorted(
                run(connection, _PUBLISHED, parameters | span), key=lambda block_key: block_key[4:]
            )
        else:
            block_keys = run(connection, _STAGED, parameters).fetchall()
        accepted = np.array([part.number for part in parts])
        for block_key in block_keys:
            (row,) = run(connection, _WHOLE, block_key._asdict())
            events = []
            with _reporting_damage(self._inspection, row):
                block = Block(row.events, row.main, row.rest)
                is_own = block.numbers("submission") == submission.number
                if parts:
                    is_own &= np.isin(block.numbers("report"), accepted)
                if len(rows := np.flatnonzero(is_own)):
                    ordinals, reports = (
                        block.numbers(n, rows).tolist() for n in ("ordinal", "report")
                    )
                    events = list(map(_StoredEvent, ordinals, reports, block.json_forms(rows)))
            yield from events

    def _differs(self, how: str) -> None:
        self._inspection.observer.differs(submission_label(self._submission), how)
