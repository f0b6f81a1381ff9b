"""The types of the engine's inputs and outputs.

An input is stored in the tape's log as a JSON array: its class's name, then its fields. That is
part of the stored format, so a class may not be renamed, and fields may only be added at the end,
with a default.

Throughout the engine, `at` is the market's time of a record, in nanoseconds since 1970. Prices and
sizes are kept as text. An entity is the organisation that sent a record.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

Json = dict[str, Any]
Feed = Literal["ebbo", "auctions", "trades", "instrument-statuses", "system-statuses"]


class Quote(NamedTuple):
    """A venue's best bid, best offer or auction price for an instrument (auth.122)."""

    isin: str
    venue: str
    system: str
    phase: str | None
    side: str | None
    # With no price, the quote clears its side.
    price: str | None
    size: str | None
    currency: str | None
    at: int
    update_time: str
    publication_time: str
    # This is false if the price or size is not in money and units. The quote then clears its side.
    is_consolidated: bool


class InstrumentStatus(NamedTuple):
    """An instrument's status at a venue from `at` on, such as a halt (auth.120)."""

    isin: str
    venue: str
    system: str | None
    phase: str | None
    currency: str | None
    status: str
    at: int
    start_time: str


class SystemStatus(NamedTuple):
    """The status of a venue's trading system from `at` on, such as an outage (auth.121)."""

    venue: str
    system: str
    status: str
    at: int
    start_time: str


class Trade(NamedTuple):
    """A report of a trade (auth.124).

    `record` is its ISO 20022 form, without the elements that the tape sets itself, and `digest` is
    a hash of that. `flat` has the law's fields, without nesting.
    """

    isin: str
    at: int
    digest: str
    flat: Json
    record: Json
    # The sender itself marked the trade as suspicious (`SspcsData`).
    is_doubted: bool = False
    # The trade cannot be right in any market, for example because its size is 0.
    is_impossible: bool = False
    # The time at which an APA (a firm that publishes off-venue trades) was told of the trade.
    reported_at: int | None = None
    # The same time as it was written, which shows how precise it is.
    reported_time: str | None = None


class Report(NamedTuple):
    """A marker which says that the inputs after it came in the report with this `RptId`."""

    report_id: str | None
    # The reporting period, as two dates: `2026-01-05/2026-01-06`.
    period: str | None = None


class Withdrawal(NamedTuple):
    """A `Cxl`. It withdraws the sender's records of this report, message type and periods."""

    report_id: str
    message_type: str
    periods: Sequence[str] = ()


class Cancelling(NamedTuple):
    """An order to continue a withdrawal of trades, up to the sequence number `through`."""

    through: int


class Profile(NamedTuple):
    """What the operator or auth.040 says of an instrument."""

    isin: str
    most_relevant_market: str | None
    type: str | None
    liquid: bool | None
    # If this is true, the change causes no output until the instrument's next input.
    waits: bool = False


class Venues(NamedTuple):
    """The kinds of market in the official list of market identifier codes (MICs)."""

    regulated: list[str]
    internalisers: list[str]
    # Codes that do not stand for a trading venue, such as those of APAs.
    non_venues: list[str]
    # The tape's countries, and their trading venues, each with its operating MIC. Edition 2 logged
    # neither. It consolidated every country's venues, and did not know their operators.
    countries: Sequence[str] = ()
    operators: Mapping[str, str] | None = None


class Edition(NamedTuple):
    """A marker which says that this edition of the tape's rules applies from here on.

    Edition 1 is `app.tape.first_engine`, and has no marker. This package runs editions 2 and 3.
    Edition 3 differs in these ways:

    - It consolidates no quotes of bonds, or of venues outside the tape's countries.
    - A stop under an operating MIC also stops its segments.
    - A price of 0 or less does not count in a quote, and makes a trade suspicious.
    - An impossible number of transactions is left out, and makes a trade suspicious.
    - A notional amount beside a share's price and quantity does not make it a bond.

    The first two follow from `Venues.operators`, which is logged in the same step as the marker.
    """

    number: int


class Policy(NamedTuple):
    """The thresholds for price and size alerts, as the fields of an `AlertPolicy`."""

    alerts: Json


SentRecord = Quote | InstrumentStatus | SystemStatus | Trade | Withdrawal
Setting = Profile | Venues | Edition | Policy
Input = SentRecord | Report | Cancelling | Setting
_WITH_AN_ISIN = frozenset({Quote, InstrumentStatus, Trade, Profile})
_KINDS = {kind.__name__: kind for kind in get_args(Input)}


def stored(item: Input) -> list[Any]:
    """Returns the input as the list that the log stores."""
    return [type(item).__name__, *item]


def restored(row: Sequence[Any]) -> Input:
    """Returns the input that `stored` turned into this row."""
    item: Input = _KINDS[row[0]](*row[1:])
    return item


def all_restored(rows: Sequence[Sequence[Any]]) -> list[Any]:
    """Returns the inputs for one or more stored rows, which must all be of the same class."""
    if rows[0][0] != Quote.__name__:
        return list(map(restored, rows))
    # Quotes are very many, so this skips the named tuple's constructor, which is written in Python.
    new = tuple.__new__
    return [new(Quote, row[1:]) for row in rows]


def isins_in(items: Sequence[Any]) -> list[str]:
    return [item.isin for item in items if type(item) in _WITH_AN_ISIN]


class Source(NamedTuple):
    """The report that a record came in."""

    entity: str
    report_id: str | None
    # This is None for a record that the first edition took in.
    period: str | None

    def is_withdrawn_by(self, entity: str, withdrawal: Withdrawal) -> bool:
        """Tells whether this entity's `Cxl` withdraws the report."""
        is_named = self.report_id == withdrawal.report_id and self.entity == entity
        return is_named and (self.period is None or self.period in withdrawal.periods)


class Output(NamedTuple):
    """One published item. Its `sequence` number counts across all feeds, without gaps."""

    sequence: int
    feed: Feed
    isin: str | None
    currency: str | None
    # The time in the market, which can be long before the tape published the item.
    at: int
    flat: Json
    # Only a trade has its ISO record here. The other feeds rebuild theirs from `flat`.
    record: Json | None = None


class Notice(NamedTuple):
    """A warning for the sender about the input at `input_index`."""

    input_index: int
    rule: str
    message: str
    path: str = ""
    value: str | None = None
