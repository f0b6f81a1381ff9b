"""Defines `Reference`, one version of the known markets, instruments and exchange rates.

A market is known by its MIC (market identifier code, ISO 10383). An operating MIC names the
operator of a market, and a segment MIC names one part of what it operates.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import cache, cached_property
from typing import Literal, NamedTuple

# Shares, depositary receipts, exchange-traded funds, certificates, bonds, and anything else.
InstrumentType = Literal["SHRS", "DPRS", "ETFS", "CRFT", "BOND", "OTHR"]

# ISO gives this day as the creation date of every MIC that is older than its records.
_START_OF_RECORDS = date(2005, 6, 27)
_NO_COUNTRY = "ZZ"
# These categories of MIC are not trading venues: systematic internalisers (firms that trade with
# clients on their own account), publication arrangements, reporting mechanisms and tape providers.
_NO_VENUE = frozenset({"SINT", "APPA", "ARMS", "CTPS"})
# A rate stays valid for this many days, which is longer than any pause in the ECB's publications.
_RATE_HOLDS_DAYS = 7


class Market(NamedTuple):
    """One entry of ISO's MIC list."""

    mic: str
    operating_mic: str
    category: str
    country: str
    created: date
    updated: date
    expired: date | None

    def active_between(self, first: date, last: date) -> bool:
        """Tells whether the MIC was in use on at least one day from `first` to `last`."""
        existed = self.created <= max(last, _START_OF_RECORDS)
        return existed and (self.expired is None or first <= self.expired)


class Instrument(NamedTuple):
    """What is known of an instrument. `most_relevant_market` is the MIC where it is most liquid."""

    isin: str
    type: InstrumentType
    liquid: bool | None
    most_relevant_market: str | None


class FirstTrading(NamedTuple):
    """The day on which an equity was first traded, and the market where that happened."""

    day: date
    mic: str


@dataclass(frozen=True, eq=False)
class Reference:
    """An unchanging snapshot of the reference data. Loading a file makes a new one."""

    markets: Mapping[str, Market]
    # By ISIN: the instruments that the operator listed, and the equities and bonds in ESMA's files.
    # ESMA's millions of other instruments are not held in memory.
    instruments: Mapping[str, Instrument] = field(default_factory=dict)
    # The number of the last file that was loaded, or 0 for the defaults that come with the package.
    version: int = 0
    first_tradings: Mapping[str, FirstTrading] = field(default_factory=dict)
    # The units of a currency for one euro. A key joins currency and day, as in USD2026-12-18.
    rates: Mapping[str, Decimal] = field(default_factory=dict)
    # By MIC. Names are only shown and searched, and no rule reads them.
    market_names: Mapping[str, str] = field(default_factory=dict)

    def rate(self, currency: str, day: date) -> Decimal | None:
        """Returns how many units of the currency one euro bought on this day.

        If the ECB published no rate that day, its latest rate of the week before is used. Returns
        None if there is none.
        """
        if currency == "EUR":
            return Decimal(1)
        for days_back in range(min(_RATE_HOLDS_DAYS + 1, day.toordinal())):
            if rate := self.rates.get(f"{currency}{day - timedelta(days_back)}"):
                return rate
        return None

    def first_traded(self, isin: str) -> FirstTrading | None:
        """Returns when and where an equity was first traded in the EEA, according to ESMA's files.

        That market is the one that RTS 1, Article 4(4), treats as the most relevant at first.
        """
        return self.first_tradings.get(isin)

    @cached_property
    def published(self) -> date:
        """The date of the MIC list. The list does not state one, so this is its latest change."""
        return max(market.updated for market in self.markets.values())

    @cached_property
    def internalisers(self) -> frozenset[str]:
        """The MICs of systematic internalisers."""
        return frozenset(mic for mic, market in self.markets.items() if market.category == "SINT")

    @cached_property
    def regulated_markets(self) -> frozenset[str]:
        return frozenset(mic for mic, market in self.markets.items() if market.category == "RMKT")

    @cached_property
    def non_venues(self) -> frozenset[str]:
        """The MICs and special codes, such as XOFF, that do not stand for a trading venue."""
        listed = (mic for mic, market in self.markets.items() if market.category in _NO_VENUE)
        return frozenset({"XOFF", "XXXX", "SINT", *listed})

    def with_segments(self, mic: str) -> set[str]:
        """Returns the MIC itself and, if it is an operating MIC, all its segments."""
        return {mic, *self._segments.get(mic, ())}

    def markets_named(self, text: str) -> set[str]:
        """Returns the MICs whose name contains the text, in any letter case."""
        part = text.casefold()
        return {mic for mic, name in self.market_names.items() if part in name.casefold()}

    def markets_in(self, country: str) -> set[str]:
        return {mic for mic, market in self.markets.items() if market.country == country}

    def country_of(self, entity: str) -> str | None:
        """Returns the country of a listed MIC or of an authority such as `NCA:DE`, or else None."""
        if entity.startswith("NCA:"):
            return entity.removeprefix("NCA:")
        market = self.markets.get(entity)
        return market.country if market and market.country != _NO_COUNTRY else None

    @cached_property
    def _segments(self) -> dict[str, list[str]]:
        """The MICs under each operating MIC."""
        segments = defaultdict(list)
        for market in self.markets.values():
            segments[market.operating_mic].append(market.mic)
        return dict(segments)


@cache
def packaged() -> Reference:
    """Returns the default reference data, which is only the MIC list of the `iso10383` package."""
    from iso10383 import MIC  # Slow to import.

    entries = [member.value for member in MIC]
    markets = (
        Market(
            mic=entry.mic,
            operating_mic=(entry.operating_mic or entry).mic,
            category=entry.market_category_code.name.upper(),
            country=entry.iso_country_code.name[:2].upper() if entry.iso_country_code else "ZZ",
            created=entry.creation_date,
            updated=entry.last_update_date or entry.creation_date,
            expired=entry.expiry_date,
        )
        for entry in entries
    )
    names = {e.mic: _with_city(e.market_name, e.city.name if e.city else "") for e in entries}
    return Reference({market.mic: market for market in markets}, market_names=names)


def _with_city(name: str, city: str) -> str:
    """Adds the city to a market's name, because the package shortens many names to the same word.

    >>> _with_city("EURONEXT", "paris"), _with_city("NEW YORK STOCK EXCHANGE", "new_york")
    ('EURONEXT, PARIS', 'NEW YORK STOCK EXCHANGE')
    """
    city = city.replace("_", " ").upper()
    return name if city in name else f"{name}, {city}"
