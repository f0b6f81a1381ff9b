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
        f"{message}. The set may now mix two versions, and will not close until you send the "
        f"waiting page {waiting.number} again. To send a new version, give the set up.",
        str(page.number),
    )


@rule(
    "OBK-030",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="A page does not differ, in content or in its replace option, from one that is waiting "
    "under the same number.",
    remedy="Send the waiting page again to confirm it, with replace as it was then; or give the "
    "set up and send all pages anew.",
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
    check="No page comes after the one marked as last.",
    remedy="Mark only the highest page as last, or give the set up and send it again.",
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
    check="A page is not a copy of an applied page, while the reports of that page's set are "
    "active.",
    remedy="To correct the book, send all of its pages under a new ?page_set=NAME.",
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
    check="The page's set has not been given up.",
    remedy="Send all of its pages again.",
)
def set_given_up(set_id: uuid.UUID) -> Verdict:
    return f"The page set {set_id} was given up."


@rule(
    "OBK-033",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="Every page of the set agrees with the ledger; a set applies whole or not at all.",
    remedy="Correct the page named, and send all pages again.",
)
def set_rejected(culprit: int, set_id: uuid.UUID) -> Verdict:
    """Words the finding for the other pages of a set in which page `culprit` was rejected."""
    return f"Page {culprit} of the page set {set_id} was rejected."
