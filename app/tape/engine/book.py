"""One instrument's state: each venue's quotes and statuses, and its benchmarks."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, Self

from app.iso20022.values import DAY
from app.tape.engine import quotes, statuses
from app.tape.engine.alerts import Level, Observed
from app.tape.engine.formatting import number
from app.tape.engine.inputs import Json, Source, Venues
from app.tape.engine.quotes import Place, Series, Slot
from app.tape.engine.statuses import Histories

NEVER = -(2**63)


class Markets:
    """The MIC list, as the log last gave it. `version` counts the changes."""

    def __init__(self, listed: Venues, version: int) -> None:
        self.listed, self.version = listed, version
        self.regulated = frozenset(listed.regulated)
        self.internalisers = frozenset(listed.internalisers)
        self.off_venue = self.internalisers.union(listed.non_venues)


class Shown(NamedTuple):
    """Output follows a change of any of these."""

    # Bid, its volume, offer and its volume; or the lowest, highest and mean price, and the volume.
    figures: tuple[str | None, ...]
    market: str | None
    day: int | None
    is_suspicious: bool


class Published(NamedTuple):
    shown: Shown
    sequence: int
    # The auth.123 report that stands.
    report_id: str | None


class Stray(NamedTuple):
    """Consecutive suspicious quotes that agree with each other."""

    quotes: int
    price: Decimal


@dataclass(slots=True, eq=False)
class Book:
    isin: str
    # These three as the last `Profile` gave them.
    named_market: str | None = None
    type: str | None = None
    liquid: bool | None = None
    # The time of each venue's earliest quote.
    first_quotes: dict[str, int] = field(default_factory=dict)
    slots: dict[Place, Slot] = field(default_factory=dict)
    arrivals: int = 0
    statuses: Histories = field(default_factory=dict)
    published: dict[Series, Published] = field(default_factory=dict)
    # The version of `Markets` under which `published` was last brought up to date, if it is so.
    published_under: int | None = None
    # Trades' prices and sizes by unit; the EBBO's levels and the stray quotes by currency.
    benchmarks: dict[str, list[Observed]] = field(default_factory=dict)
    trails: dict[str, list[Level]] = field(default_factory=dict)
    strays: dict[str, Stray] = field(default_factory=dict)
    # These follow from the rest, and are not stored.
    judged_under: int | None = None
    latest: int = NEVER
    counting: dict[Series, list[Slot]] = field(default_factory=dict)
    market: str | None = None
    # The best bid and offer, where `published` is known to have them.
    best: dict[Series, tuple[Decimal, Decimal]] = field(default_factory=dict)
    # For the log's writer: how many series it had when its only EBBO was entered for readers.
    series_listed: int = 0

    def judge_all(self, markets: Markets, outages: Histories) -> None:
        for venue, system in {place[:2] for place in self.slots}:
            self.judge(venue, system, outages)
        self.judged_under = markets.version
        self.count(markets)

    def judge(self, venue: str, system: str, outages: Histories) -> None:
        """Call `count` afterwards."""
        own = [s for p, s in self.slots.items() if p.venue == venue and p.system == system]
        quotes.judge(own, self.statuses.get(venue, ()), outages.get(venue, ()))

    def count(self, markets: Markets) -> None:
        """Applies what spans venues: the day, the closing auction, and the most relevant market."""
        slots = [s for p, s in self.slots.items() if p.venue not in markets.off_venue]
        self.latest = max([slot.at for slot in slots], default=NEVER)
        midnight = self.latest // DAY * DAY
        self.counting, self.best = {}, {}
        for slot in self.slots.values():
            slot.counts = False
        for slot in slots:
            if slot.series is None or slot.at < midnight:
                continue
            if slot.phase != quotes.OPENING or not self._has_closing_begun(slot, slots):
                slot.counts = True
                self.counting.setdefault(slot.series, []).append(slot)
        self.market = self.named_market or self._first_market(markets)

    def _has_closing_begun(self, opening: Slot, slots: list[Slot]) -> bool:
        currency = opening.place.currency
        signs = [(slot.phase, slot.place.currency, slot.at) for slot in slots]
        signs += [(s.phase, s.currency, s.at) for own in self.statuses.values() for s in own]
        return any(
            phase == quotes.CLOSING and own in (None, currency) and at >= opening.at
            for phase, own, at in signs
        )

    def _first_market(self, markets: Markets) -> str | None:
        """RTS 1, Article 4(4). In a tie, the one that arrived first."""
        venues = [venue for venue in self.first_quotes if venue not in markets.off_venue]
        regulated = [venue for venue in venues if venue in markets.regulated]
        return min(regulated or venues, key=self.first_quotes.__getitem__, default=None)

    def venues(self) -> set[str]:
        return {place.venue for place in self.slots}

    def sources(self) -> set[Source]:
        slots = self.slots.values()
        found = {slot.source for slot in slots} | {slot.earlier_source for slot in slots}
        found.update(status.source for history in self.statuses.values() for status in history)
        return {source for source in found if source and source.report_id is not None}

    def state(self) -> Json:
        """Part of the stored format."""
        return {
            "profile": [self.named_market, self.type, self.liquid],
            "first_quotes": self.first_quotes,
            "slots": [slot.stored() for slot in self.slots.values()],
            "arrivals": self.arrivals,
            "statuses": statuses.stored(self.statuses),
            "published": [[*key, *shown, *rest] for key, (shown, *rest) in self.published.items()],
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
