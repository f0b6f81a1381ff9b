"""Finds, for the reconciliation, the days for which a venue has sent no daily totals (auth.040).

A trading venue owes totals for each of its trading days, and for any other day on which it traded.
The setting `deliveries_from` excuses earlier trading days on which no trade is known.
Trading outside venues has no calendar, so it normally owes them only for days with trades.
"""

from collections.abc import Iterable
from datetime import date

from pydantic import BaseModel, Field

from app.activity.calendars import CalendarGuess, TradingCalendar, days_between, first_due_day
from app.activity.queries import ActivityFilter
from app.iso20022.values import utc_day
from app.reference.data import Reference
from app.settings import Settings


class MissingReports(BaseModel):
    venue: str | None = Field(description="Null if the hub knows of no venue to expect one from.")
    days: list[date]
    calendar_guess: CalendarGuess


def missing_reports(
    settings: Settings,
    reference: Reference,
    wanted: ActivityFilter,
    keyed_entities: Iterable[str],
    *,
    reported: set[tuple[date, str]],
    traded: set[tuple[date, str]],
    delivered: set[tuple[date, str]],
) -> list[MissingReports]:
    """Returns the days without totals, for each venue that has any.

    The last three arguments are sets of (day, venue). `reported` has totals for the instruments
    that were asked about, and `traded` has trades in them. `delivered` has totals for any
    instrument. That is enough on a day without trades, because an instrument that did not trade
    needs no record.
    """
    seen = reported | traded
    venues, days = {venue for _, venue in seen}, {day for day, _ in seen}
    # The tape gives every systematic internaliser as SINT, but auth.040 names each by its MIC.
    reported = reported | {(day, "SINT") for day, mic in reported if mic in reference.internalisers}
    reported |= delivered - traded
    start, end = wanted.period
    if start is not None and end is not None:
        days.update(days_between(utc_day(start), utc_day(end)))
    if wanted.venue:
        venues.add(wanted.venue)
    elif not wanted.isin:
        # A key says that a venue should report, but not which instruments or segments.
        venues |= {
            name
            for name in keyed_entities
            if name in reference.markets
            and name not in reference.non_venues
            and venues.isdisjoint(reference.with_segments(name))
        }
    has_venue, sorted_days = bool(venues - reference.non_venues), sorted(days)

    def missing(venue: str | None) -> MissingReports:
        calendar = TradingCalendar(venue, reference, settings.trading_calendars)
        # Off-venue trading has no calendar: a day with no record may have had no trade. The
        # calendar is used for it only if the answer is about no trading venue at all.
        is_daily = venue not in reference.non_venues or not has_venue
        start = first_due_day(venue or "", reference, settings.deliveries_from)
        trading_days = {d for d in sorted_days if is_daily and d >= start and calendar.is_open(d)}
        due = (d for d in sorted_days if (d, venue) in traded or d in trading_days)
        lacking = [day for day in due if (day, venue) not in reported]
        guess = calendar.guess(lacking[0]) if lacking and is_daily else None
        return MissingReports(venue=venue, days=lacking, calendar_guess=guess)

    by_venue = map(missing, sorted(venues)) if venues else [missing(None)]
    return [entry for entry in by_venue if entry.days]
