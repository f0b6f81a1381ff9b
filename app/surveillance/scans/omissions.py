"""Works out what a scan could not examine, so that "no alerts" never stands for "no data".

Everything here comes from what the scan's owner may know anyway: the selections that it reads, the
reference data and the public tape. Whether a venue outside its scope has delivered is never used.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from itertools import islice

import sqlalchemy as sa

from app.access.grants import span_of
from app.activity.calendars import TradingCalendar
from app.database.engine import run
from app.hub import Hub
from app.intake.tables import purged_records
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.values import start_of
from app.orderbook.analytics.sequence_gaps import GapSearch, SequenceGap
from app.orderbook.delivered_days import is_delivered
from app.orderbook.events.selection import Selection
from app.reference.data import Reference
from app.surveillance.market.day import MarketDay
from app.surveillance.scans.queries import counted
from app.surveillance.scans.schemas import Omission, OmissionReason
from app.surveillance.scans.unbroken_numbers import has_unbroken_numbers

_MOST_OF_A_REASON = 100
_MOST_GAPS_COUNTED = 10_000
_MORE = "Further entries with this reason are not listed. Scan a shorter period to see them."
# This gives the venues that list an instrument on a day, or published a trade in it on the tape.
_TRADED_AT = """
    SELECT mic, array_agg(isin) FROM (
        SELECT mic, isin FROM reference_listings
        WHERE isin = ANY(%(isins)s) AND NOT cancelled
          AND (first_traded::date <= %(day)s) IS NOT FALSE
          AND (terminated::date >= %(day)s) IS NOT FALSE
        UNION
        SELECT venue, isin FROM tape_trades
        WHERE time_ns BETWEEN %(start)s AND %(end)s AND isin = ANY(%(isins)s) AND counts
    ) AS traded GROUP BY mic
"""


@dataclass
class DayTally:
    """Adds up what was read of one day."""

    isins: set[str] = field(default_factory=set)
    # These are pairs of a reporting entity and a venue.
    venues: set[tuple[str, str]] = field(default_factory=set)
    events: int = 0
    orders: int = 0
    trades: int = 0
    orders_without_participant: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    failed_isins: list[str] = field(default_factory=list)

    def add(self, market: MarketDay) -> None:
        books = {order.book for order in market.orders} | {trade.book for trade in market.trades}
        self.isins.add(market.isin)
        self.venues.update((book.entity, book.venue) for book in books)
        self.events += market.events
        self.orders += len(market.orders)
        self.trades += len(market.trades)
        self.orders_without_participant += market.orders_without_participant
        self.left_out += market.left_out


def omissions_of_day(
    hub: Hub, selections: list[Selection], day: date, isins: frozenset[str] | None, tally: DayTally
) -> list[Omission]:
    """Returns what could not be examined of one day. The selections must be of that day alone."""
    with hub.engine.connect() as connection:
        reference = hub.references.current(connection)
    today = datetime.now(UTC).date()
    omissions = list(_within_the_events(day, isins, tally))
    if day >= today:
        detail = f"The days from {today} on were not over, so more of their events may come."
        omissions.append(Omission(reason="day_not_over", detail=detail))
    for selection in selections if day <= today else ():
        omissions += _of_delivery(hub, reference, selection, day, tally)
        omissions += _of_requests(selection)
        if selection.visibility.grants is None and selection.position:
            omissions += _of_sequence(selection, day, isins)
    if examined := tally.isins | (isins or set()):
        omissions += _of_other_venues(hub, reference, selections, day, examined, tally)
    return omissions


def without_any_event(first_day: date, last_day: date) -> Omission:
    """Returns the entry for a scan that found nothing to read, even if no day was due."""
    days = f"on {first_day}" if first_day == last_day else f"from {first_day} to {last_day}"
    detail = f"The hub has no order event {days} that this scan could read."
    return Omission(reason="no_events", detail=detail)


def merged(earlier: list[Omission], new: list[Omission]) -> list[Omission]:
    """Adds a day's entries to those of earlier days, and keeps the list short.

    An entry without a day holds for the whole scan, and is listed once. When a reason has too many
    entries, one more entry counts the others.
    """

    def subject(entry: Omission) -> tuple[object, ...]:
        return entry.reason, entry.entity, entry.venue

    entries = [entry for entry in earlier if entry.detail != _MORE]
    more = Counter({entry.reason: entry.count or 0 for entry in earlier if entry.detail == _MORE})
    listed = Counter(entry.reason for entry in entries)
    lasting = {subject(entry) for entry in entries if entry.day is None}
    for entry in new:
        if entry.day is None and subject(entry) in lasting:
            continue
        if listed[entry.reason] < _MOST_OF_A_REASON:
            listed[entry.reason] += 1
            entries.append(entry)
        else:
            more[entry.reason] += 1
    return entries + [Omission(reason=reason, detail=_MORE, count=n) for reason, n in more.items()]


def _within_the_events(
    day: date, isins: frozenset[str] | None, tally: DayTally
) -> Iterator[Omission]:
    """Yields what was read, or asked for, and could not be the subject of an alert."""
    if unnamed := tally.orders_without_participant:
        share = f"{100 * unnamed / tally.orders:.3g}"
        detail = (
            f"{unnamed:,} of {counted(tally.orders, 'order')} on {day} ({share} %) name no "
            "participant. They count as part of the market, but no alert can be about them."
        )
        yield Omission(
            reason="orders_without_participant", detail=detail, day=day, count=unnamed, share=share
        )
    for what, count in sorted(tally.left_out.items()):
        detail = f"On {day}, no indicator saw the {what} ({count:,} in all)."
        yield Omission(reason="events_left_out", detail=detail, day=day, count=count)
    for isin in tally.failed_isins:
        detail = (
            f"An indicator failed on {isin} on {day}, so alerts may be missing. The fault is the "
            "hub's: give its operator the id of this scan."
        )
        yield Omission(reason="indicator_failed", detail=detail, isin=isin, day=day)
    # If no instrument had events, the entries about the day or the whole scan say so.
    for isin in sorted(isins - tally.isins) if isins and tally.isins else ():
        detail = f"The hub has no order event of {isin} on {day} that this scan could read."
        yield Omission(reason="no_events", detail=detail, isin=isin, day=day)


def _of_delivery(
    hub: Hub, reference: Reference, selection: Selection, day: date, tally: DayTally
) -> Iterator[Omission]:
    """Yields an entry if an entity's data of the day is purged, not requested or not delivered."""
    entity, grants = selection.entity, selection.visibility.grants

    def entry(reason: OmissionReason, detail: str) -> Omission:
        return Omission(reason=reason, detail=detail, entity=entity, day=day)

    calendar = TradingCalendar(entity, reference, hub.settings.trading_calendars)
    market = reference.markets.get(entity)
    is_venue = market and market.active_between(day, day) and entity not in reference.non_venues
    is_due = is_venue and calendar.is_open(day)
    # A venue's events may also come from its operator, its segments or its authority.
    from_others = {venue for reporter, venue in tally.venues if reporter != entity}
    if grants is None and _was_purged(hub, entity, day):
        yield entry("day_purged", f"Order events of {entity} on {day} have been purged.")
    elif is_due and grants and not any(g.start <= start_of(day) <= g.end for g in grants):
        yield entry("day_outside_requests", f"No request covers {entity} on {day}.")
    elif is_due and not is_delivered(hub, selection, day):
        is_unknown = not selection.position or entity in from_others
        if is_unknown and from_others & reference.with_segments(entity):
            return
        what = "the requested instruments" if grants else "an order book"
        detail = f"{entity} has not delivered {what} for {day}, which is a trading day."
        yield entry("day_not_delivered", f"{detail} {calendar.guess(day) or ''}".rstrip())


def _was_purged(hub: Hub, entity: str, day: date) -> bool:
    start, end = span_of(day, day)
    traces = sa.select(purged_records).filter_by(
        entity=entity, message_type=ORDER_BOOK.identifier, ended_position=None
    )
    of_day = traces.where(purged_records.c.earliest_ns <= end, purged_records.c.latest_ns >= start)
    with hub.engine.connect() as connection:
        return bool(connection.scalar(sa.select(of_day.exists())))


def _of_requests(selection: Selection) -> Iterator[Omission]:
    """Yields what cannot be done with an entity that is read under data requests."""
    entity = selection.entity
    if selection.visibility.grants is not None:
        detail = (
            f"Of {entity}, only the requested instruments and days were read. Gaps in its sequence "
            "numbers show only among all its events, so missing events would go unnoticed."
        )
        yield Omission(reason="sequence_not_checked", detail=detail, entity=entity)
    if selection.visibility.of_requests:
        detail = (
            f"A request gives the persons at {entity} only as pseudonyms, which cannot be joined "
            "with ids from elsewhere. Someone who trades in both counts as two participants."
        )
        yield Omission(reason="pseudonyms_not_joined", detail=detail, entity=entity)


def _of_sequence(
    selection: Selection, day: date, isins: frozenset[str] | None
) -> Iterator[Omission]:
    """Yields an entry for each venue whose sequence numbers show that events are missing."""
    if has_unbroken_numbers(selection):
        return
    if isins and len(isins) == 1:
        selection = replace(selection, filter=replace(selection.filter, isin=min(isins)))
    found = [gap for _, gap in islice(GapSearch([selection], None, None), _MOST_GAPS_COUNTED)]
    by_venue: dict[str, list[SequenceGap]] = defaultdict(list)
    for gap in found:
        if not (isins and gap.isin) or gap.isin in isins:
            by_venue[gap.venue].append(gap)
    for venue, gaps in by_venue.items():
        missing = sum(gap.last_missing - gap.first_missing + 1 for gap in gaps)
        at_least = "at least " if len(found) == _MOST_GAPS_COUNTED else ""
        detail = (
            f"The sequence numbers of {venue or selection.entity} on {day} have {at_least}"
            f"{counted(len(gaps), 'gap')}, so {at_least}{counted(missing, 'event')} may be "
            f"missing. {gaps[0].note or ''}"
        )
        yield Omission(
            reason="sequence_gaps",
            detail=detail.rstrip(),
            entity=selection.entity,
            venue=venue or None,
            day=day,
            count=missing,
        )


def _of_other_venues(
    hub: Hub,
    reference: Reference,
    selections: list[Selection],
    day: date,
    isins: set[str],
    tally: DayTally,
) -> Iterator[Omission]:
    """Yields an entry for each venue that trades one of the instruments, and was not read."""
    start, end = span_of(day, day)
    wanted = {"isins": sorted(isins), "day": day, "start": start, "end": end}
    with hub.engine.connect() as connection:
        traded = {mic: set(names) for mic, names in run(connection, _TRADED_AT, wanted)}
    for isin in isins:
        if (known := reference.instruments.get(isin)) and known.most_relevant_market:
            traded.setdefault(known.most_relevant_market, set()).add(isin)
    whole = {each.entity for each in selections if each.visibility.grants is None}
    read = {venue for entity, venue in tally.venues if entity in whole}
    read = read.union(*map(reference.with_segments, whole))
    grants = {grant for each in selections for grant in each.visibility.grants or ()}
    for venue in sorted(traded.keys() - read - reference.non_venues):
        granted = (g.isins for g in grants if venue in g.venues and g.start <= start <= g.end)
        if unread := sorted(traded[venue].difference(*granted)):
            others = f" and {counted(len(unread) - 1, 'other instrument')}" if unread[1:] else ""
            detail = (
                f"{venue} also trades {unread[0]}{others}, according to the reference data or the "
                "tape. Those orders are outside the scope of this scan."
            )
            yield Omission(
                reason="venue_outside_scope",
                detail=detail,
                venue=venue,
                isin=None if others else unread[0],
                count=len(unread),
            )
