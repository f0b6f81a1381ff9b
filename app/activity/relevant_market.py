"""Defines an instrument's most relevant market in terms of liquidity (RTS 1, Articles 4 and 17).

The tape, the transparency figures, requests and the list of instruments all take it from here. Only
a trading venue in the EEA qualifies. On a given day, the first of these that exists is the market:

1. The market that the operator loaded. This is the hub's policy, because the operator can copy what
   ESMA has published.
2. The venue with the highest turnover outside the waivers in the *year in force* (Article 4(1) to
   (3)). A year is in force from the first Monday of the next April (Article 17(2)). An instrument
   that was first traded in December of that year is left out (Article 4(5)).
3. The regulated market where the instrument was first traded or, if none trades it yet, the first
   other venue (Article 4(4)). This applies from the first day of trading (Article 4(6)).
4. The venue with the highest total turnover, if all of the year's trading used waivers. This is the
   hub's policy.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.activity.tables import records
from app.activity.venue_days import is_union_venue, venue_days
from app.database.reference import listings
from app.reference.data import Reference

# `most_relevant_markets` never gives the last two. They are for the transparency figures, which
# need a venue to stand in for an unknown market.
Basis = Literal[
    "loaded", "turnover", "first_trading", "total_turnover", "unknown", "first_report", "period"
]
IS_EQUITY_LISTING = ~listings.c.cancelled & listings.c.type.not_in(["BOND", "OTHR"])


class RelevantMarket(NamedTuple):
    """A market's MIC, or None if it is unknown, with the reason as a code and as a sentence."""

    mic: str | None
    basis: Basis
    reason: str


class Turnover(NamedTuple):
    venue: str
    outside_waivers: Decimal
    total: Decimal


def in_force_from(year: int) -> date:
    """Returns the day from which a year's figures apply: the first Monday of the next April."""
    april = date(year + 1, 4, 1)
    return april + timedelta(-april.weekday() % 7)


def year_in_force(day: date) -> int:
    """Returns the year whose figures apply on this day."""
    return day.year - (1 if day >= in_force_from(day.year - 1) else 2)


def most_relevant_markets(
    connection: sa.Connection,
    reference: Reference,
    isins: Sequence[str],
    day: date,
    *among_records: sa.ColumnElement[bool],
) -> dict[str, RelevantMarket]:
    """Returns each instrument's most relevant market on this day, and the reason.

    All daily totals count, whoever asks, because the market in force is public (Article 17(1)). For
    a day in the future, pass the caller's scope as `among_records`.
    """
    year = year_in_force(day)
    turnovers = _turnovers(connection, reference, isins, year, among_records)
    listed = _listings(connection, isins, day)
    return {isin: _choose(reference, isin, year, turnovers[isin], listed[isin]) for isin in isins}


def _choose(
    reference: Reference,
    isin: str,
    year: int,
    turnovers: list[Turnover],
    listed: list[tuple[date, str]],
) -> RelevantMarket:
    instrument = reference.instruments.get(isin)
    loaded = instrument.most_relevant_market if instrument else None
    if loaded and is_union_venue(loaded, reference):
        return RelevantMarket(loaded, "loaded", "The hub's operator loaded this market.")
    leader = busiest(turnovers, reference)
    if leader and leader.outside_waivers > 0:
        basis: Basis = "turnover"
        mic: str | None = leader.venue
        reason = f"It had the highest turnover outside the waivers in {year} (RTS 1, Article 4(1))."
    elif mic := first_market(listed, reference):
        basis = "first_trading"
        reason = (
            f"The hub has no turnover of {year} to decide by. So it takes the instrument's first "
            "market in ESMA's files (RTS 1, Article 4(4) and (5))."
        )
    elif leader and leader.total > 0:
        mic, basis = leader.venue, "total_turnover"
        reason = (
            f"It had the highest total turnover in {year}. No venue had any outside the waivers, "
            "so this is the hub's choice and not the law's."
        )
    else:
        basis = "unknown"
        reason = f"The hub has no turnover of {year} to decide by, and no first day of trading."
    if loaded:
        reason += f" The operator loaded {loaded}, which is not a trading venue in the EEA."
    return RelevantMarket(mic, basis, reason)


def busiest(turnovers: Iterable[Turnover], reference: Reference) -> Turnover | None:
    """Returns the EEA's trading venue with the highest turnover outside the waivers, or None.

    A tie goes to the higher total turnover, then to a regulated market, and last to the alphabet.
    """

    def rank(each: Turnover) -> tuple[Decimal, Decimal, bool, str]:
        is_other = each.venue not in reference.regulated_markets
        return each.outside_waivers.copy_negate(), each.total.copy_negate(), is_other, each.venue

    venues = (each for each in turnovers if is_union_venue(each.venue, reference))
    return min(venues, key=rank, default=None)


def first_market(starts: Iterable[tuple[date, str]], reference: Reference) -> str | None:
    """Returns the EEA's first regulated market or else its first other venue, or None.

    Each pair is the time at which trading began on a venue, and that venue's MIC.
    """
    venues = [mic for _, mic in sorted(starts) if is_union_venue(mic, reference)]
    return min(venues, key=lambda mic: mic not in reference.regulated_markets, default=None)


def _one_of(column: sa.ColumnElement[str], values: Iterable[str]) -> sa.ColumnElement[bool]:
    return column == sa.any_(sa.literal(list(values), ARRAY(sa.Text)))


def _turnovers(
    connection: sa.Connection,
    reference: Reference,
    isins: Sequence[str],
    year: int,
    among_records: Sequence[sa.ColumnElement[bool]],
) -> defaultdict[str, list[Turnover]]:
    """Returns each venue's turnover in EUR, for the instruments that traded before December."""
    december = date(year, 12, 1)
    in_year = records.c.day.between(date(year, 1, 1), date(year, 12, 31))
    wanted = _one_of(records.c.isin, isins), in_year, records.c.currency == "EUR"
    days = venue_days(reference, *wanted, *among_records)
    sums = sa.func.sum(days.c.turnover_excluding_waivers), sa.func.sum(days.c.turnover)
    key = days.c.isin, days.c.venue
    query = sa.select(*key, sa.func.min(days.c.day), *sums).group_by(*key)
    by_isin: defaultdict[str, list[Turnover]] = defaultdict(list)
    older = set()
    for isin, venue, first_day, *figures in connection.execute(query):
        by_isin[isin].append(Turnover(venue, *figures))
        first = reference.first_traded(isin)
        if (first and first.day < december) or (
            first_day < december and is_union_venue(venue, reference)
        ):
            older.add(isin)
    if doubtful := by_isin.keys() - older:
        # A record of an earlier year, or in another currency, shows earlier trading too.
        current = records.c.position.is_not(None), records.c.superseded_position.is_(None)
        earlier = sa.select(records.c.isin, records.c.venue).where(
            _one_of(records.c.isin, doubtful), records.c.day < december, *current, *among_records
        )
        rows = connection.execute(earlier.distinct())
        for isin in doubtful - {isin for isin, mic in rows if is_union_venue(mic, reference)}:
            del by_isin[isin]
    return by_isin


def end_of(day: date) -> datetime:
    return datetime.combine(day, time.max, UTC)


def _listings(
    connection: sa.Connection, isins: Sequence[str], day: date
) -> defaultdict[str, list[tuple[date, str]]]:
    """Returns when and where each equity had begun trading by this day, by ESMA's files."""
    begun = sa.select(listings.c.isin, listings.c.first_traded, listings.c.mic).where(
        _one_of(listings.c.isin, isins), IS_EQUITY_LISTING, listings.c.first_traded <= end_of(day)
    )
    by_isin = defaultdict(list)
    for isin, first_traded, mic in connection.execute(begun):
        by_isin[isin].append((first_traded, mic))
    return by_isin
