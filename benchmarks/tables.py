"""A CSV export against the same events in XML: checked with no hub, and uploaded to one."""

import resource
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil

from app.intake.files.reading import read_file
from app.intake.files.unpack import read_chunks
from app.iso20022.items import Limits
from app.orderbook.export import OrderBookExport
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context
from app.rules.engine.outcome import Sink
from app.rules.fields import rts24
from app.tabular.fields.export_columns import ENTITY_NAME, REPORT_NAME, added_to_events
from app.web.responses.file_formats import csv_file
from benchmarks import files, measuring
from benchmarks.measuring import row, timed
from benchmarks.order_book import BULK
from benchmarks.validate import check


def tables(folder, events, repeats, with_large):
    for flow in ("uniform", "varied"):
        xml = files.message(folder, flow, events)
        rounds = [[_cost(file, events) for file in (xml, _csv(xml))] for _ in range(repeats)]
        for place, clock in enumerate(("on the clock", "of CPU")):
            as_xml, as_csv = (statistics.median(r[n][place] for r in rounds) for n in (0, 1))
            figure = f"{as_csv:.2f} s against {as_xml:.2f} s, {as_csv / as_xml:.2f} x"
            row(f"{events:,} {flow} events, CSV against XML, {clock}", figure, "1.0 x")
    for count in (events, events * 10) if with_large else (events,):
        file = _csv(files.message(folder, "varied", count))
        children = partial(psutil.Process().children, recursive=True)
        with measuring.peak_memory(children, 0.05) as peak:
            check(file, count)
        row(f"Largest process, {count:,} varied rows", f"{peak[0] / 1e6:.0f} MB", "300 MB")


def table_upload(hub, folder):
    client = hub.venue(files.VENUE)

    def seconds(file, report_id):
        taken = timed(partial(measuring.upload, client, file))
        client.cancel(files.VENUE, report_id).raise_for_status()
        return taken

    for flow in ("uniform", "varied"):
        xml = files.message(folder, flow, BULK)
        rounds = [(seconds(xml, "BOOK-1"), seconds(_csv(xml), "BOOK")) for _ in range(3)]
        as_xml, as_csv = map(statistics.median, zip(*rounds, strict=True))
        figure = f"{as_csv:.2f} s against {as_xml:.2f} s, {as_csv / as_xml:.2f} x"
        row(f"Upload to final status, {BULK:,} {flow} events, CSV against XML", figure, "1.0 x")


def _cost(file, events):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds = timed(partial(check, file, events))
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _csv(xml):
    """Written by a process of its own, whose memory no measured one inherits."""
    if not (file := xml.with_suffix(".csv")).exists():
        with (part := xml.with_suffix(".part")).open("wb") as target:
            subprocess.run([sys.executable, "-m", __name__, xml], stdout=target, check=True)
        part.rename(file)
    return file


class _Export(Sink):
    """Writes the rows that a hub would export, for a message of one report."""

    def __init__(self, target):
        self._target = target
        target.writelines(csv_file(OrderBookExport.columns, []))

    def write(self, batch, reports, records_so_far):
        batch.share(ENTITY_NAME, files.VENUE)
        batch.share(REPORT_NAME, "BOOK")
        fields = ENTITY_NAME, REPORT_NAME, *rts24.BY_NAME.values(), *added_to_events(is_typed=False)
        _, *rows = csv_file(OrderBookExport.columns, [list(batch.rows(*fields))])
        self._target.writelines(rows)


if __name__ == "__main__":
    with Path(sys.argv[1]).open("rb") as source:
        checker = Checker(
            Context(packaged(), CATALOGUE, time.time_ns()), _Export(sys.stdout.buffer)
        )
        checker.run(read_file(read_chunks(source), Limits(), runs=True))
