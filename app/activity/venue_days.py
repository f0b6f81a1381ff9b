"""Chooses which daily totals count, and finds an instrument's most relevant market from them.

Several entities may report the same venue's day, so adding up all records would count that trading
more than once. The most relevant market in terms of liquidity (RTS 1, Article 4) is the trading
venue in the Union where the instrument has the highest turnover.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, distinct_on

from app.activity.tables import records
from app.reference.data import Reference

# MiFIR's "Union" takes in Iceland, Liechtenstein and Norway, by the EEA Agreement.
_EU = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK"
EEA = frozenset({*_EU.split(), "IS", "LI", "NO"})


def venue_days(reference: Reference, *conditions: sa.ColumnElement[bool]) -> sa.Subquery:
    """Returns a subquery of the current records that meet the conditions and that count.

    If several entities report a venue's day, the record that was received last counts.

    Trading outside a venue, including that of a systematic internaliser, is different. Each APA (a
    firm that publishes such trades) reports its own share, so the records of all of them count. A
    consolidated tape provider repeats those shares, so its record counts only if there is no other.

    The column `reporter` holds the entity for such a share, and is empty for any other record.
    """
    off_venue = sa.literal(sorted(reference.non_venues), ARRAY(sa.Text))
    is_shared = records.c.venue == sa.any_(off_venue)
    is_copy = is_shared & records.c.entity.startswith("CTPS:")
    day = (records.c.isin, records.c.venue, records.c.day)
    current = records.c.position.is_not(None), records.c.superseded_position.is_(None)
    candidates = sa.select(
        *(column for column in records.c if column.name != "body"),
        sa.case((is_shared & ~is_copy, records.c.entity), else_="").label("reporter"),
        (~is_copy | sa.func.bool_and(is_copy).over(partition_by=day)).label("stands"),
    )
    rows = candidates.where(*current, *conditions).subquery()
    key = (rows.c.isin, rows.c.venue, rows.c.day, rows.c.reporter)
    query = sa.select(rows).where(rows.c.stands).ext(distinct_on(*key))
    return query.order_by(*key, rows.c.submission.desc()).subquery()


def is_union_venue(venue: str, reference: Reference) -> bool:
    """Tells whether the MIC is that of a trading venue in the EEA."""
    return venue not in reference.non_venues and reference.country_of(venue) in EEA


def is_in_union(venue: str, entity: str, reference: Reference) -> bool:
    """Tells whether a record's trading took place in the EEA.

    For a code that has no country, such as XOFF, the reporting entity's country decides. If that is
    unknown too, the trading counts as in the EEA.
    """
    country = reference.country_of(venue) or reference.country_of(entity)
    return country is None or country in EEA


def most_relevant(turnovers: Iterable[tuple[str, Decimal]], reference: Reference) -> str | None:
    """Returns the Union's trading venue with the highest turnover, or None (RTS 1, Article 4).

    Each pair is a MIC and its turnover outside the waivers. In a tie, the first MIC in alphabetical
    order wins.
    """
    venues = ((-turnover, mic) for mic, turnover in turnovers if is_union_venue(mic, reference))
    return min(venues, default=(0, None))[1]


def in_force_from(year: int) -> date:
    """Returns the day from which a year's figures apply: the first Monday of the next April.

    See RTS 1, Article 17(2).
    """
    april = date(year + 1, 4, 1)
    return april + timedelta(-april.weekday() % 7)


def year_in_force(today: date) -> int:
    """Returns the year whose figures apply on this day."""
    return today.year - (1 if today >= in_force_from(today.year - 1) else 2)


def calculated_markets(
    connection: sa.Connection, reference: Reference, isins: list[str], year: int
) -> dict[str, str | None]:
    """Returns each instrument's most relevant market, from that year's turnover in EUR.

    It leaves out an instrument unless it is known to have traded before December of that year (RTS
    1, Article 4(5)). The value is None if no trading venue in the Union reported it that year.
    """
    among = records.c.isin == sa.any_(sa.literal(isins, ARRAY(sa.Text)))
    in_year = records.c.day.between(date(year, 1, 1), date(year, 12, 31))
    days = venue_days(reference, among, in_year, records.c.currency == "EUR")
    totals = sa.select(days.c.isin, days.c.venue, sa.func.sum(days.c.turnover_excluding_waivers))
    by_isin: dict[str, list[tuple[str, Decimal]]] = defaultdict(list)
    for isin, venue, turnover in connection.execute(totals.group_by(days.c.isin, days.c.venue)):
        by_isin[isin].append((venue, turnover))
    current = records.c.position.is_not(None), records.c.superseded_position.is_(None)
    earlier = records.c.day.between(date(year - 1, 12, 1), date(year, 11, 30))
    older = connection.scalars(sa.select(records.c.isin).where(among, earlier, *current).distinct())
    known = {isin: first.day for isin in isins if (first := reference.first_traded(isin))}
    listed = {*older, *(isin for isin, day in known.items() if day < date(year, 12, 1))}
    return {isin: most_relevant(by_isin[isin], reference) for isin in listed}
