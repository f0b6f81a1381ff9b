"""The API's models for order-book reports, events and page sets."""

import uuid
from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from app import patterns
from app.iso20022.messages.auth_113 import OrderData3

ReportStatus = Literal["active", "cancelled"]
PageSetStatus = Literal["open", "applied", "rejected", "abandoned"]


# One entry in the history of a report id: a version was added or cancelled.
class Change(BaseModel):
    action: Literal["new", "cancel"]
    version: int
    position: int
    at: datetime
    submission_id: uuid.UUID


class OrderReport(BaseModel):
    """One version of a report."""

    id: uuid.UUID
    entity: str
    report_id: str
    version: int
    status: ReportStatus
    events: int
    first_event_at: str
    last_event_at: str
    position: int = Field(description="The ledger position that made it active.")
    applied_at: datetime
    submission_id: uuid.UUID
    cancelled_at: datetime | None
    cancelled_position: int | None = None
    cancelled_by: uuid.UUID | None = Field(None, description="The submission that cancelled it.")
    history: list[Change] = Field(
        description="Every change under this RptId, oldest first; only the latest where "
        "`history_total` is greater. The list by `report_id` has every version."
    )
    history_total: int = Field(description="How many changes there are under this RptId.")


# The body of a request to cancel a report.
class Cancellation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    entity: str = Field(pattern=patterns.ENTITY, examples=["XETR"])
    report_id: str = Field(min_length=1, max_length=140, examples=["BOOK-2026-03-02"])


class OrderEvent(BaseModel):
    """An event's main fields, as sent, and the whole of it in `record`."""

    entity: str
    report_id: str
    time: str
    sequence_number: int
    venue: str
    isin: str = Field(description="For a strategy, its legs, separated by commas.")
    order_book: str
    order_id: str | None
    event_type: str | None
    member: str | None
    client: str | None
    side: str | None
    limit_price: str | None
    price_currency: str | None
    initial_quantity: str | None
    remaining_quantity: str | None
    displayed_quantity: str | None
    traded_quantity: str | None
    transaction_price: str | None
    transaction_id: str | None
    record: OrderData3


class PageOfSet(BaseModel):
    number: int
    submission_id: uuid.UUID


class PageRange(BaseModel):
    """Both ends are included."""

    first: int
    last: int


# A message that is sent as several files, with the pages that have come and those still missing.
class PageSet(BaseModel):
    id: uuid.UUID
    entity: str
    name: str | None
    status: PageSetStatus
    first_day: date | None
    last_day: date | None
    pages: list[PageOfSet]
    missing_pages: list[int] = Field(
        description="Gaps below the highest page received: the first thousand pages."
    )
    missing_pages_total: int
    missing_ranges: list[PageRange] = Field(description="All the gaps.")
    disputed_pages: list[int] = Field(
        description="Another version contradicted these. The set waits until each is sent again."
    )
    last_page: int | None = Field(description="Null until the page marked as last has come.")
    opened_at: datetime
    closed_at: datetime | None
