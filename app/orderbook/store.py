"""Stages and applies auth.113."""

from collections.abc import Callable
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
from app.orderbook.blocks import merging, writing
from app.orderbook.ingest.ledger import apply_message, unstage
from app.orderbook.ingest.page_sets import (
    backlog_of,
    describe_page,
    dispute_rejected_page,
    take_page,
)
from app.orderbook.ingest.summary import MessageSummary, summary_of
from app.rules.engine.context import Heading, Report
from app.rules.engine.outcome import Outcome


class OrderBookStore(Store):
    def __init__(self, hub: Hub, connection: sa.Connection, submission: Submission) -> None:
        super().__init__(hub, connection, submission)
        self._reports: list[Report] = []

    def prepare(self, heading: Heading) -> None:
        if not writing.has_partition(self.connection, self.submission.month):
            self._add_partition()

    def _add_partition(self) -> None:
        """Committed apart: it is made as the owner, and Citus allows a transaction one role."""
        assert self.hub.settings.database_url
        # Not from the pool, of which this submission may hold the last connection.
        engine = create_engine(self.hub.settings.database_url, pool_size=1)
        try:
            with engine.begin() as apart:
                # Postgres would not see a deadlock that runs through both of our sessions.
                run(apart, "SET LOCAL lock_timeout = '5s'")
                writing.ensure_partition(apart, self.submission.month)
        except psycopg.errors.LockNotAvailable:
            raise ordering.Busy from None
        finally:
            engine.dispose()

    def stage(self, batch: Batch, reports: list[Report]) -> Callable[[], None] | None:
        self._reports += reports
        if not batch:
            return None
        places = writing.places_in(batch, self.submission.number)
        row = writing.row_of(self.entity, self.submission.month, batch, places)
        return partial(writing.insert, self.connection, row)

    def summary(self, outcome: Outcome) -> MessageSummary:
        return MessageSummary(self._reports, describe_page(outcome, self.submission.replace))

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
        if page := describe_page(outcome, self.submission.replace):
            ordering.lock_soon(self.connection, self.lock_name)
            dispute_rejected_page(self.connection, self.entity, self.submission, page)

    def dry_run(self) -> None:
        """Only the ledger can tell which reports would stand."""
        self.apply()

    def discard(self) -> None:
        unstage(self.connection, self.submission)


MESSAGE_TYPES = [MessageType(ORDER_BOOK.identifier, OrderBookStore, upkeep=merging.merge_some)]
