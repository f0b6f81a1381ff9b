"""Small submissions: many at once, and beside another venue's large ones."""

import asyncio
import itertools
import time

from app.demo.order_flow import order_book_message
from benchmarks import measuring
from benchmarks.files import DAY, VENUE, message
from benchmarks.measuring import percentile, row, timed
from tests.support.order_flow import OrderFlow

_VENUES = ("XAMS", "XMIL", "XSTO", "XMAD", "XWBO", "XBRU", "XLIS", "XHEL")
_ASYNC = {"Prefer": "respond-async"}


def _books(mic, events):
    flow = OrderFlow(mic, DAY, events, 1, seed=1)
    body = b"".join(order_book_message(mic, DAY, flow, name="NAME"))
    # With orders of its own, or a report would be warned of as a copy.
    for number in itertools.count():
        yield body.replace(b"NAME", b"%d" % number).replace(b"<OrdrId>", b"<OrdrId>%d-" % number)


def small(hub, folder):
    _without_pause(hub)
    _beside_large_files(hub, folder)


def _without_pause(hub):
    senders = [(hub.key("venue", mic), _books(mic, 10)) for mic in _VENUES]

    async def client(key, books, seconds, latencies):
        connection, end = await measuring.connect(hub), time.monotonic() + seconds
        while (started := time.monotonic()) < end:
            await measuring.submit(connection, key, next(books))
            latencies.append(time.monotonic() - started)

    async def load(seconds):
        latencies = []
        await asyncio.gather(*(client(*sender, seconds, latencies) for sender in senders))
        middle, slow = (percentile(latencies, share) * 1000 for share in (0.5, 0.99))
        return f"p99 {slow:.0f} ms, median {middle:.0f} ms, {len(latencies) / seconds:.0f} a second"

    asyncio.run(load(2))
    row("A report of 10 events, 8 clients without pause", asyncio.run(load(8)), "p99 50 ms")


def _beside_large_files(hub, folder):
    content, large, other = message(folder, "uniform", 200_000), hub.venue(VENUE), hub.venue("XOSL")
    content = content.read_bytes()
    queued = [
        large.submit(content.replace(b"<RptId>", b"<RptId>%d" % number), _ASYNC)
        for number in range(4)
    ]
    books = list(itertools.islice(_books("XOSL", 150), 3))
    slowest = max(timed(lambda book=book: other.accept(book)) for book in books)
    assert large.status(queued[-1]) == "RCVD", "the large files were decided too soon"
    assert all(large.verdict(each)["status"] in ("ACPT", "WARN") for each in queued)
    title = f"A {len(books[0]) // 1000} kB book beside another venue's four large files"
    row(f"{title}, slowest of 3", f"{slowest:.2f} s", "1 s")
