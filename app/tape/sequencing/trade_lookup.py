"""Finds earlier trade reports for the engine, which cannot keep them all in memory.

Committed reports are read from the database. Those of the current commit are not there yet, so they
are held here. Every query stops at a given sequence number, so that a replay of the log sees only
the reports that existed at that step.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from app.database.engine import run
from app.iso20022.values import DAY
from app.tape.engine.book import Markets
from app.tape.engine.inputs import Source
from app.tape.engine.memory import Sweep
from app.tape.engine.trades import TradeKey, TradeReport, key_of

# Postgres may plan these queries while the tables are empty, and the plans are kept. They are
# written in an unusual way so that each stays an index lookup, however large the tables become.
_CONTENT = """LATERAL (SELECT flat, record FROM tape_outputs WHERE sequence >= t.sequence
    ORDER BY sequence LIMIT 1) AS output"""
_UNDER = f"""
    SELECT wanted.number, t.*, output.*
    FROM ROWS FROM (json_to_recordset(%(keys)s::json)
                    AS (transaction_id text, day bigint, venue text, entity text))
         WITH ORDINALITY AS wanted(id, day, venue, entity, number),
    LATERAL (SELECT * FROM tape_trades WHERE transaction_id = wanted.id
             AND (transaction_id, time_ns) >= (wanted.id, wanted.day * {DAY}) OFFSET 0) AS t,
    {_CONTENT}
    WHERE time_ns < (wanted.day + 1) * {DAY} AND sequence <= %(before)s
      AND (t.venue = wanted.venue OR t.entity = wanted.entity)
    ORDER BY sequence
"""
_LAST_CANCELLATION = f"""
    WITH own AS MATERIALIZED (SELECT * FROM tape_trades WHERE transaction_id = %(id)s)
    SELECT * FROM (SELECT * FROM own WHERE entity = %(entity)s AND cancels
                   AND sequence <= %(before)s ORDER BY sequence DESC LIMIT 1) AS t, {_CONTENT}
"""
_SENT_IN = """
    SELECT sequence, transaction_id, time_ns, venue FROM tape_trades
    WHERE entity = %(entity)s AND report_id = %(report_id)s
      AND sequence > %(done)s
      AND sequence <= %(through)s AND NOT cancels AND coalesce(period = ANY(%(periods)s), true)
    ORDER BY sequence LIMIT %(most)s
"""


class _Sent(NamedTuple):
    """The sequence number of a withdrawn report, and the values that make up its key."""

    sequence: int
    transaction_id: str
    at: int
    venue: str


class StoredHistory:
    """The engine's `TradeHistory`, read from the database. That protocol explains the methods."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        self.start_after(0)

    def start_after(self, sequence: int) -> None:
        """Empties the cache. The database is then read only up to this sequence number.

        Later reports are known only if they are passed to `add`, which collects them in `added`.
        """
        self._before = sequence
        self._known: dict[TradeKey, list[TradeReport]] = {}
        self.added: list[TradeReport] = []

    def prepare(self, keys: Iterable[TradeKey]) -> None:
        if not (unread := [key for key in dict.fromkeys(keys) if key not in self._known]):
            return
        self._known |= {key: [] for key in unread}
        wanted = orjson.dumps([key._asdict() for key in unread]).decode()
        for row in run(self._connection, _UNDER, {"keys": wanted, "before": self._before}):
            self._known[unread[row.number - 1]].append(_report(row))

    def under(self, key: TradeKey) -> list[TradeReport]:
        if key not in self._known:
            self.prepare([key])
        return self._known[key]

    def add(self, key: TradeKey, report: TradeReport) -> None:
        self.under(key).append(report)
        self.added.append(report)

    def last_cancellation(self, entity: str, transaction_id: str) -> TradeReport | None:
        for report in reversed(self.added):
            has_same_id = report.flat["transaction_id"] == transaction_id
            if has_same_id and report.source.entity == entity and report.cancels:
                return report
        wanted = {"entity": entity, "id": transaction_id, "before": self._before}
        row = run(self._connection, _LAST_CANCELLATION, wanted).fetchone()
        return _report(row) if row else None

    def keys_in(self, sweep: Sweep, through: int, markets: Markets) -> list[TradeKey]:
        sent = self._sent_in(sweep, through, None)
        return [key_of(*each[1:], sweep.entity, markets.off_venue) for each in sent]

    def end_of_slice(self, sweep: Sweep, most: int) -> tuple[int, int]:
        """Returns the sequence number at which the sweep's next step ends, and its report count.

        The step covers at most `most` reports.
        """
        sent = self._sent_in(sweep, sweep.last, most + 1)
        return (sent[most - 1].sequence, most) if len(sent) > most else (sweep.last, len(sent))

    def _sent_in(self, sweep: Sweep, through: int, most: int | None) -> list[_Sent]:
        """Returns the sweep's remaining reports up to `through`. `most` limits the stored ones."""
        bounds = {"through": min(through, self._before), "most": most}
        stored = [_Sent(*row) for row in run(self._connection, _SENT_IN, vars(sweep) | bounds)]
        return stored + [
            _Sent(report.sequence, report.flat["transaction_id"], report.at, report.venue)
            for report in self.added
            if sweep.done < report.sequence <= through
            and sweep.covers(report)
            and not report.cancels
        ]


def _report(row: Any) -> TradeReport:
    source = Source(row.entity, row.report_id, row.period)
    facts = (row.venue, row.time_ns, row.digest, row.is_doubted)
    content = orjson.loads(row.flat), orjson.loads(row.record)
    return TradeReport(row.sequence, row.trade, source, *facts, *content)
