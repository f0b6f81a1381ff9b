"""The API's models for scans and indicators."""

import uuid
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from app import patterns
from app.web.requests.parameters import Day

ScanStatus = Literal["running", "done", "failed"]
OmissionReason = Literal[
    "day_not_delivered",
    "day_not_over",
    "day_purged",
    "day_outside_requests",
    "no_events",
    "sequence_gaps",
    "sequence_not_checked",
    "orders_without_participant",
    "events_left_out",
    "venue_outside_scope",
    "pseudonyms_not_joined",
    "indicator_failed",
]


class NewScan(BaseModel):
    """What to scan."""

    model_config = ConfigDict(extra="forbid")

    first_day: Day = Field(alias="from", description="The first UTC day.", examples=["2026-03-02"])
    last_day: Day = Field(alias="to", description="The last UTC day.", examples=["2026-03-02"])
    isins: list[Annotated[str, Field(pattern=patterns.ISIN)]] | None = Field(
        default=None, max_length=10_000, description="The instruments. By default, all."
    )
    entities: list[Annotated[str, Field(pattern=patterns.ENTITY)]] | None = Field(
        default=None,
        max_length=1000,
        description="The reporting entities. By default, all that this key may read.",
    )


class ScanProgress(BaseModel):
    """How far a scan has come."""

    done: int = Field(description="The days that have been scanned.")
    total: int = Field(description="The days of the period.")
    instrument_days: int = Field(description="Those examined so far, including the day in hand.")


class Examined(BaseModel):
    """What a scan examined on the days that are done."""

    instrument_days: int = Field(description="Each instrument counts once for each of its days.")
    events: int = Field(description="Order events. One that was sent twice counts once.")
    orders: int = Field(description="Each order counts once for each day with an event of it.")
    trades: int = Field(description="Trades, each made of its fills.")
    venues: list[str] = Field(description="The MICs of the venues that had orders or trades.")


class Omission(BaseModel):
    """Something that a scan could not examine. A null field means that it is about several."""

    reason: OmissionReason = Field(description="A code for the kind of omission.")
    detail: str = Field(description="What was not examined and why, in plain words.")
    entity: str | None = Field(
        default=None, description="The entity that sent the data, such as XETR."
    )
    venue: str | None = Field(default=None, description="The MIC of the venue.")
    isin: str | None = Field(default=None, description="The instrument.")
    day: date | None = Field(default=None, description="The UTC day.")
    count: int | None = Field(default=None, description="How many of what `detail` names.")
    share: str | None = Field(default=None, description="For orders, their per cent of the day's.")


class Scan(BaseModel):
    """A search for signs of market abuse, in the data as it stood when the scan began."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    id: uuid.UUID = Field(description="Give it as `scan` to list its alerts.")
    status: ScanStatus = Field(description="`running` includes waiting for its turn.")
    first_day: date = Field(alias="from", description="The first UTC day.")
    last_day: date = Field(alias="to", description="The last UTC day.")
    isins: list[str] | None = Field(description="The instruments asked for. Null means all.")
    entities: list[str] = Field(description="The reporting entities that it covers.")
    started_at: datetime = Field(description="When it was asked for.")
    finished_at: datetime | None = Field(description="Null while it is running.")
    progress: ScanProgress = Field(description="How far it has come.")
    positions: dict[str, int] = Field(description="The ledger position read, for each entity.")
    thresholds: dict[str, str] = Field(description="The value that it used for each threshold.")
    examined: Examined = Field(description="What it examined.")
    not_examined: list[Omission] = Field(description="What it could not examine, and why.")
    alerts: int = Field(description="How many alerts it has. They are shown once it is done.")
    summary: str = Field(description="The result in plain words.")
    error: str | None = Field(description="Why it failed.")


class IndicatorThreshold(BaseModel):
    """A number that the operator may change."""

    name: str = Field(description="Its name in the setting, and among a scan's `thresholds`.")
    value: str = Field(description="The value in force.")
    default: str = Field(description="The value unless the operator changes it.")
    unit: str = Field(description="The unit of the value.")
    meaning: str = Field(description="What it decides.")


class IndicatorDescription(BaseModel):
    """One practice that a scan looks for."""

    name: str = Field(description="An alert's `indicator`.")
    title: str = Field(description="Its name in plain words.")
    source: str = Field(description="Where the law names the practice.")
    looks_for: str = Field(description="What raises an alert.")
    ignores: str = Field(description="What looks alike, and raises none.")
    thresholds: list[IndicatorThreshold] = Field(description="Its thresholds.")
