"""The same events of one instrument, in a venue's day and in a day ten times as large."""

import heapq
import json
import statistics
from functools import partial

import duckdb
import psycopg

from app.database import locks
from app.demo.order_flow import isin_of, order_book_message
from app.orderbook.blocks.arranging import FEWEST_EVENTS
from benchmarks import files, measuring
from benchmarks.files import DAY
from benchmarks.measuring import row, timed
from benchmarks.varied_flow import VariedFlow
from tests.support import messages
from tests.support.order_flow import OrderFlow
from tests.support.tools import eventually

DAY_EVENTS, OWN_EVENTS = 200_000, 2000
_ISIN, _RUNS = isin_of(9999), 7
_WHOLE_DAY = {"from": DAY, "to": DAY}
# Each question has its route, its parameters, and a member of the answer that must not be empty.
_QUESTIONS = {
    "Depth": ("depth", {"at": f"{DAY}T23:00:00Z"}, "bids"),
    "Chart": ("timeline", _WHOLE_DAY, "prices"),
    "Trades": ("trades", _WHOLE_DAY, "items"),
}
_WAITING = f"""
    SELECT FROM order_blocks WHERE stretch IS NULL
    GROUP BY entity HAVING sum(events) >= {FEWEST_EVENTS}
"""


def day_file(folder, venue, events):
    """Writes a day of 5,000 instruments, through which the measured one trades from end to end."""

    def chunks():
        own = json.dumps(list(OrderFlow(venue, DAY, OWN_EVENTS, instruments=1, seed=1)))
        # It gets an ISIN, order ids and transaction ids that no other instrument has.
        own = own.replace(isin_of(1), _ISIN)
        own = own.replace('"OrdrId": "', '"OrdrId": "X').replace('"TxId": "', '"TxId": "X')
        others = VariedFlow(venue, DAY, events - OWN_EVENTS, seed=1)
        merged = heapq.merge(json.loads(own), others, key=lambda e: e["OrdrIdData"]["TmStmp"])
        return order_book_message(venue, DAY, merged)

    return files.kept(folder / f"one-instrument-{venue}-{events}.xml", chunks)


def _ask(client, venue, title):
    """Times a question. The ledger is moved first, so that no cache has the answer."""
    route, asked, member = _QUESTIONS[title]
    passing = messages.simple_book(venue, "PASSING")
    client.accept(passing, replace=True)
    answer = {}
    ask = partial(client.read, f"/v1/order-book/{route}", entity=venue, isin=_ISIN, **asked)
    seconds = timed(lambda: answer.update(ask()))
    assert answer[member], answer
    return seconds


def _medians(client, venues):
    """Returns, for each question, its median time at each venue. The venues take turns."""
    medians = {}
    for title in _QUESTIONS:
        runs = [[_ask(client, venue, title) for venue in venues] for _ in range(_RUNS)]
        medians[title] = [statistics.median(seconds) for seconds in zip(*runs, strict=True)]
    return medians


def _duckdb_seconds(client, venue, events, folder):
    """Times DuckDB as it finds the instrument's rows in the hub's Parquet export of the day."""
    file = folder / "one-instrument.parquet"
    export = f"/v1/order-book/export?entity={venue}&format=parquet&page_size={2 * events}"
    measuring.curl(client, export, "-o", str(file))

    def find():
        found = duckdb.sql(f"SELECT * FROM '{file}' WHERE isin = '{_ISIN}'").to_arrow_table()
        assert len(found) == OWN_EVENTS

    seconds = statistics.median(timed(find) for _ in range(3))
    file.unlink()
    return seconds


def _figures(small, large):
    return f"{small * 1000:,.0f} ms and {large * 1000:,.0f} ms, {large / small:.1f} x"


def one_instrument(hub, folder, events=DAY_EVENTS):
    sizes = {"XETR": events, "XPAR": 10 * events}
    client, days = hub.venue(*sizes), f"days of {events:,} and {10 * events:,} events"
    # No worker arranges events while this session holds the lock.
    with psycopg.connect(hub.database_url, autocommit=True) as session:
        session.execute(f"SELECT pg_advisory_lock({locks.BY_NAME})", {"name": locks.ARRANGING})
        for venue, size in sizes.items():
            measuring.upload(client, day_file(folder, venue, size))
        before, disk = _medians(client, sizes), measuring.disk(hub)
    with measuring.peak_memory(hub.family, 0.05) as peak:
        seconds = timed(lambda: eventually(lambda: not hub.sql(_WAITING), 900))
    growth = (measuring.disk(hub) - disk) / sum(sizes.values())
    after = _medians(client, sizes)
    for title in _QUESTIONS:
        row(f"{title}, {days}, before arranging", _figures(*before[title]))
        row(f"{title}, {days}", _figures(*after[title]), "2 x")
    in_duckdb = [_duckdb_seconds(client, *day, folder) for day in sizes.items()]
    row(f"DuckDB finds the same rows in Parquet, {days}", _figures(*in_duckdb))
    ratio = after["Depth"][1] / in_duckdb[1]
    row("Depth against DuckDB, in the larger day", f"{ratio:.2f} x", "under 1 x")
    row("Disk for the copies by instrument", f"{growth:.1f} bytes an event", "25")
    row("Arranging both days, and largest process", f"{seconds:.1f} s, {peak[0] / 1e6:.0f} MB")
