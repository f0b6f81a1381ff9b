"""The steps of one commit: their input, their output, and what readers need of the state."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

import orjson
import sqlalchemy as sa

from app.database.engine import run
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

TAPE_CHANNEL = "mifir_tape"


def _rows(table: str) -> str:
    return f"json_populate_recordset(NULL::{table}, %({table})s::json)"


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
    term: int
    step: int
    clock: int


class Commit:
    """Runs steps in memory, and then writes them all. If that fails, the memory is spoilt."""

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
        """`stored` is the items' stored form, where the caller has it."""
        head = self._head
        # Never backwards, whichever machine's clock is read.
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
        self._reports[entity, message_type, report_id, period] = self._head.step + 1

    def periods_of(self, entity: str, message_type: str, report_id: str) -> set[str]:
        name = {"entity": entity, "message_type": message_type, "report_id": report_id}
        stored = {period for (period,) in run(self.connection, _PERIODS, name)}
        return stored | {key[3] for key in self._reports if key[:3] == (*name.values(),)}

    def writing(self) -> Iterator[Statement]:
        """The first gives no row if this sequencer has been superseded."""
        names = ("entity", "message_type", "report_id", "period")
        reports = [dict(zip(names, key, strict=True), step=n) for key, n in self._reports.items()]
        content: Json = {
            "tape_log": orjson.dumps(self._entries),
            "outputs": self.lines,
            "quality": quality.as_json(self.tallies),
        }
        place = {"sequence": self.memory.sequence, "before": self._before}
        yield Statement(_APPEND, content | vars(self._head) | place)
        yield from _inserting("tape_reports", reports, "ON CONFLICT DO NOTHING")
        yield from self._writing_trades()
        yield from _inserting("tape_ebbos", self._ebbo_rows(), _OR_UPDATE_EBBO)
        yield from self._writing_stops()

    @property
    def is_empty(self) -> bool:
        return not (self._entries or self.tallies)

    @cached_property
    def lines(self) -> bytes:
        """The output, once every step is taken: for its table, and for the HTTP processes."""
        return b"\n".join(map(_line, self._outputs))

    def _writing_trades(self) -> Iterator[Statement]:
        counts = self._counts
        rows = [_trade_row(each, counts.pop(each.sequence)) for each in self.memory.trades.added]
        yield from _inserting("tape_trades", rows)
        for value in set(counts.values()):
            sequences = array_of(sequence for sequence in counts if counts[sequence] == value)
            yield Statement(_RECOUNT, {"sequences": sequences, "counts": value})
        if self._repeated:
            repeated = {"sequences": array_of(self._repeated)}
            yield Statement(_MARK_REPEATED, {**repeated, "step": self._head.step})

    def _ebbo_rows(self) -> list[Json]:
        """An instrument in one currency needs its row written only once."""
        rows: list[Json] = []
        for isin in {output.isin or "" for output in self._outputs if output.feed == "ebbo"}:
            book = self.memory.books[isin]
            if len(book.published) == book.series_listed:
                continue
            own = {s.currency: p.sequence for s, p in book.published.items() if s.kind == EBBO}
            book.series_listed = len(book.published) if len(own) == 1 else 0
            rows += [
                {"isin": isin, "currency": currency, "sequence": n if len(own) > 1 else None}
                for currency, n in own.items()
            ]
        return rows

    def _writing_stops(self) -> Iterator[Statement]:
        if self._stops:
            yield Statement(_CLEAR_STOPS, {"isins": array_of(isin or '""' for isin in self._stops)})
        rows = [
            {"isin": isin or "", "venue": s.venue, "status": s.status, "start_time": s.start_time}
            | {"system": s.system or "", "currency": s.currency or ""}
            for isin, stops in self._stops.items()
            for s in stops
        ]
        yield from _inserting("tape_stops", rows)


def _inserting(table: str, rows: list[Json], otherwise: str = "") -> Iterator[Statement]:
    if rows:
        sql = f"INSERT INTO {table} SELECT * FROM {_rows(table)} {otherwise}"
        yield Statement(sql, {table: orjson.dumps(rows)})


def _line(output: Output) -> bytes:
    """JSON holds no raw tab or line break."""
    sequence, feed, isin, currency, at, flat, record = output
    keys = f"{sequence}\t{at}\t{feed}\t{isin or ''}\t{currency or ''}\t".encode()
    return keys + orjson.dumps(flat) + (b"\t" + orjson.dumps(record) if record else b"\t")


def _trade_row(report: TradeReport, counts: bool) -> Json:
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
