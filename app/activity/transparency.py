"""Works out the transparency figures of RTS 1 and RTS 11 for one instrument and period.

The law sets an instrument's thresholds from three averages of its trading in the Union. The average
daily turnover gives the size from which an order is large in scale. The average value of
transactions gives the standard market size. The average daily number of transactions on the most
relevant market gives the liquidity band, which decides the tick size.

The figures are statutory only if they cover a finished calendar year and all trading in the Union.
For any other question the hub still answers, and lists why the figures are not statutory. Sums and
averages are exact fractions, and are rounded only for display.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.activity import thresholds
from app.activity.calendars import CalendarGuess, TradingCalendar, days_between
from app.activity.queries import ActivityFilter
from app.activity.relevant_market import (
    Basis,
    RelevantMarket,
    Turnover,
    busiest,
    first_market,
    in_force_from,
    most_relevant_markets,
)
from app.activity.schemas import FIGURES, Figures
from app.activity.tables import records
from app.activity.venue_days import is_in_union, is_union_venue, venue_days
from app.database.reference import listings
from app.iso20022.values import DAY, EXACT, plain, rounded, start_of, utc_day
from app.reference.data import Reference
from app.settings import Settings
from app.web.requests.parameters import Period
from app.web.responses.paging import Row, matching


class VenueInput(Figures):
    venue: str
    days_reported: int
    days_suspended: int
    in_union: bool = Field(description="Trading elsewhere enters no figure.")


class DayInput(BaseModel):
    day: date
    turnover: str = Field(description="Across all venues in the Union.")
    counted: bool = Field(description="The most relevant market reported it, unsuspended.")


class Transparency(BaseModel):
    """Amounts are in EUR. A threshold is null where the type or liquidity it needs is unknown."""

    isin: str
    instrument_type: str | None
    liquid: bool | None
    most_relevant_market: str | None = Field(
        description="For a calendar year, the one that follows from it. Else that at the end."
    )
    most_relevant_market_basis: Basis
    most_relevant_market_reason: str
    counted_market: str | None = Field(
        description="Whose days and transactions are counted: the most relevant market or, if that "
        "has no record here, the busiest venue."
    )
    trading_days: int = Field(description="What the daily averages are divided by.")
    average_daily_turnover: str | None
    average_value_of_transactions: str | None
    average_daily_number_of_transactions: str | None
    large_in_scale_threshold: str | None
    standard_market_size: str | None
    liquidity_band: int | None
    venues: list[VenueInput]
    days: list[DayInput]
    scope_hides_venues: bool = Field(description="The hub has records that are not counted here.")
    records_not_in_eur: int = Field(description="Left out of every figure.")
    note: str | None
    first_day: date | None = Field(description="Of the period asked for, or else of the records.")
    last_day: date | None
    statutory: bool = Field(description="Calculated over the period and venues that the law sets.")
    not_statutory_because: list[str]
    applies_from: date | None = Field(description="For statutory figures: RTS 1, Article 17(2).")
    applies_until: date | None
    lacks: list[str] = Field(description="Data that the figures need and the hub does not have.")
    calendar_guess: CalendarGuess


class _FirstTrading(NamedTuple):
    """The day on which an instrument was first traded, and the first market that reported it."""

    day: date
    market: str | None
    # True if ESMA's files give the day. Otherwise it is only the day of the hub's first record.
    is_known: bool


def calendar_year(year: int) -> Period:
    return Period(start_of(date(year, 1, 1)), start_of(date(year, 12, 31)) + DAY - 1)


def _sum(rows: list[Row], figure: str) -> Fraction:
    return sum((Fraction(getattr(row, figure)) for row in rows), Fraction())


def _decimal(figure: Fraction) -> Decimal:
    return EXACT.divide(figure.numerator, figure.denominator)


def _text(figure: Fraction | int | None) -> str | None:
    """Writes a figure with at most five decimal places."""
    return None if figure is None else plain(rounded(_decimal(Fraction(figure)), 40, 5))


def _grouped(rows: list[Row], name: str) -> dict[Any, list[Row]]:
    """Groups the rows by the column `name`, in the order of its values."""
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: getattr(row, name)):
        groups[getattr(row, name)].append(row)
    return groups


def _first_trading(connection: sa.Connection, caller: Caller, isin: str) -> _FirstTrading | None:
    """Finds when and where the instrument was first traded, or returns None if that is unknown.

    The market is chosen among the venues that have reported the instrument.
    """
    reference = caller.reference
    query = sa.select(sa.func.min(records.c.day), records.c.venue).group_by(records.c.venue)
    seen = connection.execute(query.where(*ActivityFilter(Period(), isin=isin).current(caller)))
    firsts = sorted((day, venue) for day, venue in seen if is_union_venue(venue, reference))
    market = first_market(firsts, reference)
    if known := reference.first_traded(isin):
        firsts.append(known)
    return _FirstTrading(min(firsts)[0], market, known is not None) if firsts else None


def _market_of_period(
    connection: sa.Connection, caller: Caller, isin: str, period: Period
) -> RelevantMarket:
    """Returns the market that follows from a calendar year, or that at another period's end."""
    today = datetime.now(UTC).date()
    if year := _whole_year(period):
        day = in_force_from(year)
    else:
        day = today if period.end is None else min(today, utc_day(period.end))
    scope = [caller.reads(records.c.entity)] if day > today else []
    return most_relevant_markets(connection, caller.reference, [isin], day, *scope)[isin]


def _stand_in(
    unknown: RelevantMarket, first_reporter: str | None, leader: Turnover | None
) -> RelevantMarket:
    """Returns a venue to use in place of an unknown market, because the averages need one."""
    if first_reporter:
        reason = f"{unknown.reason} The first market that reported the instrument stands in."
        return RelevantMarket(first_reporter, "first_report", reason)
    if leader:
        reason = f"{unknown.reason} The venue with the highest turnover in this period stands in."
        return RelevantMarket(leader.venue, "period", reason)
    return unknown


def _last_admitted(
    connection: sa.Connection, reference: Reference, isin: str, market: str | None
) -> date:
    """Returns the day on which the instrument left the last of the Union's venues.

    See RTS 1, Article 7(4)(b). It returns `date.max` if ESMA's files show no such day.
    """
    query = sa.select(listings.c.mic, listings.c.terminated).filter_by(isin=isin, cancelled=False)
    ends = {
        mic: terminated.astimezone(UTC).date() if terminated else date.max
        for mic, terminated in connection.execute(query)
        if is_union_venue(mic, reference)
    }
    # Files that do not name the most relevant market are incomplete, so they prove no end.
    return max(ends.values()) if market in ends else date.max


def _days_reported(
    connection: sa.Connection, caller: Caller, entity: str | None, period: Period, market: str
) -> set[date]:
    """Returns the days on which the market reported any instrument.

    A day without a trade in the instrument asked for is a trading day all the same.
    """
    delivered = ActivityFilter(period, market).delivered_days(caller, entity)
    return set(connection.scalars(delivered))


def _whole_year(period: Period) -> int | None:
    """Returns the year if the period is exactly one calendar year, or else None."""
    year = None if period.start is None else utc_day(period.start).year
    return year if year and period.whole_days == calendar_year(year) else None


def _true_statements(*statements: tuple[object, str]) -> list[str]:
    """Returns the text of each pair whose condition is true."""
    return [text for holds, text in statements if holds]


def _averages(
    rows: list[Row], market: str | None, trading_days: int
) -> tuple[Fraction | None, Fraction | None, Fraction | None]:
    """Returns the daily turnover, the market's daily transactions, and the value of a transaction.

    An average is None if there is nothing to divide by.
    """
    daily_turnover = daily_count = value = None
    if trading_days:
        on_market = [row for row in rows if row.venue == market]
        daily_turnover = _sum(rows, "turnover") / trading_days
        daily_count = _sum(on_market, "transactions_excluding_waivers") / trading_days
    if count := _sum(rows, "transactions_excluding_large_in_scale"):
        value = _sum(rows, "turnover_excluding_large_in_scale") / count
    return daily_turnover, daily_count, value


def transparency(
    connection: sa.Connection,
    settings: Settings,
    caller: Caller,
    entity: str | None,
    activity_filter: ActivityFilter,
    *,
    by_law: bool,
) -> Transparency:
    """Returns the figures for the filter's instrument and period, with their inputs and limits.

    With `by_law`, an instrument that was first traded in December of the year or later is treated
    as the law says: the figures that its authority must estimate are left out.
    """
    assert activity_filter.isin
    reference, year = caller.reference, _whole_year(activity_filter.period)
    query = sa.select(venue_days(reference, *activity_filter.current(caller, entity)))
    reported = connection.execute(query).all()
    in_eur = [row for row in reported if row.currency == "EUR"]
    in_union = [row for row in reported if is_in_union(row.venue, row.entity, reference)]
    rows = [row for row in in_union if row.currency == "EUR"]
    unconverted = any(row.turnover for row in in_union if row.currency != "EUR")
    by_venue = _grouped(rows, "venue")
    turnovers = (
        Turnover(
            venue,
            _decimal(_sum(group, "turnover_excluding_waivers")),
            _decimal(_sum(group, "turnover")),
        )
        for venue, group in by_venue.items()
    )
    leader = busiest(turnovers, reference)
    listing = _first_trading(connection, caller, activity_filter.isin)
    is_new = bool(year and listing and listing.day >= date(year, 12, 1))
    # RTS 1, Article 11(3) and RTS 11, Article 3(3) draw their line at four weeks.
    is_newest = bool(year and listing and listing.day >= date(year, 12, 4))
    relevant = _market_of_period(connection, caller, activity_filter.isin, activity_filter.period)
    if not relevant.mic:
        relevant = _stand_in(relevant, listing.market if listing and is_new else None, leader)
    market = relevant.mic
    if all(row.venue != market for row in reported):
        market = leader.venue if leader else None

    # The trading days are those on which the most relevant market reported, while the instrument
    # was admitted. Days on which it was suspended there, or not reported in EUR, are left out.
    on_market = [row for row in reported if row.venue == market]
    suspended = {row.day for row in on_market if row.suspended}
    delivered = (
        _days_reported(connection, caller, entity, activity_filter.period, market) if market else ()
    )
    admitted = listing.day if listing and listing.is_known else date.min
    traded = (row.day for row in rows if row.turnover and is_union_venue(row.venue, reference))
    until = max([_last_admitted(connection, reference, activity_filter.isin, market), *traded])
    unusable = suspended | {row.day for row in on_market if row.currency != "EUR"}
    days = {day for day in delivered if admitted <= day <= until} - unusable
    counted = [row for row in rows if row.day not in suspended]
    daily_turnover, daily_count, value = _averages(counted, market, len(days))
    if by_law and is_new:
        daily_turnover = None
    if by_law and is_newest:
        value = daily_count = None

    # The rest of the answer says how far the figures can be relied on.
    spanned = {*delivered, *(row.day for row in reported)}
    start, end = activity_filter.period
    first = min(spanned, default=None) if start is None else utc_day(start)
    last = max(spanned, default=None) if end is None else utc_day(end)
    undelivered, calendar_guess = 0, None
    if market and first and last:
        calendar = TradingCalendar(market, reference, settings.trading_calendars)
        calendar_guess = calendar.guess(max(first, admitted))
        expected = days_between(max(first, admitted), min(last, until))
        undelivered = sum(calendar.is_open(day) and day not in delivered for day in expected)
    hides_venues = _hides_venues(connection, caller, activity_filter, reported)
    not_statutory = _true_statements(
        (not year, "The period is not one calendar year (RTS 1, Article 7(4)(b)): give `year`."),
        (year and year >= datetime.now(UTC).year, "The year has not ended."),
        (
            activity_filter.venue or entity,
            "`venue` or `entity` leaves out other trading in the Union.",
        ),
        (hides_venues, "The hub has records that this key may not read."),
        (not rows, "The hub has no record of trading in the Union in this period."),
        (rows and not market, "No trading venue has reported, so its trading days are unknown."),
        (
            leader and leader.outside_waivers <= 0,
            "No trading venue has turnover outside the waivers, so RTS 1, Article 4(3) gives no "
            "market.",
        ),
        (
            market and market != relevant.mic,
            f"There is no record here from {relevant.mic}, the most relevant market, so the days "
            f"and transactions of {market} are counted.",
        ),
        (unconverted, "Trading in the Union that was not reported in EUR is left out."),
        (
            is_new,
            "It was first traded after November of that year, so its first market and its "
            "authority's estimates apply (RTS 1, Articles 4(4), 4(5) and 7(6)).",
        ),
    )
    lacks = _true_statements(
        (undelivered, f"Reports from {market} for {undelivered} of its trading days."),
        (len(in_union) > len(rows), "Turnover in EUR for some records."),
        (rows and not market, "A report from a trading venue in the Union."),
        (
            is_new and listing and not listing.is_known,
            "The day of first trading: that of the hub's first record is taken for it.",
        ),
        (
            days and listing and not listing.is_known and min(days) < listing.day,
            "The day of first trading: days before the hub's first record are counted too.",
        ),
    )
    in_force = None if not_statutory else year
    _, kind, liquid, _ = reference.instruments.get(activity_filter.isin, (None,) * 4)
    # A market that runs only periodic auctions gives the lowest band, whatever the number of
    # transactions (RTS 11, Article 2(2)).
    only_auctions = any(
        market in reference.with_segments(venue) for venue in settings.periodic_auction_venues
    )
    return Transparency(
        isin=activity_filter.isin,
        instrument_type=kind,
        liquid=liquid,
        most_relevant_market=relevant.mic,
        most_relevant_market_basis=relevant.basis,
        most_relevant_market_reason=relevant.reason,
        counted_market=market,
        trading_days=len(days),
        average_daily_turnover=_text(daily_turnover),
        average_value_of_transactions=_text(value),
        average_daily_number_of_transactions=_text(daily_count),
        large_in_scale_threshold=_text(thresholds.large_in_scale(kind, daily_turnover)),
        standard_market_size=_text(thresholds.standard_market_size(kind, liquid, value)),
        liquidity_band=thresholds.liquidity_band(
            kind, Fraction() if only_auctions else daily_count
        ),
        venues=[
            VenueInput(
                venue=venue,
                days_reported=len({row.day for row in group}),
                days_suspended=sum(row.suspended for row in group),
                in_union=venue in by_venue,
                **{figure: plain(_decimal(_sum(group, figure))) for figure in FIGURES},
            )
            for venue, group in _grouped(in_eur, "venue").items()
        ],
        days=[
            DayInput(
                day=day, turnover=plain(_decimal(_sum(group, "turnover"))), counted=day in days
            )
            for day, group in _grouped(rows, "day").items()
        ],
        scope_hides_venues=hides_venues,
        records_not_in_eur=len(reported) - len(in_eur),
        note=None if in_eur else "No auth.040 record in EUR matches this instrument and period.",
        first_day=first,
        last_day=last,
        statutory=not not_statutory,
        not_statutory_because=not_statutory,
        applies_from=in_force_from(in_force) if in_force else None,
        applies_until=in_force_from(in_force + 1) - timedelta(1) if in_force else None,
        lacks=lacks,
        calendar_guess=calendar_guess,
    )


def _hides_venues(
    connection: sa.Connection, caller: Caller, activity_filter: ActivityFilter, seen: Sequence[Row]
) -> bool:
    """Tells whether records outside the caller's scope cover trading that `seen` does not.

    The caller learns only that there is more, and never whose it is or how much.
    """
    others = venue_days(
        caller.reference,
        ~caller.reads(records.c.entity),
        *matching(records, isin=activity_filter.isin, venue=activity_filter.venue),
        *activity_filter.period.holds_day(records.c.day),
    )
    hidden = connection.execute(sa.select(others.c.venue, others.c.day, others.c.reporter))
    return bool(
        {tuple(row) for row in hidden} - {(row.venue, row.day, row.reporter) for row in seen}
    )
