"""The API's models for daily trading totals."""

from datetime import date

from pydantic import BaseModel, Field

from app.iso20022.messages.auth_040 import TransparencyDataReport13


# The three totals of an auth.040 record. They are decimal strings, so that no digit is lost.
class Figures(BaseModel):
    transactions: str
    turnover: str
    transactions_excluding_waivers: str
    turnover_excluding_waivers: str
    transactions_excluding_large_in_scale: str
    turnover_excluding_large_in_scale: str


FIGURES = list(Figures.model_fields)


class ActivityRecord(Figures):
    entity: str
    isin: str
    venue: str
    day: date
    suspended: bool
    currency: str | None = Field(description="Null if the three totals differ in currency.")
    position: int
    superseded_position: int | None = Field(description="Where a correction replaced this.")
    record: TransparencyDataReport13
