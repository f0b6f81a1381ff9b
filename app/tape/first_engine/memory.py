"""The state that the first edition keeps between steps. Earlier trades are read when needed."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from app.database.engine import run
from app.settings import AlertPolicy
from app.tape.engine.inputs import Input, Json, SystemStatus, Trade
from app.tape.first_engine.book import Book, Source


class TradeReport(NamedTuple):
    """A published report on a trade."""

    sequence: int
    # The sequence number of the trade's first report.
    trade: int
    entity: str
    transaction_id: str
    report_id: str | None
    venue: str
    at: int
    # None for the cancellation that the tape wrote itself, for a `Cxl`.
    digest: str | None
    cancels: bool


_REPORTS_UNDER = """
    SELECT sequence, trade, entity, transaction_id, report_id, venue, time_ns, digest, cancels
    FROM tape_trades WHERE entity = %(entity)s AND transaction_id = ANY(%(ids)s)
        AND sequence <= %(before)s ORDER BY sequence
"""
_SENT_IN = """
    SELECT sequence, transaction_id, flat, record
    FROM tape_trades JOIN tape_outputs USING (sequence)
    WHERE entity = %(entity)s AND report_id = %(report_id)s AND sequence <= %(before)s
"""


@dataclass
class Memory:
    """Every book, the systems' statuses, and the trade reports that the current step needs."""

    connection: sa.Connection
    sequence: int = 0
    policy: AlertPolicy = field(default_factory=AlertPolicy)
    # Each `VENUE/SYSTEM` that has an outage.
    outages: set[str] = field(default_factory=set)
    books: dict[str, Book] = field(default_factory=dict)
    systems: dict[str, list[tuple[Source, SystemStatus]]] = field(default_factory=dict)
    trades: dict[tuple[str, str], list[TradeReport]] = field(
        default_factory=lambda: defaultdict(list)
    )
    trade_contents: dict[int, tuple[Json, Json]] = field(default_factory=dict)

    def prepare(self, entity: str, items: list[Input]) -> None:
        """Loads the earlier reports of the trades among these inputs. Call it before each step."""
        self._before = self.sequence
        self.trades.clear()
        self.trade_contents.clear()
        self._read_trades(entity, (i.flat["transaction_id"] for i in items if isinstance(i, Trade)))

    def _read_trades(self, entity: str, ids: Iterable[str]) -> None:
        if unread := list({name for name in ids if (entity, name) not in self.trades}):
            wanted = {"entity": entity, "ids": unread, "before": self._before}
            for row in run(self.connection, _REPORTS_UNDER, wanted):
                self.trades[entity, row.transaction_id].append(TradeReport(*row))

    def book(self, isin: str) -> Book:
        if isin not in self.books:
            self.books[isin] = Book(isin)
        return self.books[isin]

    def books_quoted_by(self, venue: str) -> list[Book]:
        return [book for _, book in sorted(self.books.items()) if venue in book.venues()]

    def books_holding(self, source: Source) -> list[Book]:
        return [book for _, book in sorted(self.books.items()) if source in book.sources()]

    def live_trades_from(self, source: Source) -> list[TradeReport]:
        """Returns the last report of each uncancelled trade, where it came under this `RptId`."""
        sent = {"entity": source[0], "report_id": source[1], "before": self._before}
        rows = run(self.connection, _SENT_IN, sent).fetchall()
        for row in rows:
            self.trade_contents[row.sequence] = orjson.loads(row.flat), orjson.loads(row.record)
        self._read_trades(source[0], (row.transaction_id for row in rows))
        last = {report.trade: report for reports in self.trades.values() for report in reports}
        return sorted(
            r for r in last.values() if (r.entity, r.report_id) == source and not r.cancels
        )
