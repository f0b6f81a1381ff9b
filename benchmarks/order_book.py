"""Bulk speed, scale, and reading at size."""

import itertools
import statistics
from functools import partial

from app.demo.order_flow import isin_of, lei_of
from benchmarks import files, measuring
from benchmarks.files import DAY, VENUE
from benchmarks.measuring import row, timed, upload
from benchmarks.varied_flow import FIRMS, MEMBERS

BULK, LARGE, INSTRUMENT_DAY = 200_000, 2_000_000, 1_000_000
_BOOK = "/v1/order-book"
_UPLOAD_TARGETS = {"uniform": "1.0 x", "varied": "0.8 x"}
_RUNS = 3


def _export(client, since=0):
    measuring.curl(client, f"{_BOOK}/export?page_size={LARGE}&since={since}", "-o", "/dev/null")


def _in_and_out(client, file):
    """Seconds to upload the file, and to export what that added."""
    replies = []
    seconds = timed(lambda: replies.append(upload(client, file)))
    return seconds, timed(lambda: _export(client, replies[0]["ledger_position"] - 1))


def _cancel(client, report_id="BOOK-1"):
    return client.cancel(VENUE, report_id).raise_for_status()


def _medians(client, file, *others):
    """Of uploading, exporting, and each of the other actions, taken in turn."""
    rounds = []
    for _ in range(_RUNS):
        rounds.append([*_in_and_out(client, file), *map(timed, others)])
        _cancel(client)
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def bulk(hub, folder):
    client = hub.venue(VENUE)
    for flow, target in _UPLOAD_TARGETS.items():
        file, before = files.message(folder, flow, BULK), measuring.disk(hub)
        inward, outward, xmllint = _medians(client, file, lambda f=file: measuring.xmllint(f))
        row(f"xmllint --stream --schema, {flow}", f"{BULK / xmllint:,.0f} events/s")
        for title, seconds, wanted in (
            ("Upload to final status", inward, target),
            ("XML export over HTTP", outward, "2.5 x"),
        ):
            figure = f"{BULK / seconds:,.0f} events/s, {xmllint / seconds:.2f} x"
            row(f"{title}, {flow}", figure, wanted)
        size = (measuring.disk(hub) - before) / (_RUNS * BULK)
        row(f"Disk: tables, indexes and the original, {flow}", f"{size:.0f} bytes an event", "150")


def scale(hub, folder):
    client, large = hub.venue(VENUE), files.message(folder, "varied", LARGE)
    base = _medians(client, files.message(folder, "varied", BULK))
    for name, size, title in (("A", LARGE, "one report"), ("B", 20, "100,000 reports")):
        with files.copy(large, name, size) as file, measuring.peak_memory(hub.family) as peak:
            seconds = _in_and_out(client, file)
        inward, outward = (a / LARGE / (b / BULK) for a, b in zip(seconds, base, strict=True))
        figure = f"in {inward:.2f} x, out {outward:.2f} x; {peak[0] / 1e6:.0f} MB"
        row(f"{LARGE:,} events in {title}, time an event against {BULK:,}", figure, "1.2 x; 300 MB")
    for name in "CDE":
        with files.copy(large, name, 250_000) as file:
            upload(client, file)

    def events(**wanted):
        return client.read(f"{_BOOK}/events", **wanted)

    deep = events(report_id="E-4", limit=1)
    order, reports = deep["items"][0]["order_id"], (f"D-{n}" for n in itertools.count(1))
    for title, action in {
        "One order's life": lambda: client.read(f"{_BOOK}/order-life", order_id=order)["events"],
        "A busy client's first page": lambda: events(client=lei_of(MEMBERS))["items"],
        "A rare client's first page": lambda: events(client=lei_of(MEMBERS + FIRMS - 1))["items"],
        "A page 8,750,000 events in": lambda: events(cursor=deep["next"])["items"],
        "Cancelling a 250,000-event report": lambda: _cancel(client, next(reports)),
    }.items():
        _slowest(hub, title, action, "100 ms")


def depth(hub, folder):
    client, at = hub.venue(VENUE), {"isin": isin_of(1), "at": f"{DAY}T23:00:00Z"}
    for flow, title in (("brief", "most orders brief"), ("resting", "most resting for hours")):
        upload(client, files.message(folder, flow, INSTRUMENT_DAY))
        title = f"Depth at the end of a {INSTRUMENT_DAY:,}-event instrument-day, {title}"
        _slowest(hub, title, lambda: client.read(f"{_BOOK}/depth", **at)["bids"], "1 s")
        _cancel(client)


def instrument_day(hub, folder):
    """What the console asks for as it opens a day, and then as it zooms and steps."""
    client, isin = hub.venue(VENUE), isin_of(1)
    day, hour = {"from": DAY, "to": DAY}, {"from": f"{DAY}T12:00:00Z", "to": f"{DAY}T13:00:00Z"}
    questions = (
        ("Search", "/v1/search", {"q": isin[-6:]}),
        ("Chart", f"{_BOOK}/timeline", day | {"isin": isin}),
        ("Chart, zoomed", f"{_BOOK}/timeline", hour | {"isin": isin}),
        ("Largest trades", f"{_BOOK}/trades", day | {"isin": isin, "sort": "size"}),
        ("Largest trades, zoomed", f"{_BOOK}/trades", hour | {"isin": isin, "sort": "size"}),
        ("Book at noon", f"{_BOOK}/depth", {"isin": isin, "at": hour["from"]}),
        ("Next event", f"{_BOOK}/neighbours", {"isin": isin, "at": hour["from"]}),
    )
    for flow in ("brief", "resting"):
        upload(client, files.message(folder, flow, INSTRUMENT_DAY))
        with measuring.peak_memory(hub.family, 0.05) as peak:
            for title, route, asked in questions:
                first, again = (timed(partial(client.read, route, **asked)) for _ in range(2))
                row(f"{title}, {flow}: first, again", f"{first:.2f} s, {again:.2f} s")
        row(f"Largest process, {flow}", f"{peak[0] / 1e6:.0f} MB")
        _cancel(client)


def _slowest(hub, title, action, target):
    answers = []
    slowest = max(timed(lambda: answers.append(action())) for _ in range(_RUNS))
    assert all(answers)
    ((stored,),) = hub.sql("SELECT sum(events) FROM order_blocks")
    row(f"{title}, {stored:,} stored, slowest of {_RUNS}", f"{slowest * 1000:.0f} ms", target)
