"""The API's models for the tape: each feed's flat JSON, halts, outages and quality statistics.

A field's title is its name in the law's tables, and is also its heading in a CSV export. A field
without a title is not exported to CSV.
"""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from app.tape.engine.inputs import Feed


def _law(identifier: str, description: str | None = None) -> Any:
    """Returns a field whose title is `identifier`, its heading in CSV."""
    return Field(title=identifier, description=description)


_Isin = Annotated[str, _law("Instrument identification code")]
_MARKET = "Most Relevant Market in terms of liquidity"


class TapeOutput(BaseModel):
    sequence: int = _law("Sequence number", "One series, without gaps, across all feeds.")
    feed: str


class _PreTrade(TapeOutput):
    report_id: str | None = Field(description="Its auth.123 RptId, if it has a form there.")
    cancels_report_id: str | None = Field(description="Else the auth.123 report that it ends.")


class Ebbo(_PreTrade):
    """Annex III, Table 3."""

    entry_time: str | None = _law("Entry date and time")
    isin: _Isin
    currency: str = _law("Currency")
    bid: str | None = _law("Best bid")
    bid_volume: str | None = _law("Best bid volume")
    calculation_time: str = _law("EBBO timestamp")
    most_relevant_market: str = _law(_MARKET)
    offer: str | None = _law("Best offer")
    offer_volume: str | None = _law("Best offer volume")
    dissemination_time: str = _law("Dissemination date and time")
    publication_time: str | None = _law("Publication date and time")
    condition: Literal["normal", "locked", "crossed", "one_sided", "empty"] = _law("Condition")
    suspicious: bool = Field(False, description="One of its quotes is far from the market.")
    stale: bool = Field(False, description="It is of an earlier UTC day. Only `/ebbo` says so.")


class Auction(_PreTrade):
    """Annex III, Tables 4 and 5. The figures are null once the last venue has left the auction."""

    indicative_time: str | None = _law("Indicative date and time")
    isin: _Isin
    lowest_price: str | None = _law("Lowest auction price")
    highest_price: str | None = _law("Highest auction price")
    volume_weighted_price: str | None = _law("Volume weighted auction price")
    currency: str = _law("Currency")
    volume: str | None = _law("Auction volume")
    dissemination_time: str = _law("Dissemination date and time")
    publication_time: str | None = _law("Publication date and time")
    most_relevant_market: str = _law(_MARKET)
    kind: Literal["AUCT", "ODAU"] = _law("Auction kind", "ODAU is Table 5, AUCT Table 4.")


class Trade(TapeOutput):
    """Annex II, Tables 6 and 7."""

    trading_time: str = _law("Trading date and time")
    isin: _Isin
    price: str | None = _law("Price")
    missing_price: str | None = _law("Missing Price")
    currency: str | None = _law("Price currency")
    price_notation: str | None = _law("Price notation")
    quantity: str | None = _law("Quantity")
    quantity_notation: str | None = _law("Quantity notation")
    quantity_currency: str | None = _law("Quantity currency")
    notional_amount: str | None = _law("Notional amount")
    notional_currency: str | None = _law("Notional currency")
    venue: str = _law("Venue of execution")
    third_country_venue: str | None = _law("Third-country trading venue of execution")
    trading_system: str = _law("Trading system")
    publication_time: str = _law(
        "Date and Time when the data contributor published the transaction"
    )
    publication_venue: str = _law("Venue of Publication")
    transaction_id: str = _law("Transaction identification code")
    reception_time: str = _law("Date and Time of reception by the CTP")
    dissemination_time: str = _law("Date and Time of publication by the CTP")
    flags: list[str] = _law("Flags")
    suspicious: bool = _law("Suspicious Data Flag")
    number_of_transactions: str | None = _law("Number of transactions")
    asset_class: Literal["equity", "bond"] = _law("Asset class")
    original_sequence: int | None = _law(
        "Original sequence number", "For a later report on a trade, that of its first."
    )


class InstrumentStatus(TapeOutput):
    """Annex II, Tables 2 and 4."""

    isin: _Isin
    start_time: str = _law("Instrument status start date and time")
    currency: str | None = _law("Currency")
    dissemination_time: str = _law("Dissemination date and time")
    status: str = _law("Instrument status")
    venue: str = _law("Trading venue")
    trading_system: str | None = _law("Trading system")
    phase: str | None = _law("Trading system phase")
    is_most_relevant_market: bool = _law(_MARKET)


class SystemStatus(TapeOutput):
    """Annex II, Tables 3 and 5."""

    venue: str = _law("Trading venue")
    trading_system: str = _law("Trading system")
    start_time: str = _law("System status start date and time")
    dissemination_time: str = _law("System status dissemination date and time")
    status: str = _law("Trading system status")


FEED_MODELS: dict[Feed, type[TapeOutput]] = {
    "ebbo": Ebbo,
    "auctions": Auction,
    "trades": Trade,
    "instrument-statuses": InstrumentStatus,
    "system-statuses": SystemStatus,
}


class Halt(BaseModel):
    """An instrument status in force that is not `ACTV`."""

    isin: str
    venue: str
    trading_system: str | None = Field(description="Null for all of the venue's systems.")
    currency: str | None = Field(description="Null for all currencies.")
    status: Literal["HALT", "SUSP", "RMOV"]
    start_time: str


class Outage(BaseModel):
    """A trading system status in force that is not `ACTV`."""

    venue: str
    trading_system: str
    status: Literal["OTAG", "POTG"]
    start_time: str


class Timeliness(BaseModel):
    """One paragraph of Article 3."""

    paragraph: int
    records: str
    deadline_ms: int
    timed: int
    late: int
    on_time_percent: str
    required_percent: int
    is_met: bool


class Quality(BaseModel):
    """A contributor's day, by time of receipt."""

    entity: str
    day: date
    received: int
    published: int = Field(description="Accepted onto the tape, whether or not it moved a price.")
    repeated: int = Field(description="Accepted, but the tape had them already.")
    refused: int
    flagged: int
    timed: int = Field(description="Records that have a deadline under Article 3.")
    late: int
    on_time_percent: str | None
    meets_article_3: bool | None = Field(description="Every paragraph in `article_3` is met.")
    article_3: list[Timeliness]
    coarse: int = Field(description="Records with a time coarser than Articles 12 and 15 allow.")
