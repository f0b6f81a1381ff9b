"""Holds what all generated order data shares: invented codes, prices, hours, and the message."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain, islice

import orjson
from stdnum.iso7064 import mod_97_10

from app.iso20022 import values
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.write.compose import Json, New, Piece, compose, report_header
from app.iso20022.write.writer import Syntax
from app.reference.codes import isin_check_digit

# Trading opens at 08:00 UTC and lasts for eight hours. Both values are in nanoseconds.
OPENING = 8 * 3600 * values.SECOND
SESSION = 8 * 3600 * values.SECOND
_BATCH = 1000


def isin_of(number: int) -> str:
    """Returns a valid ISIN for a number. No country has the prefix XX, so it is never real."""
    stem = f"XXDEMO{number:05}"
    return stem + isin_check_digit(stem + "0")


def lei_of(number: int) -> str:
    """Returns an invented legal entity identifier (LEI) with correct check digits."""
    stem = f"DEMO00FIRM{number:08}"
    return f"{stem}{mod_97_10.calc_check_digits(stem)}"


def usual_cents(instrument: int) -> int:
    """Returns the price around which an instrument trades, between 20 and 156 euros."""
    return 2000 + 1700 * (instrument % 9)


def euros(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02}"


def money(cents: int) -> Json:
    """Returns a price in euros, in the JSON form of the ISO 20022 messages."""
    return {"MntryVal": {"Amt": {"amt": euros(cents), "Ccy": "EUR"}}}


def order_book_message(
    entity: str,
    day: date,
    events: Iterable[Json],
    syntax: Syntax = "xml",
    *,
    report_size: int | None = None,
    name: str = "BOOK",
) -> Iterator[bytes]:
    """Yields the bytes of an order book message (auth.113) that holds the events.

    The events are split into reports of `report_size`, named `NAME-1`, `NAME-2` and so on. Without
    a size, they all go into one report.
    """
    records = map(orjson.dumps, events)

    def pieces() -> Iterator[Piece]:
        # The loop takes each report's first record, and `islice` takes the rest of that report.
        for number, first in enumerate(records, 1):
            yield New(f"{name}-{number}")
            report = chain([first], islice(records, report_size and report_size - 1))
            while batch := list(islice(report, _BATCH)):
                yield batch

    return compose(ORDER_BOOK, syntax, report_header(ORDER_BOOK, entity, day, day), pieces())
