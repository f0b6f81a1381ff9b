"""The order-book messages that are measured, in each way that a venue might write them."""

import re
from contextlib import contextmanager
from datetime import date

from app.demo.order_flow import order_book_message
from benchmarks.resting_flow import RestingFlow
from benchmarks.varied_flow import UnsharedShapes, VariedFlow
from tests.support.order_flow import OrderFlow

DAY, VENUE = date(2026, 3, 2), "XETR"
FLOWS = {
    "uniform": lambda events: OrderFlow(VENUE, DAY, events, instruments=50, seed=1),
    "varied": lambda events: VariedFlow(VENUE, DAY, events, seed=1),
    "brief": lambda events: OrderFlow(VENUE, DAY, events, instruments=1, seed=1),
    "resting": lambda events: RestingFlow(VENUE, DAY, events, seed=1),
    "unshared": lambda events: UnsharedShapes(VENUE, DAY, events, seed=1),
}
_BETWEEN_TAGS = re.compile(rb"(?<=>)(?=<)")


def kept(file, chunks):
    """Writes `chunks()` unless an earlier run has left the file."""
    if not file.exists():
        with (partial := file.with_name(f"{file.name}.part")).open("wb") as target:
            target.writelines(chunks())
        partial.rename(file)
    return file


def message(folder, flow, events, syntax="xml"):
    return kept(
        folder / f"{flow}-{events}.{syntax}",
        lambda: order_book_message(VENUE, DAY, FLOWS[flow](events), syntax),
    )


def pretty_printed(xml):
    def lines():
        depth = 0
        for line in _lines(xml):
            for piece in _BETWEEN_TAGS.split(line.rstrip()):
                depth -= piece.startswith(b"</")
                yield b"%b%b\n" % (b"  " * depth, piece)
                depth += b"</" not in piece and not piece.startswith(b"<?")

    return kept(xml.with_suffix(".pretty.xml"), lines)


def prefixed(xml):
    def lines():
        for line in _lines(xml):
            tagged = line.replace(b"<", b"<ob:").replace(b"<ob:/", b"</ob:")
            yield line if line.startswith(b"<?") else tagged.replace(b" xmlns=", b" xmlns:ob=")

    return kept(xml.with_suffix(".prefixed.xml"), lines)


@contextmanager
def copy(xml, name, report_size):
    """The events of a one-report file, in reports and with order ids that begin with `name`."""

    def lines():
        own, count = name.encode(), 0
        for line in _lines(xml):
            if b"<Ordr>" in line:
                if count and not count % report_size:
                    report = b"%b-%d" % (own, count // report_size + 1)
                    yield b"</New></OrdrRpt><OrdrRpt><New><RptId>%b</RptId>\n" % report
                count += 1
            yield line.replace(b">BOOK-", b">%b-" % own).replace(b"<OrdrId>", b"<OrdrId>" + own)

    file = kept(xml.with_suffix(f".{name}.xml"), lines)
    try:
        yield file
    finally:
        file.unlink()


def _lines(file):
    with file.open("rb") as source:
        yield from source
