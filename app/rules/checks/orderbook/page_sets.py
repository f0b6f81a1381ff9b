"""The rules on a page among the others of its set."""

import uuid
from typing import Protocol

from app.rules import sources
from app.rules.engine.declaration import Breach, Verdict, rule

PAGE_NUMBER = "/Document/OrdrBookRpt/RptHdr/MsgPgntn/PgNb"


class Numbered(Protocol):
    @property
    def number(self) -> int: ...

    @property
    def is_last(self) -> bool: ...


def _disputing(page: Numbered, waiting: Numbered, message: str) -> Breach:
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
    if page.number != waiting.number:
        return None
    message = f"Another page {page.number} is waiting in the page set {set_id}"
    return _disputing(page, waiting, message)


@rule(
    "HUB-009",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="No page comes after the one marked as last.",
    remedy="Mark only the highest page as last, or give the set up and send it again.",
)
def page_after_last(page: Numbered, highest: Numbered, set_id: uuid.UUID) -> Verdict:
    other = f"page {highest.number} is"
    if highest.is_last and page.number > highest.number:
        message = f"This is page {page.number}, but {other} the last of"
    elif page.is_last and page.number < highest.number:
        message = f"Page {page.number} is marked as the last, but {other} waiting in"
    else:
        return None
    return _disputing(page, highest, f"{message} the page set {set_id}")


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
    return f"Page {culprit} of the page set {set_id} was rejected."
