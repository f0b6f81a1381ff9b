"""Says how old each kind of reference data is, and whether the operator should load it again."""

from datetime import UTC, date, datetime
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.database.reference import listings, rates
from app.reference.data import Reference

Kind = Literal["markets", "instruments", "rates"]
# ISO publishes every month, and ESMA and the ECB on every working day.
_OLD_AFTER_DAYS: dict[Kind, int] = {"markets": 45, "instruments": 7, "rates": 7}


class DataAge(BaseModel):
    kind: Kind = Field(description="ISO's MIC list, ESMA's instruments, or the ECB's rates.")
    as_of: date
    days: int
    old: bool


class ReferenceAge(BaseModel):
    items: list[DataAge] = Field(description="A kind that was never loaded is left out.")


def reference_age(connection: sa.Connection, reference: Reference) -> ReferenceAge:
    """Returns the age of each kind, counted from the data's own date and not from its loading."""
    latest: dict[Kind, date | None] = {
        "markets": reference.published,
        "instruments": connection.scalar(sa.select(sa.func.max(listings.c.published))),
        "rates": connection.scalar(sa.select(sa.func.max(rates.c.day))),
    }
    today = datetime.now(UTC).date()
    ages = {kind: (day, max(0, (today - day).days)) for kind, day in latest.items() if day}
    return ReferenceAge(
        items=[
            DataAge(kind=kind, as_of=day, days=days, old=days > _OLD_AFTER_DAYS[kind])
            for kind, (day, days) in ages.items()
        ]
    )
