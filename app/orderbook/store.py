"""Stages and applies order books (auth.113).

Each batch of order events is staged as one block, which is a row that holds many events. The work
of applying is in `app.orderbook.ingest`. A whole message is applied at once. A page of a larger
message waits until its set of pages is complete.
"""

from collections.abc import Callable
from datetime import date
from functools import partial

import psycopg
import sqlalchemy as sa

from app.database.citus.consistency import await_entity
from app.database.engine import create_engine, run
from app.hub import Hub
from app.intake.queue import ordering
from app.intake.store import MessageType, Store
from app.intake.submission import Submission
from app.iso20022.batch.columns import Batch
from app.iso20022.definitions import ORDER_BOOK
from app.orderbook.blocks import arranging, merging, writing
from app.orderbook.ingest.ledger import apply_message, unstage
from app.orderbook.ingest.page_sets import (
    backlog_of,
    describe_page,
    dispute_rejected_page,
    take_page,
)
from app.orderbook.ingest.summary import MessageSummary, summary_of
from app.orderbook.periods import covered_days
from app.rules.engine.context import Heading, Report
from app.rules.engine.examining import Encoder, SummarisedBatch
from app.rules.engine.outcome import Outcome


class OrderBookStore(Store):
    def __init__(self, hub: Hub, connection: sa.Connection, submission: Submission) -> None:
        super().__init__(hub, connection, submission)
        self._reports: list[Report] = []

    def prepare(self, heading: Heading) -> None:
        """Makes sure that the table of blocks has a partition for the month of receipt."""
        if not writing.has_partition(self.connection, self.submission.month):
            self._add_partition()

    def _add_partition(self) -> None:
        """Creates the month's partition in a separate transaction, or raises `ordering.Busy`.

        It is created as the table's owner, and Citus allows only one role in a transaction.
        """
        assert self.hub.settings.database_url
        # The pool is not used, because this submission may hold its last connection.
        engine = create_engine(self.hub.settings.database_url, pool_size=1)
        try:
            with engine.begin() as separate:
                # Postgres would not see a deadlock that runs through both of our sessions.
                run(separate, "SET LOCAL lock_timeout = '5s'")
                writing.ensure_partition(separate, self.submission.month)
        except psycopg.errors.LockNotAvailable:
            raise ordering.Busy from None
        finally:
            engine.dispose()

    def encoder(self) -> Encoder:
        return partial(_block_row, self.entity, self.submission.month, self.submission.number)

    def stage(self, batch: Batch, reports: list[Report]) -> Callable[[], None] | None:
        self._reports += reports
        if not batch:
            return None
        encode = self.encoder()
        row = batch.encoded(encode) if isinstance(batch, SummarisedBatch) else encode(batch)
        return partial(writing.insert, self.connection, row)

    def summary(self, outcome: Outcome) -> MessageSummary:
        page = describe_page(outcome, self.submission.replace)
        return MessageSummary(self._reports, page, *covered_days(outcome.heading))

    def apply(self) -> list[Submission]:
        await_entity(self.connection, self.entity)
        if page := summary_of(self.submission).page:
            return take_page(self.hub, self.connection, self.submission, page)
        apply_message(self.connection, self.entity, [self.submission])
        return []

    def backlog(self) -> int:
        page = summary_of(self.submission).page
        return backlog_of(self.connection, self.entity, self.submission, page) if page else 0

    def refused(self, outcome: Outcome) -> None:
        """Compares a rejected page with its set's waiting pages, which may prove outdated."""
        if page := describe_page(outcome, self.submission.replace):
            ordering.lock_soon(self.connection, self.lock_name)
            dispute_rejected_page(self.connection, self.entity, self.submission, page)

    def dry_run(self) -> None:
        """Applies the submission, because only the ledger can tell which reports it accepts."""
        self.apply()

    def discard(self) -> None:
        unstage(self.connection, self.submission)


def _block_row(entity: str, month: date, submission: int, batch: Batch) -> dict[str, object]:
    return writing.row_of(entity, month, batch, writing.places_in(batch, submission))


def _upkeep(connection: sa.Connection) -> bool:
    """Merges some small blocks and arranges some events, and tells whether there was any work."""
    return any([merging.merge_some(connection), arranging.arrange_some(connection)])


MESSAGE_TYPES = [MessageType(ORDER_BOOK.identifier, OrderBookStore, upkeep=_upkeep)]
