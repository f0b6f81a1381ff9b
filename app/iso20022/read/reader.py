"""The entry point for reading: sees whether a message is XML or JSON, and starts that reader."""

from collections.abc import Generator, Iterator

from app.iso20022.definitions import DEFINITIONS
from app.iso20022.items import Item, Limits
from app.iso20022.read.bulk.splitter import Cutter
from app.iso20022.read.file_types import text_form
from app.iso20022.read.json_reader import JsonReader
from app.iso20022.read.json_scanner import Scanner
from app.iso20022.read.text_window import TextWindow, not_a_message
from app.iso20022.read.xml_reader import XmlReader
from app.process_pool import NO_POOL, ProcessPool

_SNIFFED_CHARACTERS = 4096


def read_message(
    chunks: Iterator[bytes], limits: Limits, *, runs: bool = False, pool: ProcessPool = NO_POOL
) -> Iterator[Item]:
    """Yields the items of the message whose bytes are in `chunks`, which must be unpacked.

    Each record is a `Unit`. With `runs`, the records of a large message come in bulk, as `Run`
    items, wherever that is possible. The models have not validated either of them yet. The
    children of `pool` help to find the runs, which does not change the items.

    Raises `Unreadable` at the point where the message cannot be followed any further.
    """
    window = TextWindow(chunks, limits.record_bytes)
    cutter = Cutter(window, limits, pool) if runs else None
    if pool.size:
        pool.share(*DEFINITIONS.values(), *(each.record for each in DEFINITIONS.values()))
    first = Scanner(window, limits).peek()
    if first == "<":
        yield from XmlReader(window, limits, cutter)
    elif first == "{":
        yield from JsonReader(window, limits, cutter)
    elif first == "[":
        raise not_a_message("a JSON array, where one object is expected")
    elif not first:
        raise not_a_message("empty")
    else:
        start = window.text[window.position : window.position + _SNIFFED_CHARACTERS]
        raise not_a_message(text_form(start))


def read_ahead(chunks: Iterator[bytes], limits: Limits, processes: int) -> Generator[Item]:
    """Yields the same items as `read_message` with runs, with the help of so many processes."""
    with ProcessPool(processes) as pool:
        yield from read_message(chunks, limits, runs=True, pool=pool)
