"""Searches and describes the instruments in the reference data.

They come from two tables. `listings` holds ESMA's files, with a row for each instrument at each
venue. `instruments` holds the operator's own list, which can set an instrument's type, liquidity
and most relevant market. An instrument is known if either table has it.
"""

from collections import defaultdict
from datetime import UTC, date, datetime
from typing import Annotated

import sqlalchemy as sa
from fastapi import Query
from pydantic import BaseModel, Field

from app.activity.relevant_market import Basis, RelevantMarket, most_relevant_markets
from app.database.reference import instruments, listings
from app.reference.data import Instrument, InstrumentType, Reference
from app.reference.firds import searchable
from app.web.responses.paging import (
    Answer,
    NotedListing,
    Paging,
    Row,
    answered,
    decode_cursor,
    page_from,
)

Search = Annotated[
    str | None,
    Query(
        min_length=1,
        max_length=350,
        description="Part of an ISIN, or words of a name, in any case.",
    ),
]


class InstrumentVenue(BaseModel):
    mic: str
    first_traded: datetime | None
    terminated: datetime | None = Field(description="When trading there ended, or will end.")
    active: bool = Field(description="Trading there has begun, and has not ended.")
    as_of: date = Field(description="The day of ESMA's file that says so.")


class KnownInstrument(BaseModel):
    isin: str
    name: str | None
    cfi: str | None
    type: InstrumentType = Field(description="The operator's, or else by the CFI code.")
    currency: str | None
    issuer: str | None
    liquid: bool | None = Field(description="As the operator loaded it.")
    most_relevant_market: str | None = Field(description="Today's (RTS 1, Article 4).")
    most_relevant_market_basis: Basis
    most_relevant_market_reason: str
    active: bool | None = Field(
        description="Whether any of `venues` is active; null if ESMA's files name none."
    )
    venues: list[InstrumentVenue] = Field(description="Those in the files that were loaded.")


class InstrumentList(Answer[KnownInstrument]):
    pass


def search_instruments(
    connection: sa.Connection,
    reference: Reference,
    text: str | None,
    isin: str | None,
    paging: Paging,
) -> NotedListing[KnownInstrument]:
    """Returns a page of the instruments that match `text` and `isin`, in order of ISIN.

    `text` matches a part of the ISIN, or a name that contains every word of it.
    """
    (after,) = decode_cursor(paging.cursor, str) if paging.cursor else ("",)
    isins = list(connection.scalars(_matching_isins(text, isin, after, paging.limit + 1)))
    among = listings.c.isin == sa.any_(sa.literal(isins, sa.ARRAY(sa.Text)))
    query = sa.select(listings).where(among, ~listings.c.cancelled).order_by(listings.c.mic)
    by_isin: dict[str, list[Row]] = defaultdict(list)
    for row in connection.execute(query):
        by_isin[row.isin].append(row)
    known, now = reference.instruments, datetime.now(UTC)
    markets = most_relevant_markets(connection, reference, isins, now.date())
    items = (
        ((code,), _instrument(code, known.get(code), by_isin[code], markets[code], now))
        for code in isins
    )
    return answered(page_from(items, paging), "No instrument in the loaded files matches.")


def count_instruments(connection: sa.Connection) -> int:
    listed = sa.select(listings.c.isin).where(~listings.c.cancelled)
    both = sa.union(listed, sa.select(instruments.c.isin)).subquery()
    return connection.scalar(sa.select(sa.func.count()).select_from(both)) or 0


def _matching_isins(text: str | None, isin: str | None, after: str, most: int) -> sa.Select[str]:
    """Returns a query for the first `most` matching ISINs after `after`, from both tables."""

    def first_of(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> sa.Select[str]:
        query = sa.select(table.c.isin).distinct().where(table.c.isin > after, *conditions)
        return (query.filter_by(isin=isin) if isin else query).order_by(table.c.isin).limit(most)

    part = searchable(text or "")
    words = (listings.c.searched_name.contains(word, autoescape=True) for word in part.split())
    in_name = sa.and_(sa.true(), *words)
    in_isin = listings.c.isin.contains(part.upper(), autoescape=True)
    both = sa.union(
        first_of(listings, ~listings.c.cancelled, in_name | in_isin),
        first_of(instruments, instruments.c.isin.contains(part.upper(), autoescape=True)),
    ).subquery()
    return sa.select(both.c.isin).order_by(both.c.isin).limit(most)


def _instrument(
    isin: str,
    known: Instrument | None,
    listing_rows: list[Row],
    market: RelevantMarket,
    now: datetime,
) -> KnownInstrument:
    """Describes an instrument. Its name and other details come from its latest listing."""
    latest = max(listing_rows, key=lambda row: (row.published, row.version), default=None)
    venues = [
        InstrumentVenue(
            mic=row.mic,
            first_traded=row.first_traded,
            terminated=row.terminated,
            active=(not row.first_traded or row.first_traded <= now)
            and (not row.terminated or row.terminated > now),
            as_of=row.published,
        )
        for row in listing_rows
    ]
    known = known or Instrument(isin, latest.type if latest else "OTHR", None, None)
    return KnownInstrument(
        isin=isin,
        type=known.type,
        liquid=known.liquid,
        most_relevant_market=market.mic,
        most_relevant_market_basis=market.basis,
        most_relevant_market_reason=market.reason,
        name=latest.name if latest else None,
        cfi=latest.cfi if latest else None,
        currency=latest.currency if latest else None,
        issuer=latest.issuer if latest else None,
        active=any(venue.active for venue in venues) if venues else None,
        venues=venues,
    )
