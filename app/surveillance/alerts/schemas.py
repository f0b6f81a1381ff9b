"""The API's models for alerts and their reviews."""

import uuid
from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from app.surveillance.market.day import Ending
from app.web.requests.parameters import Reason

Decision = Literal["dismissed", "escalated"]
AlertStatus = Literal["open", "dismissed", "escalated"]
_ENTITY, _VENUE, _BOOK = (
    "The entity that sent the data, such as XETR.",
    "The MIC of the venue.",
    "The order book's code.",
)


class AlertMeasure(BaseModel):
    """Something that was measured, beside the threshold that it was held against."""

    name: str = Field(description="What was measured, in plain words.")
    value: str = Field(description="The measured value.")
    comparison: Literal["at least", "at most"] = Field(
        description="How the value must compare with the threshold to raise an alert."
    )
    threshold: str = Field(description="The threshold that the scan used.")
    threshold_name: str = Field(description="Its name among the scan's `thresholds`.")
    unit: str = Field(description="The unit of the value and the threshold.")


class AlertOrderStep(BaseModel):
    """One event of an order, with the state in which it left the order."""

    time: str = Field(description="When it happened.")
    kind: str | None = Field(description="Such as NEWO. Null for a venue's own type of event.")
    price: str | None = Field(description="The limit price. A market order has none.")
    remaining: str = Field(description="The quantity that was still open.")
    displayed: str = Field(description="The quantity that others could see in the book.")


class AlertOrder(BaseModel):
    """An order that took part in an episode."""

    role: str = Field(description="Its part in the episode, such as `decoy`.")
    entity: str = Field(description=_ENTITY)
    venue: str = Field(description=_VENUE)
    book: str = Field(description=_BOOK)
    order_id: str = Field(description="The venue's id of the order.")
    participant: str | None = Field(description="Whose order it is. Null if it names nobody.")
    member: str | None = Field(description="The member that sent it.")
    side: Literal["BUYI", "SELL"] = Field(description="Whether it is to buy or to sell.")
    price: str | None = Field(description="Its first limit price. A market order has none.")
    quantity: str = Field(description="The largest size that it had.")
    filled: str = Field(description="How much of it traded on this day.")
    entered: str = Field(description="The time of its first event on this day.")
    ended: str | None = Field(description="Null if it was still open at the end of the day.")
    ending: Ending | None = Field(
        description="`cancelled` is the member's own act, and `removed` is the venue's."
    )
    steps: list[AlertOrderStep] = Field(description="Its events. Of many, the first and the last.")
    step_count: int = Field(description="How many events it had on this day.")


class AlertTrade(BaseModel):
    """A trade that took part in an episode."""

    entity: str = Field(description=_ENTITY)
    venue: str = Field(description=_VENUE)
    book: str = Field(description=_BOOK)
    transaction_id: str | None = Field(description="The venue's id of the trade.")
    time: str = Field(description="When it was made.")
    price: str = Field(description="The traded price.")
    quantity: str = Field(description="The traded quantity.")
    side: Literal["BUYI", "SELL", "BOTH"] | None = Field(
        description="The side of the alert's participant. Null if it took no part."
    )
    buyers: list[str] = Field(description="The participants that bought.")
    sellers: list[str] = Field(description="The participants that sold.")


class AlertEpisode(BaseModel):
    """One occurrence of a practice, with the orders and trades that show it."""

    start: str = Field(description="When it began.")
    end: str = Field(description="When it ended.")
    summary: str = Field(description="What happened, in plain words.")
    measures: list[AlertMeasure] = Field(description="Each measure beside its threshold.")
    orders: list[AlertOrder] = Field(description="Its orders, or some of each role if it has many.")
    trades: list[AlertTrade] = Field(description="Its trades, or some of them if it has many.")
    order_count: int = Field(description="How many orders it has in all.")
    trade_count: int = Field(description="How many trades it has in all.")


class NewAlertReview(BaseModel):
    """An analyst's decision on an alert."""

    model_config = ConfigDict(extra="forbid")

    decision: Decision = Field(description="Whether the alert is set aside or taken further.")
    reason: Reason = Field(
        description="Why it was so decided.", examples=["A hedge that the member has explained."]
    )


class AlertReview(BaseModel):
    """A decision on an alert, as it was recorded."""

    decision: Decision = Field(description="Whether the alert was set aside or taken further.")
    reason: str = Field(description="Why it was so decided.")
    at: datetime = Field(description="When it was recorded.")
    by: str = Field(description="The id of the key or user that recorded it.")
    by_name: str | None = Field(description="The user's name, or the key's if it has one.")


class Alert(BaseModel):
    """One indicator, participant, instrument and day. It is a reason to look, and no accusation."""

    id: uuid.UUID = Field(description="It stays the same when the day is scanned again.")
    scan: uuid.UUID = Field(description="The scan that it is shown from; by default the latest.")
    indicator: str = Field(description="The indicator's name, such as `layering`.")
    title: str = Field(description="The indicator's title.")
    source: str = Field(description="Where the law names the practice.")
    isin: str = Field(description="The instrument.")
    day: date = Field(description="The UTC day.")
    participant: str = Field(description="The id of the client or member, or its pseudonym.")
    counterparties: list[str] = Field(description="Other participants that took part.")
    venues: list[str] = Field(description="The MICs of the venues at which it happened.")
    entities: list[str] = Field(description="The entities that reported its events.")
    score: int = Field(description="From 1 to 100. Repetition and size raise it.")
    summary: str = Field(description="What was found, in plain words.")
    measures: list[AlertMeasure] = Field(description="Each measure beside its threshold.")
    episodes: list[AlertEpisode] = Field(description="Its episodes, in time order.")
    episode_count: int = Field(description="How many episodes were found in all.")
    episodes_note: str | None = Field(description="Says what `episodes` leaves out, if anything.")
    status: AlertStatus = Field(description="The last decision, or `open` if it awaits a review.")
    status_note: str | None = Field(description="Says why a reviewed alert is open again.")
    reviews: list[AlertReview] = Field(description="Its reviews, oldest first.")
    data_changed: bool = Field(description="Some of its events were cancelled or replaced since.")
    data_note: str | None = Field(description="Names the reports that were cancelled or replaced.")
