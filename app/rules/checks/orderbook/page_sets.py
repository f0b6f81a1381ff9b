"""The rules on a page in relation to the other pages of its set.

A large order book may be sent as several numbered messages, called *pages*. They form a *page set*,
and wait until all have come. The hub then applies the whole set, or none of it.

`app.orderbook.ingest.page_sets` calls these rules. Some of them test nothing: they only word the
finding for a condition that the caller has already detected.
"""

import uuid
from typing import Protocol

from app.rules import sources
from app.rules.engine.declaration import Breach, Verdict, rule

PAGE_NUMBER = "/Document/OrdrBookRpt/RptHdr/MsgPgntn/PgNb"


class Numbered(Protocol):
    """What these rules need to know of a page: its number, and whether it is marked as the last."""

    @property
    def number(self) -> int: ...

    @property
    def is_last(self) -> bool: ...


def _conflict_with_waiting_page(page: Numbered, waiting: Numbered, message: str) -> Breach:
    """Returns a breach that adds to `message` how the sender can settle the conflict."""
    return Breach(
        (
            f"{message}. The set may now mix two versions. The hub will not apply it until "
            f"you send the waiting page {waiting.number} again. To send a new version "
            "instead, give up the page set first."
        ),
        str(page.number),
    )


@rule(
    "OBK-030",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="If a page with the same number is already waiting in the page set, the new page must "
    "have the same content and the same replace option.",
    remedy="To keep the waiting page, send it again with its original replace option. To change "
    "it, give up the page set and send all its pages again.",
)
def page_conflict(page: Numbered, waiting: Numbered, set_id: uuid.UUID) -> Verdict:
    """Refuses a page that has the number of a waiting one. The caller knows that they differ."""
    if page.number != waiting.number:
        return None
    message = f"Another page {page.number} is waiting in the page set {set_id}"
    return _conflict_with_waiting_page(page, waiting, message)


@rule(
    "HUB-009",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="No page may have a higher number than the page that is marked as the last.",
    remedy="Mark only the page with the highest number as the last. If a waiting page is wrong, "
    "give up the page set and send all its pages again.",
)
def page_after_last(page: Numbered, highest: Numbered, set_id: uuid.UUID) -> Verdict:
    """Checks a page against `highest`, the waiting page with the highest number."""
    other = f"page {highest.number} is"
    if highest.is_last and page.number > highest.number:
        message = f"This is page {page.number}, but {other} the last of"
    elif page.is_last and page.number < highest.number:
        message = f"Page {page.number} is marked as the last, but {other} waiting in"
    else:
        return None
    return _conflict_with_waiting_page(page, highest, f"{message} the page set {set_id}")


@rule(
    "OBK-031",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A page must not be a copy of a page from a completed page set whose reports are still "
    "active.",
    remedy="To correct the order book, send all its pages with replace=true, and with a new "
    "name in the parameter page_set.",
)
def page_applied(copied_set: uuid.UUID, page: Numbered) -> Verdict:
    return Breach(
        f"This is a copy of a page that was applied with the page set {copied_set}, whose reports "
        "are active. If it is part of a correction, send all pages under a new page_set name.",
        str(page.number),
    )


@rule(
    "OBK-032",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A page must not belong to a page set that was given up before it was complete.",
    remedy="Send all the pages of the set again.",
)
def set_given_up(set_id: uuid.UUID) -> Verdict:
    return f"The page set {set_id} was given up."


@rule(
    "OBK-033",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="If one page of a set cannot be applied to your existing reports, the hub rejects "
    "all the pages. For example, a page may cancel a report that is not active.",
    remedy="Correct the page that the finding names, and send all the pages again.",
)
def set_rejected(culprit: int, set_id: uuid.UUID) -> Verdict:
    """Words the finding for the other pages of a set in which page `culprit` was rejected."""
    return f"Page {culprit} of the page set {set_id} was rejected."
