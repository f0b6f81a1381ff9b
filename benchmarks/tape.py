"""From a contributor's send to a subscriber's receipt; throughput, memory, disk and recovery."""

import asyncio
import re
import time
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import uvloop

from app.demo.quotes import VENUES, Market, tape_message
from app.iso20022.definitions import QUOTES, TRADES
from app.iso20022.values import instant_text
from app.tape.journal.replay import logged_inputs
from benchmarks import files, measuring
from benchmarks.measuring import percentile, row, timed
from benchmarks.order_book import BULK
from tests.support import messages as m

INSTRUMENTS, SUBSCRIBERS = 500, 10
_TIME = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+Z")
_ID = re.compile(rb"id: (\d+)\nevent: ebbo")
# The tables that grow with the tape. On Citus, all but the originals are on the coordinator.
_TABLES_FOR_AN_OUTPUT = ["tape_outputs", "tape_trades"]
_TABLES_FOR_A_MESSAGE = {
    "the log": ["tape_log", "tape_reports"],
    "the submission and its audit entries": ["submissions", "audit_entries"],
    "the original": ["originals"],
}
_SIZE = "SELECT sum(pg_total_relation_size(name))::bigint FROM unnest(%s::text[]) AS name"
_COUNTS = "SELECT sequence, (SELECT count(*) FROM submissions) FROM tape_head"


def _target_row(title, figure, target):
    """Prints a result beside the time of the fixed loop, which is taken straight after it."""
    row(title, f"{figure}; the fixed loop {measuring.fixed_loop():.2f} s", target)


def _latency_row(title, samples, target):
    middle, slow = (percentile(samples, share) for share in (0.5, 0.95))
    _target_row(title, f"p95 {slow:.0f} ms, median {middle:.0f} ms", f"p95 {target} ms")


@contextmanager
def _disk_rows(hub, messages_of):
    """Prints the disk, indexes included, that each new output and each new message has taken."""

    def totals():
        groups = [_TABLES_FOR_AN_OUTPUT, *_TABLES_FOR_A_MESSAGE.values()]
        return [*hub.sql(_COUNTS)[0], *(hub.sql(_SIZE, tables)[0][0] for tables in groups)]

    before = totals()
    yield
    outputs, messages, for_outputs, *for_messages = (
        now - then for now, then in zip(totals(), before, strict=True)
    )
    figure = f"{for_outputs / outputs:,.0f} bytes; {outputs / messages:.2f} outputs a message"
    row(f"Disk for an output, from messages of {messages_of}", figure)
    sizes = ", ".join(f"{size / messages:,.0f}" for size in for_messages)
    row(f"Disk for such a message: {', '.join(_TABLES_FOR_A_MESSAGE)}", f"{sizes} bytes")


class _Subscriber(asyncio.Protocol):
    def __init__(self, arrivals):
        self._arrivals = arrivals

    def data_received(self, data):
        self._arrivals.append((time.time_ns(), data))


class _Load:
    def __init__(self, hub):
        self.hub, self.market = hub, Market(INSTRUMENTS, seed=1)
        self.keys = {mic: hub.key("venue", mic) for mic in VENUES}
        self._reader_key = hub.key("subscriber")

    def message(self, mic, quotes):
        return tape_message(QUOTES, (self.market.quote(mic) for _ in range(quotes)))

    def latencies(self, rate, batch, seconds, meanwhile=lambda: None):
        """In ms. `meanwhile` runs in a thread, from a second in."""
        interval = batch * len(VENUES) / rate
        bodies = {
            mic: [_TIME.split(self.message(mic, batch)) for _ in range(int(seconds / interval))]
            for mic in VENUES
        }
        start, arrivals = uvloop.run(self._send(bodies, interval, meanwhile))
        # An output's cause is the step that wrote it, and a step's quotes all carry its due time.
        due = {}
        steps = "SELECT last_sequence, inputs FROM tape_log WHERE clock_ns > %s ORDER BY step"
        for last, inputs in self.hub.sql(steps, int(start * 1e9)):
            due.setdefault(last, getattr(logged_inputs(inputs)[-1], "at", None))
        ends = list(due)
        return [
            (now - due[ends[bisect_left(ends, int(sequence))]]) / 1e6
            for now, chunk in arrivals
            for sequence in _ID.findall(chunk)
        ]

    async def _send(self, bodies, interval, meanwhile):
        """A quote is stamped when it is due to be sent, so a sender that falls behind counts."""
        loop, arrivals, start = asyncio.get_running_loop(), [], time.time() + 0.5
        streams = []
        for _ in range(SUBSCRIBERS):
            address = "127.0.0.1", self.hub.port
            stream, _ = await loop.create_connection(lambda: _Subscriber(arrivals), *address)
            stream.write(measuring.request("GET", "/v1/tape/stream", self._reader_key))
            streams.append(stream)

        async def contribute(index, mic):
            connection = await measuring.connect(self.hub)
            for number, parts in enumerate(bodies[mic]):
                due = start + (number + index / len(VENUES)) * interval
                await asyncio.sleep(due - time.time())
                body = instant_text(int(due * 1e9)).encode().join(parts)
                await measuring.submit(connection, self.keys[mic], body)

        async def disturb():
            await asyncio.sleep(1.5)
            await asyncio.to_thread(meanwhile)

        await asyncio.gather(disturb(), *(contribute(*entry) for entry in enumerate(VENUES)))
        await asyncio.sleep(0.3)
        for stream in streams:
            stream.close()
        return start, arrivals

    def in_bulk(self, batches):
        """Seconds for each venue's messages to be accepted, all venues at once."""

        def send(mic):
            client = self.hub.client(self.keys[mic])
            for body in batches[mic]:
                client.accept(body)

        with ThreadPoolExecutor(len(batches)) as pool:
            return timed(lambda: list(pool.map(send, batches)))


def tape(hub, folder):
    load = _Load(hub)
    # Every venue is quoting every instrument, as after a market's first seconds.
    load.in_bulk({mic: [load.message(mic, 5 * INSTRUMENTS)] for mic in VENUES})
    load.latencies(1000, 10, 2)
    for rate, batch, target in ((2000, 10, 20), (600, 1, 20), (10_000, 100, 50)):
        with _disk_rows(hub, f"{batch} quotes" if batch > 1 else "one quote"):
            samples = load.latencies(rate, batch, 10)
            _latency_row(f"{rate:,} quotes/s in batches of {batch}", samples, target)
    upload = files.message(folder, "uniform", 3 * BULK)
    with measuring.beside_bulk_upload(hub.venue(files.VENUE), upload):
        samples = load.latencies(2000, 10, 4)
    _latency_row("2,000 quotes/s in batches of 10, beside a bulk upload", samples, 50)

    batches = {mic: [load.message(mic, 10_000) for _ in range(3)] for mic in VENUES}
    seconds = load.in_bulk(batches)
    megabits = sum(len(body) for own in batches.values() for body in own) * 8 / 1e6
    figure = f"{megabits / seconds:.0f} Mbit/s, {30_000 * len(VENUES) / seconds:,.0f} quotes/s"
    _target_row("auth.122 XML in batches of 10,000, 8 venues at once", figure, "100 Mbit/s")

    def kill():
        hub.children_named("sequencer")[0].kill()

    slowest = max(load.latencies(2000, 10, 5, kill))
    title = "The sequencer killed, at 2,000 quotes/s: the longest wait"
    _target_row(title, f"{slowest / 1000:.1f} s", "3 s")

    trades = [[load.market.trade("XETR") for _ in range(10)] for _ in range(500)]
    with _disk_rows(hub, "10 trades"):
        load.in_bulk({"XETR": [tape_message(TRADES, records) for records in trades]})


def tape_scale(hub, folder):
    load = _Load(hub)
    client = hub.client(load.keys["XETR"])
    trades = tape_message(TRADES, (load.market.trade("XETR") for _ in range(60_000)))
    client.accept(trades.replace(b"<New>", b"<New><RptId>LARGE</RptId>"))
    cancellation, waits = m.xml(m.tape(m.trade(), report_id="LARGE", cancels=True)), []

    def cancel():
        sent = client.submit(cancellation, {"Prefer": "wait=1"})
        while client.status(sent) == "RCVD":
            own = tape_message(TRADES, [load.market.trade("XETR")])
            waits.append(timed(lambda own=own: client.accept(own)) * 1000)
            time.sleep(0.1)

    with measuring.peak_memory(hub.family) as peak:
        slowest = max(load.latencies(200, 10, 15, cancel) + waits)
    figure = f"{slowest / 1000:.2f} s; {peak[0] / 1e6:.0f} MB"
    title = "A Cxl of 60,000 trades: another message's longest wait; memory"
    _target_row(title, figure, "0.5 s; 300 MB")

    load.market, sizes = Market(10_000, seed=3), []
    (sequencer,) = hub.children_named("sequencer")
    for _ in range(4):
        load.in_bulk({mic: [load.message(mic, 10_000) for _ in range(3)] for mic in VENUES})
        sizes.append(f"{sequencer.memory_info().rss / 1e6:.0f}")
    title = "The sequencer's memory after each 240,000 quotes in 10,000 instruments"
    row(title, f"{', '.join(sizes)} MB", "flat")
    slowest = max(load.latencies(2000, 10, 5, sequencer.kill))
    _target_row("The sequencer killed then: the longest wait", f"{slowest / 1000:.1f} s", "3 s")
