"""The state of one instrument: each venue's quotes and statuses, and what was last published.

A book is not a full order book. It has only each venue's latest best quotes, in slots (see
`quotes`). Two passes decide which of them count towards the consolidated prices: `evaluate` applies
the rules within one trading system, and `count` applies those across venues.
"""

from collections.abc import Collection, Container
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, Self

from app.iso20022.values import DAY
from app.tape.engine import quotes, statuses
from app.tape.engine.alerts import Level, Observed
from app.tape.engine.formatting import number
from app.tape.engine.inputs import Json, Source, Venues
from app.tape.engine.quotes import Place, Series, Slot
from app.tape.engine.sides import Sides
from app.tape.engine.statuses import Histories

# A time that is earlier than any real time.
NEVER = -(2**63)


@dataclass(frozen=True)
class _AllBut:
    """Contains every code except these."""

    codes: frozenset[str]

    def __contains__(self, code: object) -> bool:
        return code not in self.codes


class Markets:
    """The kinds of market, as the log last gave them. `version` counts the changes.

    An internaliser is a firm that trades with its clients outside any venue. `off_venue` has every
    code that is not a trading venue. `operators` gives the operating MIC of each segment whose
    quotes are consolidated.
    """

    def __init__(self, listed: Venues, version: int) -> None:
        self.listed, self.version = listed, version
        self.regulated = frozenset(listed.regulated)
        self.internalisers = frozenset(listed.internalisers)
        self.off_venue = self.internalisers.union(listed.non_venues)
        self._in_countries = listed.operators
        self.operators = {mic: top for mic, top in (listed.operators or {}).items() if top != mic}

    def consolidated(self, instrument_type: str | None) -> Container[str]:
        """Returns the venues whose quotes for this type of instrument are consolidated.

        Annex III is only for shares and ETFs. Edition 2 looked at neither the type nor the country.
        """
        if self._in_countries is None:
            return _AllBut(self.off_venue)
        return () if instrument_type == "BOND" else self._in_countries

    def is_foreign(self, venue: str) -> bool:
        """Tells whether the code is not that of a venue in the tape's countries."""
        return self._in_countries is not None and venue not in self._in_countries

    def with_segments(self, mic: str) -> set[str]:
        """Returns the MIC and, if it is an operating MIC, its segments."""
        return {mic, *self._segments.get(mic, ())}

    @cached_property
    def _segments(self) -> dict[str, list[str]]:
        segments: dict[str, list[str]] = {}
        for mic, operator in self.operators.items():
            segments.setdefault(operator, []).append(mic)
        return segments


class Shown(NamedTuple):
    """The values of a consolidated price. A new output is published when any of them changes."""

    # The EBBO has the bid, its volume, the offer and its volume. An auction has the lowest, highest
    # and volume-weighted price, and the volume.
    figures: tuple[str | None, ...]
    market: str | None
    day: int | None
    is_suspicious: bool


@dataclass(slots=True)
class Published:
    """The latest output for one consolidated price."""

    shown: Shown
    sequence: int
    # The id of its auth.123 report, or None if it has no form in that message.
    report_id: str | None


class Stray(NamedTuple):
    """A run of suspicious quotes that agree with each other: their count and the last price."""

    quotes: int
    price: Decimal


@dataclass(slots=True, eq=False)
class Book:
    """Everything that the engine knows about one instrument."""

    isin: str
    # These three come from the last `Profile`. `named_market` is its most relevant market, which is
    # the only venue that consolidated prices name.
    named_market: str | None = None
    type: str | None = None
    liquid: bool | None = None
    # The time of each venue's earliest quote.
    first_quotes: dict[str, int] = field(default_factory=dict)
    slots: dict[Place, Slot] = field(default_factory=dict)
    # This counts the quotes taken, so that the later arrival wins when times are equal.
    arrivals: int = 0
    statuses: Histories = field(default_factory=dict)
    published: dict[Series, Published] = field(default_factory=dict)
    # The version of `Markets` under which all of `published` was last brought up to date. None
    # means that it may be out of date.
    published_under: int | None = None
    # These serve the alerts. `benchmarks` has trades' prices and sizes, by unit. `trails` has the
    # EBBO's earlier levels, and `strays` the current run of suspicious quotes, both by currency.
    benchmarks: dict[str, list[Observed]] = field(default_factory=dict)
    trails: dict[str, list[Level]] = field(default_factory=dict)
    strays: dict[str, Stray] = field(default_factory=dict)
    # The remaining fields are derived, and are not stored. The first is the version of `Markets`
    # under which all slots were last evaluated.
    evaluated_under: int | None = None
    # The time of the latest quote, the slots that count, and the most relevant market.
    latest: int = NEVER
    counting: dict[Series, list[Slot]] = field(default_factory=dict)
    market: str | None = None
    # The UTC day of `latest`, counted from 1970, and the time at which that day ends.
    day: int = NEVER // DAY
    end_of_day: int = NEVER
    # The sides of each EBBO that has been computed since `count` last ran.
    sides: dict[Series, Sides] = field(default_factory=dict)
    # The size of `published` when the row for the instrument's only EBBO was written to
    # `tape_ebbos`. The log's writer uses it to avoid writing that row again.
    series_listed: int = 0

    def evaluate_all(self, markets: Markets, outages: Histories) -> None:
        """Decides afresh which quotes count, at every venue. `outages` are the systems'
        statuses.
        """
        for venue, system in {place[:2] for place in self.slots}:
            self.evaluate(venue, system, markets, outages)
        self.evaluated_under = markets.version
        self.count(markets)

    def evaluate(self, venue: str, system: str, markets: Markets, outages: Histories) -> None:
        """Evaluates the quotes of one trading system. The caller must call `count` afterwards."""
        system_slots = [s for p, s in self.slots.items() if p.venue == venue and p.system == system]
        quotes.evaluate(system_slots, self.statuses.get(venue, ()), outages.get(venue, ()))
        if operator := markets.operators.get(venue):
            for histories in (self.statuses, outages):
                if operator in histories:
                    history = statuses.of_segment(histories, venue, operator)
                    quotes.apply_stops(system_slots, history)

    def count(self, markets: Markets) -> None:
        """Collects the evaluated slots that count, and chooses the most relevant market.

        A quote drops out if it is from an earlier UTC day than the instrument's latest quote. An
        opening auction's price drops out when a closing auction has begun.
        """
        consolidated = markets.consolidated(self.type)
        slots = [s for p, s in self.slots.items() if p.venue in consolidated]
        self.latest = max([slot.at for slot in slots], default=NEVER)
        self.day = self.latest // DAY
        midnight, self.end_of_day = self.day * DAY, (self.day + 1) * DAY
        self.counting, self.sides = {}, {}
        for slot in self.slots.values():
            slot.counts = False
        for slot in slots:
            if slot.series is None or slot.at < midnight:
                continue
            if slot.phase != quotes.OPENING or not self._has_closing_begun(slot, slots, markets):
                slot.counts = True
                self.counting.setdefault(slot.series, []).append(slot)
        self.market = self.named_market or self._first_market(markets)

    def _has_closing_begun(self, opening: Slot, slots: list[Slot], markets: Markets) -> bool:
        """Tells whether any quote or status shows a closing auction since this opening price."""
        currency = opening.place.currency
        signs = [(slot.phase, slot.place.currency, slot.at) for slot in slots]
        for venue, history in self.statuses.items():
            if not markets.is_foreign(venue):
                signs += [(status.phase, status.currency, status.at) for status in history]
        return any(
            phase == quotes.CLOSING and its_currency in (None, currency) and at >= opening.at
            for phase, its_currency, at in signs
        )

    def _first_market(self, markets: Markets) -> str | None:
        """Returns the first regulated market that quoted, or else the first venue.

        This follows RTS 1, Article 4(4). If times are equal, the venue whose quote arrived first
        wins.
        """
        consolidated = markets.consolidated(self.type)
        venues = [venue for venue in self.first_quotes if venue in consolidated]
        regulated = [venue for venue in venues if venue in markets.regulated]
        return min(regulated or venues, key=self.first_quotes.__getitem__, default=None)

    def forget_impossible_prices(self) -> None:
        """Removes the prices of 0 or less that earlier editions took as quotes and benchmarks.

        Edition 3 adds no such price. It therefore does not matter how often this is called.
        """
        for slot in self.slots.values():
            for each in (slot, slot.blocked):
                if each and each.price is not None and each.price <= 0:
                    each.price = None
        for unit, series in self.benchmarks.items():
            if unit.startswith(("price MONE", "price PERC")):
                series[:] = [observed for observed in series if observed.value > 0]
        for trail in self.trails.values():
            trail[:] = [level for level in trail if level.low > 0]

    def venues(self) -> set[str]:
        return {place.venue for place in self.slots}

    def is_quoted_by(self, venues: Collection[str]) -> bool:
        return any(place.venue in venues for place in self.slots)

    def sources(self) -> set[Source]:
        """Returns the reports that the book's quotes and statuses came in, if they have an id."""
        slots = self.slots.values()
        found = {slot.source for slot in slots} | {slot.earlier_source for slot in slots}
        found.update(status.source for history in self.statuses.values() for status in history)
        return {source for source in found if source and source.report_id is not None}

    def state(self) -> Json:
        """Returns the book as JSON, without its derived fields. This is a stored format."""
        return {
            "profile": [self.named_market, self.type, self.liquid],
            "first_quotes": self.first_quotes,
            "slots": [slot.stored() for slot in self.slots.values()],
            "arrivals": self.arrivals,
            "statuses": statuses.stored(self.statuses),
            "published": [
                [*series, *last.shown, last.sequence, last.report_id]
                for series, last in self.published.items()
            ],
            "published_under": self.published_under,
            "benchmarks": {
                unit: [[at, str(value), is_flagged] for at, value, is_flagged in series]
                for unit, series in self.benchmarks.items()
            },
            "trails": {
                currency: [[at, str(low), str(high)] for at, low, high in trail]
                for currency, trail in self.trails.items()
            },
            "strays": {currency: [n, str(price)] for currency, (n, price) in self.strays.items()},
        }

    @classmethod
    def restored(cls, isin: str, state: Json) -> Self:
        """Rebuilds a book from a result of `state`. Its quotes are not evaluated yet."""
        book = cls(isin, *state["profile"])
        book.first_quotes, book.arrivals = state["first_quotes"], state["arrivals"]
        book.slots = {slot.place: slot for slot in map(Slot.restored, state["slots"])}
        book.statuses = statuses.restored(state["statuses"])
        for kind, currency, figures, *shown, sequence, report_id in state["published"]:
            published = Published(Shown(tuple(figures), *shown), sequence, report_id)
            book.published[Series(kind, currency)] = published
        book.published_under = state["published_under"]
        for unit, series in state["benchmarks"].items():
            book.benchmarks[unit] = [Observed(at, number(n), flag) for at, n, flag in series]
        for currency, trail in state["trails"].items():
            book.trails[currency] = [
                Level(at, number(low), number(high)) for at, low, high in trail
            ]
        book.strays = {key: Stray(n, number(price)) for key, (n, price) in state["strays"].items()}
        return book
