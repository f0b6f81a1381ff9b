"""The API's models for the activity and the events of one client or member."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, Field

from app.orderbook.analytics.trades import BookTrade
from app.orderbook.schemas import OrderEvent
from app.surveillance.alerts.schemas import Alert

Role = Literal["client", "member"]
Side = Literal["BUYI", "SELL", "BOTH"]
_ISIN = "For a strategy, its legs, separated by commas."


class ActivityCounts(BaseModel):
    """How much a client or member did."""

    events: int = Field(description="All its order events. One that was sent twice counts once.")
    orders: int = Field(description="NEWO events.")
    modifications: int = Field(description="REME, REMA and REMH events.")
    cancellations: int = Field(description="CAME and CAMO events.")
    trades: int = Field(description="Those in `/trades`. One counts once if it is on both sides.")
    self_trades: int = Field(description="The trades in which it is on both sides.")


class NetPosition(BaseModel):
    """What was bought and sold of one instrument, in one unit."""

    isin: str = Field(description=_ISIN)
    quantity_notation: str | None = Field(description="UNIT, NOML or MONE; null with no quantity.")
    quantity_currency: str | None = Field(description="That of a nominal or monetary quantity.")
    bought: str = Field(description="The sum of its fills as a buyer.")
    sold: str = Field(description="The sum of its fills as a seller.")
    net: str = Field(description="bought - sold. What it held before the period is not known.")


class ActivityDay(NetPosition, ActivityCounts):
    """One instrument's UTC day at one venue.

    If the day's fills use several units, each further unit has a row whose counts are 0.
    """

    day: date = Field(description="The UTC day.")
    entity: str = Field(description="The entity that sent the data, such as XETR.")
    venue: str = Field(description="The MIC of the venue.")


class RelatedParty(BaseModel):
    """A member that a client used, or a client for which a member acted."""

    id: str = Field(description="Its id, or its pseudonym.")
    orders: int = Field(description="The NEWO events that name both.")
    trades: int = Field(description="The trades with a fill that names both.")


class ParticipantTrade(BookTrade):
    """A trade in which the client or member took part."""

    side: Side | None = Field(description="Its side. Null if its fills name none.")


class ParticipantActivity(BaseModel):
    """What one client or member did, at all the venues that the caller may read."""

    participant: str = Field(description="The id that was asked for.")
    roles: list[Role] = Field(description="Whether it was found as a client, a member, or both.")
    totals: ActivityCounts = Field(description="What has it in both roles counts once here.")
    as_client: ActivityCounts = Field(description="The part in which it is the client.")
    as_member: ActivityCounts = Field(
        description="The part in which it is the member, for itself or for its clients."
    )
    days: list[ActivityDay] = Field(description="By day, entity, venue and instrument.")
    positions: list[NetPosition] = Field(description="By instrument, over all days and venues.")
    members: list[RelatedParty] = Field(description="The members that it used as a client.")
    clients: list[RelatedParty] = Field(description="The clients for which it acted as a member.")
    trades: list[ParticipantTrade] = Field(
        description="Its last 100 trades, the latest first. `totals` says how many there are."
    )
    alerts: list[Alert] = Field(
        description="Its 200 highest alerts that the caller may see, without their episodes."
    )
    note: str | None = Field(description="Says what the figures leave out, or why there are none.")


class ParticipantEvent(OrderEvent):
    """An event as it was sent, with the parties of its order."""

    roles: list[Role] = Field(description="Whether the id is the client, the member, or both.")
    order_member: str | None = Field(description="`member`, or else that of the event's order.")
    order_client: str | None = Field(description="`client`, or else that of the event's order.")
