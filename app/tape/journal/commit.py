"""Runs the steps of one commit, and builds the SQL that stores their results.

A commit appends each step's inputs to `tape_log` and its outputs to `tape_outputs`. It also updates
the tables that readers and later steps look things up in: trades, report ids, current best bids and
offers, halts and outages, and quality counts. All of that is one transaction, so the log and the
output cannot disagree. For speed, the rows of a table travel together, as one JSON or text
parameter. Many outputs are sent with `COPY` instead.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

import orjson
import sqlalchemy as sa

from app.database.engine import driver, run
from app.database.pipelining import Statement, array_of
from app.iso20022.values import EXACT
from app.tape import quality
from app.tape.engine import inputs
from app.tape.engine.inputs import Json, Output
from app.tape.engine.quotes import EBBO
from app.tape.engine.statuses import Status
from app.tape.engine.step import Step
from app.tape.engine.trades import TradeReport
from app.tape.ingest.encoding import Stored
from app.tape.ingest.staged import packed
from app.tape.sequencing.checkpoints import StoredMemory

# A notification on this Postgres channel announces a commit, or a new sequencer.
TAPE_CHANNEL = "mifir_tape"


def _rows(table: str) -> str:
    """Returns SQL that reads rows of this table from a JSON parameter with the table's name."""
    return f"json_populate_recordset(NULL::{table}, %({table})s::json)"


# These are the first five cells of a line that `_line` makes.
_CELLS = "cell[1]::bigint, cell[2]::bigint, cell[3], nullif(cell[4], ''), nullif(cell[5], '')"
_APPEND = f"""
    WITH logged AS (INSERT INTO tape_log SELECT * FROM {_rows("tape_log")}),
    published AS (
        INSERT INTO tape_outputs SELECT {_CELLS}, cell[6], nullif(cell[7], '')
        FROM string_to_table(%(outputs)s, E'\\n') AS line, string_to_array(line, E'\\t') AS cell),
    counted AS ({quality.ADD})
    UPDATE tape_head SET step = %(step)s, sequence = %(sequence)s, clock_ns = %(clock)s
    WHERE term = %(term)s AND step = %(before)s RETURNING pg_notify('{TAPE_CHANNEL}', '')
"""
# `COPY` takes less time for each row than `_APPEND`, but it needs round trips of its own.
_OUTPUTS_WORTH_COPYING = 200
_COPY = """
    COPY tape_outputs (sequence, time_ns, feed, isin, currency, flat, record) FROM STDIN (NULL '')
"""
_RECOUNT = """
    UPDATE tape_trades SET counts = NOT counts
    WHERE sequence = ANY(%(sequences)s::bigint[]) AND counts <> %(counts)s
"""
_MARK_REPEATED = """
    UPDATE tape_trades SET repeated_in = %(step)s WHERE sequence = ANY(%(sequences)s::bigint[])
"""
_OR_UPDATE_EBBO = "ON CONFLICT (isin, currency) DO UPDATE SET sequence = excluded.sequence"
_CLEAR_STOPS = "DELETE FROM tape_stops WHERE isin = ANY(%(isins)s::text[])"
_PERIODS = """
    SELECT period FROM tape_reports
    WHERE entity = %(entity)s AND message_type = %(message_type)s AND report_id = %(report_id)s
"""


class Superseded(Exception):
    """Another sequencer has taken over, or the database is not the one that this one left."""


@dataclass
class Head:
    """The end of the log: the sequencer's term, its last step, and that step's time."""

    term: int
    step: int
    clock: int


class Commit:
    """Runs steps in memory, and collects their results for one transaction.

    The steps change the memory at once. If the transaction fails, the memory must be thrown away.
    """

    def __init__(self, connection: sa.Connection, memory: StoredMemory, head: Head) -> None:
        self.connection, self.memory, self._head = connection, memory, head
        self._before = head.step
        self._entries: list[Json] = []
        self._outputs: list[Output] = []
        self._counts: dict[int, bool] = {}
        self._repeated: list[int] = []
        self._stops: dict[str | None, list[Status]] = {}
        self._reports: dict[tuple[str, str, str, str], int] = {}
        self.tallies: dict[tuple[str, date], Counter[str]] = defaultdict(Counter)
        self.are_profiles_waiting = False
        memory.trades.start_after(memory.sequence)

    def step(
        self,
        items: Sequence[inputs.Input],
        stored: Sequence[Stored] | None = None,
        entity: str | None = None,
        submission: int | None = None,
        received: int | None = None,
    ) -> Step:
        """Runs the inputs as the tape's next step, and keeps its log entry and its results.

        A caller that already has the inputs' stored form passes it as `stored`, to save time.
        """
        head = self._head
        # The tape's clock never goes backwards, even if the machines' clocks disagree.
        clock = head.clock = max(time.time_ns(), head.clock + 1, received or 0)
        step = Step(self.memory, entity, submission, received or clock, clock)
        step.run(items)
        head.step += 1
        self._entries.append(
            {
                "step": head.step,
                "entity": entity,
                "submission": submission,
                "received_ns": step.received,
                "clock_ns": clock,
                "last_sequence": self.memory.sequence,
                "inputs": "\\x" + packed(stored or list(map(inputs.stored, items))).hex(),
            }
        )
        self._outputs += step.outputs
        self._counts |= step.post_trade.counts
        self._repeated += step.post_trade.repeated
        self._stops |= step.regulatory.stops
        return step

    def note_report(self, entity: str, message_type: str, report_id: str, period: str) -> None:
        """Records that the next step uses this `RptId` in this period, for a later `Cxl`."""
        self._reports[entity, message_type, report_id, period] = self._head.step + 1

    def periods_of(self, entity: str, message_type: str, report_id: str) -> set[str]:
        """Returns the periods in which the entity has used this `RptId`, this commit included."""
        name = {"entity": entity, "message_type": message_type, "report_id": report_id}
        stored = {period for (period,) in run(self.connection, _PERIODS, name)}
        report = [entity, message_type, report_id]
        return stored | {period for *noted, period in self._reports if noted == report}

    def begin_writing(self) -> list[Statement]:
        """Writes the outputs if they are many, and returns the statements that store the rest.

        Call it once, after the last step. The first statement returns no row if another sequencer
        has taken over. The caller must then roll the transaction back.
        """
        if len(self._outputs) < _OUTPUTS_WORTH_COPYING:
            return list(self._statements(self.lines))
        with driver(self.connection).cursor() as cursor, cursor.copy(_COPY) as copy:
            # For `COPY`, a backslash begins an escape.
            copy.write(self.lines.replace(b"\\", b"\\\\"))
        return list(self._statements(b""))

    def _statements(self, output_lines: bytes) -> Iterator[Statement]:
        """Yields the statements that store these outputs, and all other results of the commit."""
        names = ("entity", "message_type", "report_id", "period")
        reports = [dict(zip(names, key, strict=True), step=n) for key, n in self._reports.items()]
        content: Json = {
            "tape_log": orjson.dumps(self._entries),
            "outputs": output_lines,
            "quality": quality.as_json(self.tallies),
        }
        place = {"sequence": self.memory.sequence, "before": self._before}
        yield Statement(_APPEND, content | vars(self._head) | place)
        yield from _insert("tape_reports", reports, "ON CONFLICT DO NOTHING")
        yield from self._trade_statements()
        yield from _insert("tape_ebbos", self._ebbo_rows(), _OR_UPDATE_EBBO)
        yield from self._stop_statements()

    @property
    def is_empty(self) -> bool:
        return not (self._entries or self.tallies)

    @cached_property
    def lines(self) -> bytes:
        """Returns the outputs, one on each line, for the database and for the HTTP processes.

        The result is cached, so it must not be read before the last step.
        """
        return b"\n".join(map(_line, self._outputs))

    def _trade_statements(self) -> Iterator[Statement]:
        """Yields statements that add the new trade reports, and update the earlier ones."""
        counts = self._counts
        rows = [_trade_row(each, counts.pop(each.sequence)) for each in self.memory.trades.added]
        yield from _insert("tape_trades", rows)
        for value in set(counts.values()):
            sequences = array_of(sequence for sequence in counts if counts[sequence] == value)
            yield Statement(_RECOUNT, {"sequences": sequences, "counts": value})
        if self._repeated:
            repeated = {"sequences": array_of(self._repeated)}
            yield Statement(_MARK_REPEATED, {**repeated, "step": self._head.step})

    def _ebbo_rows(self) -> list[Json]:
        """Returns the rows of `tape_ebbos`, which point readers to each current best bid and offer.

        If an instrument has only one currency, its row has no sequence number, which means its
        latest output. That row need not be written again when the prices change.
        """
        rows: list[Json] = []
        for isin in {output.isin or "" for output in self._outputs if output.feed == "ebbo"}:
            book = self.memory.books[isin]
            if len(book.published) == book.series_listed:
                continue
            latest = {s.currency: p.sequence for s, p in book.published.items() if s.kind == EBBO}
            book.series_listed = len(book.published) if len(latest) == 1 else 0
            rows += [
                {"isin": isin, "currency": currency, "sequence": n if len(latest) > 1 else None}
                for currency, n in latest.items()
            ]
        return rows

    def _stop_statements(self) -> Iterator[Statement]:
        """Yields statements that replace the halts and outages in force, where they have
        changed.
        """
        if self._stops:
            yield Statement(_CLEAR_STOPS, {"isins": array_of(isin or '""' for isin in self._stops)})
        rows = [
            {"isin": isin or "", "venue": s.venue, "status": s.status, "start_time": s.start_time}
            | {"system": s.system or "", "currency": s.currency or ""}
            for isin, stops in self._stops.items()
            for s in stops
        ]
        yield from _insert("tape_stops", rows)


def _insert(table: str, rows: list[Json], on_conflict: str = "") -> Iterator[Statement]:
    """Yields one statement that inserts the rows, or nothing if there are none."""
    if rows:
        sql = f"INSERT INTO {table} SELECT * FROM {_rows(table)} {on_conflict}"
        yield Statement(sql, {table: orjson.dumps(rows)})


def _line(output: Output) -> bytes:
    """Returns an output as seven cells with tabs between them.

    No escaping is needed, because JSON never holds a raw tab or line break.
    """
    sequence, feed, isin, currency, at, flat, record = output
    keys = f"{sequence}\t{at}\t{feed}\t{isin or ''}\t{currency or ''}\t".encode()
    return keys + orjson.dumps(flat) + (b"\t" + orjson.dumps(record) if record else b"\t")


def _trade_row(report: TradeReport, counts: bool) -> Json:
    """Returns a report's row for `tape_trades`, with its turnover if it has a value in money."""
    flat, currency, turnover = report.flat, None, None
    if flat["quantity_notation"] == "MONE":
        currency, turnover = flat["quantity_currency"], flat["quantity"]
    elif flat["quantity_notation"] == "UNIT" and flat["price_notation"] == "MONE":
        currency = flat["currency"]
        turnover = str(EXACT.multiply(Decimal(flat["price"]), Decimal(flat["quantity"])))
    return report.source._asdict() | {
        "sequence": report.sequence,
        "trade": report.trade,
        "transaction_id": flat["transaction_id"],
        "venue": report.venue,
        "time_ns": report.at,
        "digest": report.digest,
        "cancels": report.cancels,
        "isin": flat["isin"],
        "is_bond": flat["asset_class"] == "bond",
        "transactions": flat["number_of_transactions"] or 1,
        "currency": currency,
        "turnover": turnover,
        "is_doubted": report.is_doubted,
        "counts": counts,
    }
