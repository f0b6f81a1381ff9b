"""The bodies and replies of the routes under `/v1/requests`."""

import uuid
from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from app import patterns
from app.activity.calendars import CalendarGuess
from app.activity.relevant_market import Basis
from app.reference.codes import isin_check_digit
from app.web.requests.parameters import Day, Reason

RequestStatus = Literal["waiting", "passed_on", "declined", "withdrawn", "expired"]
DayStatus = Literal["owed", "delivered", "nil"]
Action = Literal["asked", "passed_on", "declined", "withdrawn"]


def _with_valid_check_digit(isin: str) -> str:
    if isin_check_digit(isin) != isin[-1]:
        raise ValueError(f"The check digit of {isin} is wrong")
    return isin


_Isin = Annotated[str, Field(pattern=patterns.ISIN), AfterValidator(_with_valid_check_digit)]
_DeliveryDays = Annotated[int, Field(ge=0, le=60)]
_ABOUT_DELIVERY = "The working days that the venue has for each day's events."


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class NewDataRequest(_Body):
    venue: str = Field(pattern=patterns.MIC, description="An operating MIC covers its segments.")
    isins: list[_Isin] = Field(min_length=1, max_length=1000, examples=[["DE0007164600"]])
    first_day: Day = Field(description="In UTC.")
    last_day: Day | None = Field(None, description="Included. Leave it out if `ongoing`.")
    ongoing: bool = Field(False, description="Every day from `first_day` until it expires.")
    reason: Reason = Field(
        description="For the venue's authority; the venue does not see it.",
        examples=["Suspected layering before the results of 3 March"],
    )
    pseudonyms_only: bool = Field(False, description="Persons' ids are given as pseudonyms.")
    delivery_days: _DeliveryDays = Field(2, description=_ABOUT_DELIVERY)
    expires_at: AwareDatetime | None = Field(None, description="At most, and by default, a year.")

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if self.ongoing == (self.last_day is not None):
            raise ValueError("Give either last_day or ongoing")
        if self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        return self


class PassingOn(_Body):
    """The venue's authority may narrow what was asked, but not widen it."""

    pseudonyms_only: bool = Field(False, description="Limits the request to pseudonyms.")
    delivery_days: _DeliveryDays | None = Field(None, description=_ABOUT_DELIVERY)
    expires_at: AwareDatetime | None = Field(None, description="Sooner than was asked.")


class Grounds(_Body):
    reason: Reason = Field(examples=["The instrument's most relevant market is not in France"])


class NilReturn(_Body):
    days: list[Day] = Field(min_length=1, max_length=2000, description="UTC days that are over.")
    isins: list[_Isin] | None = Field(
        None, min_length=1, max_length=1000, description="By default, all that each day lacks."
    )


class RequestStep(BaseModel):
    action: Action
    at: datetime
    party: str = Field(examples=["NCA:FR"])
    reason: str | None = Field(
        description="Null for the venue, and a pseudonyms-only key, unless the party is `hub`."
    )
    by: str | None = Field(None, description="The id of the key or user that acted, if recorded.")
    by_name: str | None = Field(
        None, description="Its name. Only its own authority and administrators are given it."
    )


class DayCounts(BaseModel):
    delivered: int
    nil: int
    owed: int
    overdue: int = Field(description="Among those owed.")
    next_due: date | None = Field(description="The earliest date by which a day is owed.")


class RequestedMarket(BaseModel):
    isin: str
    most_relevant_market: str | None
    basis: Basis
    reason: str


class DataRequest(BaseModel):
    id: uuid.UUID
    status: RequestStatus
    asking_authority: str = Field(examples=["NCA:FR"])
    venue: str
    venue_authority: str = Field(examples=["NCA:DE"])
    isins: list[str] = Field(examples=[["DE0007164600"]])
    first_day: date
    last_day: date | None = Field(description="Null if it is ongoing.")
    reason: str | None = Field(description="Null for the venue, and a pseudonyms-only key.")
    pseudonyms_only: bool
    delivery_days: int = Field(description=_ABOUT_DELIVERY)
    asked_at: datetime
    pass_on_by: date | None = Field(description="Four working days; null for one's own venue.")
    expires_at: datetime
    overdue: bool = Field(description="Not passed on in time, or a day is not delivered in time.")
    days: DayCounts | None = Field(description="Null unless the status is `passed_on`.")
    steps: list[RequestStep]
    notes: list[str] = Field(description="For the authorities: what speaks against the request.")
    markets: list[RequestedMarket] = Field(
        description="For the authorities: each instrument's market on the day of asking."
    )
    calendar_guess: CalendarGuess


class RequestDay(BaseModel):
    day: date
    status: DayStatus = Field(description="`nil` if every instrument is.")
    due: date
    overdue: bool
    missing_isins: list[str]
    nil_isins: list[str]
    entities: list[str] = Field(description="Whose reports hold its events: read with these.")
    calendar_guess: CalendarGuess
