"""Finds the page sets among the files of a run, and joins a set's pages into one message.

A large order-book message (auth.113) can be sent as several files, called pages. Each has a page
number in its header, and one is marked as the last. The pages of one message are a page set. The
hub lets them wait until the set is whole, and then accepts or rejects them together.

`mifir submit` finds the sets so that it can give each a name of its own. A dry run also joins the
pages (see `dry_run`).
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import orjson

from app.intake.files.unpack import read_chunks, unpack
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.items import Begin, Item, Limits, Open, Unit, Unreadable
from app.iso20022.model.validation import validate
from app.iso20022.read.reader import read_message
from app.iso20022.write.compose import Cancel, Json, New, Piece, compose
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.rules.checks.header import ReportHeader
from app.rules.engine.context import Context


class SetKey(NamedTuple):
    """What the pages of one set have in common."""

    entity: str | None
    starts: int | None
    ends: int | None
    isins: frozenset[str]


class Page(NamedTuple):
    """A file that is a page, with what its header says."""

    path: Path
    key: SetKey
    number: int
    is_last: bool
    header: Json


class Origin(NamedTuple):
    """Where a report of the joined message starts: its page, and the path and line in that page."""

    page: Page
    path: str
    line: int


@dataclass
class PageSet:
    """The pages of one set. The keys of `pages` are their indexes among the run's files."""

    key: SetKey
    pages: dict[int, Page] = field(default_factory=dict)


def is_whole(pages: Iterable[Page]) -> bool:
    """Tells whether there is a last page, and every page before it."""
    numbered = {(page.number, page.is_last) for page in pages}
    numbers = {number for number, _ in numbered}
    return any(
        is_last and number <= len(numbers) and numbers.issuperset(range(1, number))
        for number, is_last in numbered
    )


def page_sets(files: Sequence[Path]) -> list[PageSet]:
    """Groups the files that are pages into sets, and ignores other files.

    Once a set is whole, a further page with the same key starts a new set, as it does on the hub.
    """
    sets: list[PageSet] = []
    still_open: dict[SetKey, PageSet] = {}
    for file_index, path in enumerate(files):
        if page := read_page(path):
            if page.key not in still_open:
                sets.append(still_open.setdefault(page.key, PageSet(page.key)))
            pages = still_open[page.key].pages
            pages[file_index] = page
            if is_whole(pages.values()):
                del still_open[page.key]
    return sets


def read_page(path: Path) -> Page | None:
    """Reads the file's header, and returns the page, or None if the file is not a page.

    It also returns None if the header is faulty. The hub will then say what is wrong.
    """
    try:
        for item in _items(path):
            if isinstance(item, Begin) and item.definition is not ORDER_BOOK:
                break
            if isinstance(item, Unit) and item.parent:
                return _page(path, item) if item.element.tag == "RptHdr" else None
    except Unreadable:
        pass
    return None


def _page(path: Path, unit: Unit) -> Page | None:
    model, _ = validate(unit.element, unit.json, unit.faults)
    if model is None or model.pagination is None:
        return None
    context = Context(packaged(), CATALOGUE, time.time_ns())
    heading = ReportHeader(ORDER_BOOK, model, context).heading
    if not heading.page:
        return None
    key = SetKey(heading.entity, heading.starts, heading.ends, heading.isins)
    return Page(path, key, heading.page, heading.last_page, orjson.loads(unit.json))


def content(page: Page) -> Iterator[tuple[Unit, int]]:
    """Yields a page's report ids, cancellations and events, each with its report's first line."""
    line = 0
    for item in _items(page.path):
        if isinstance(item, Open) and item.element is ORDER_BOOK.report:
            line = item.line
        elif isinstance(item, Unit) and item.element.tag in ("RptId", "Cxl", "Ordr"):
            yield item, line


def joined(pages: Sequence[Page], origins: list[Origin]) -> Iterator[bytes]:
    """Yields a JSON message with the content of all the pages, which must be in order.

    The message is marked as a set of one page, so that the hub takes all of it or nothing. While it
    is being read, an `Origin` for each of its reports is appended to `origins`.
    """
    header = pages[0].header | {"MsgPgntn": {"PgNb": "1", "LastPgInd": True}}
    header.pop("NbRcrds", None)
    return compose(ORDER_BOOK, "json", header, _pieces(pages, origins))


def _pieces(pages: Sequence[Page], origins: list[Origin]) -> Iterator[Piece]:
    """Yields the pages' reports and events for `compose`, and appends to `origins`.

    If a page starts with the report that the page before it ended with, the two parts become one.
    """
    current: New | Cancel | None = None
    for page in pages:
        for index, (unit, line) in enumerate(content(page)):
            if unit.element is ORDER_BOOK.record:
                yield [unit.json.encode()]
                continue
            value, cancels = orjson.loads(unit.json), unit.element.tag == "Cxl"
            continues_report = (
                index == 0 and isinstance(current, New) and current.report_id == value
            )
            if not continues_report:
                current = Cancel(value["RptId"]) if cancels else New(value)
                origins.append(Origin(page, unit.path + ("/RptId" if cancels else ""), line))
                yield current


def _items(path: Path) -> Iterator[Item]:
    limits = Limits()
    with path.open("rb") as file:
        yield from read_message(unpack(read_chunks(file), limits), limits)
