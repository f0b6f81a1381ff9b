"""One instrument's state in the first edition: its quotes, statuses and recent trades.

Unlike the current engine, it decides whether a quote counts when the quote arrives, and keeps only
those that do. The names of the fields of `Book` are a stored format.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple, Self, TypeVar

from app.iso20022.values import DAY
from app.tape.engine.inputs import InstrumentStatus, Json, Quote, SystemStatus

EBBO, AUCTION, ON_DEMAND = "EBBO", "AUCT", "ODAU"
# How many statuses of one venue a `Cxl` can go back through.
STATUSES_KEPT = 32
_AUCTIONS = dict.fromkeys(("SOAU", "SCAU", "SIAU", "UAUC", "UDUC"), AUCTION) | {"ODAU": ON_DEMAND}
_ANY = "*"

# Quotes hold text, which is far quicker to store and restore, and the same few prices recur.
number = lru_cache(maxsize=16_384)(Decimal)

# The sending entity and its RptId.
Source = tuple[str, str | None]
Status = TypeVar("Status", InstrumentStatus, SystemStatus)


class Standing(NamedTuple):
    """A quote that counts."""

    venue: str
    system: str
    kind: str
    currency: str
    side: str
    price: str
    size: str
    at: int
    update_time: str
    publication_time: str
    entity: str
    report_id: str | None


def phase_of(system: str, phase: str | None) -> str | None:
    """Returns the given phase, or else the usual phase of this kind of trading system."""
    return phase or {"CLOB": "COTR", "PATS": "UDUC"}.get(system)


def kind_of(system: str, phase: str | None) -> str | None:
    """Returns the kind of consolidated price that such a quote belongs to, or None."""
    phase = phase_of(system, phase)
    return EBBO if system in ("CLOB", "HYBR") and phase == "COTR" else _AUCTIONS.get(phase or "")


def remember(history: list[tuple[Source, Status]], source: Source, status: Status) -> None:
    """Adds a status to a history that is sorted by start time, and keeps only the latest ones."""
    history.append((source, status))
    history.sort(key=lambda entry: entry[1].at)
    del history[:-STATUSES_KEPT]


@dataclass
class Book:
    isin: str
    # Most relevant market, type and liquidity, as the last `Profile` gave them.
    profile: list[Any] = field(default_factory=lambda: [None, None, None])
    first_venue: str | None = None
    latest: int | None = None
    quotes: dict[str, Standing] = field(default_factory=dict)
    # For each venue's system: its phase and newest update time. For each side: its newest.
    phases: dict[str, list[Any]] = field(default_factory=dict)
    times: dict[str, int] = field(default_factory=dict)
    statuses: dict[str, list[tuple[Source, InstrumentStatus]]] = field(default_factory=dict)
    # For each `KIND/CURRENCY`: its figures, their sequence number, and the live auth.123 report.
    published: dict[str, list[Any]] = field(default_factory=dict)
    # Prices and sizes with their times, by unit.
    recent: dict[str, list[list[Any]]] = field(default_factory=dict)

    @property
    def most_relevant_market(self) -> str | None:
        market: str | None = self.profile[0]
        return market or self.first_venue

    def take(self, quote: Quote, source: Source, *, is_out: bool) -> None:
        """Applies a quote, unless it is out of date. `is_out` says that its system has an
        outage.
        """
        day, today = quote.at // DAY, None if self.latest is None else self.latest // DAY
        if not quote.is_consolidated or (today is not None and day < today):
            return
        if day != today:
            self.quotes, self.phases, self.times = {}, {}, {}
        self.latest = quote.at if self.latest is None else max(self.latest, quote.at)
        if not self._is_in_phase(quote):
            return
        kind = kind_of(quote.system, quote.phase)
        if kind is None:
            return
        sides = ("",) if kind != EBBO else (quote.side,) if quote.side else ("BUYI", "SELL")
        for side in sides:
            self._replace(quote, kind, side, source, is_out)

    def _is_in_phase(self, quote: Quote) -> bool:
        """Moves the system into the quote's phase. Returns False if it has left that
        phase since.
        """
        system, phase = f"{quote.venue}/{quote.system}", phase_of(quote.system, quote.phase)
        current, newest = self.phases.get(system, (phase, quote.at))
        if phase != current:
            if quote.at < newest:
                return False
            self.drop(quote.venue, quote.system)
        self.phases[system] = [phase, max(newest, quote.at)]
        return True

    def _replace(self, quote: Quote, kind: str, side: str, source: Source, is_out: bool) -> None:
        """Sets or clears one side of a system's quotes, unless a later quote has been
        seen there.
        """
        place = f"{quote.venue}/{quote.system}/{side}/"
        slot = place + (quote.currency or _ANY)
        if quote.at < max(self.times.get(slot, quote.at), self.times.get(place + _ANY, quote.at)):
            return
        self.times[slot] = quote.at
        if quote.currency is None:
            for key, standing in list(self.quotes.items()):
                if key.startswith(place) and standing.at <= quote.at:
                    del self.quotes[key]
            return
        size = quote.size or "0"
        is_stopped = is_out or self.is_halted(quote.venue, quote.system, quote.currency)
        if quote.price is None or is_stopped or (kind == EBBO and not number(size)):
            self.quotes.pop(slot, None)
            return
        self.first_venue = self.first_venue or quote.venue
        self.quotes[slot] = Standing(
            quote.venue,
            quote.system,
            kind,
            quote.currency,
            side,
            quote.price,
            size,
            quote.at,
            quote.update_time,
            quote.publication_time,
            *source,
        )

    def drop(self, venue: str, system: str) -> None:
        """Removes all quotes of one trading system."""
        self.quotes = {key: q for key, q in self.quotes.items() if q[:2] != (venue, system)}

    def withdraw_quotes(self, source: Source) -> None:
        self.quotes = {
            key: q for key, q in self.quotes.items() if (q.entity, q.report_id) != source
        }

    def status_of(
        self, venue: str, system: str | None, currency: str | None
    ) -> InstrumentStatus | None:
        """Returns the latest status that applies. One with no system or currency applies to all."""
        for _, status in reversed(self.statuses.get(venue, ())):
            if _meets(status.system, system) and _meets(status.currency, currency):
                return status
        return None

    def is_halted(self, venue: str, system: str, currency: str) -> bool:
        status = self.status_of(venue, system, currency) if self.statuses else None
        return status is not None and status.status != "ACTV"

    def follow(self, change: InstrumentStatus) -> None:
        """Drops the quotes that `change` ends, wherever it is the status in force."""
        for key, quote in list(self.quotes.items()):
            if self.status_of(quote.venue, quote.system, quote.currency) is change:
                phase = self.phases[f"{quote.venue}/{quote.system}"][0]
                if change.status != "ACTV" or change.phase not in (None, phase):
                    del self.quotes[key]

    def venues(self) -> set[str]:
        return {quote.venue for quote in self.quotes.values()}

    def sources(self) -> set[Source]:
        quoted = {(quote.entity, quote.report_id) for quote in self.quotes.values()}
        return quoted | {source for history in self.statuses.values() for source, _ in history}

    def state(self) -> Json:
        """Returns the book as JSON, which `restore` reads."""
        quotes = dict(zip(self.quotes, map(tuple, self.quotes.values()), strict=True))
        return vars(self) | {"quotes": quotes}

    @classmethod
    def restore(cls, state: Json) -> Self:
        book = cls(**state)
        book.quotes = dict(zip(book.quotes, map(Standing._make, book.quotes.values()), strict=True))
        book.statuses = {
            venue: [(tuple(source), InstrumentStatus(*status)) for source, status in history]
            for venue, history in state["statuses"].items()
        }
        return book


def _meets(one: str | None, other: str | None) -> bool:
    return one is None or other is None or one == other
