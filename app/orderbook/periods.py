"""Works out which UTC days the reporting period (`RptgPrd`) of an order-book message covers.

A period of dates covers those dates. A period of times covers each day whose noon it includes. If
it includes no noon, it covers the day of its middle. So a venue's local Tuesday, from 23:00 UTC on
Monday to 23:00 UTC on Tuesday, covers only Tuesday.
"""

import uuid
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.hub import Hub
from app.intake.files.reading import content_of
from app.intake.originals import read_original
from app.intake.submission import Submission
from app.intake.tables import submissions
from app.intake.verification.inspection import submission_of
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.items import Limits, Unit
from app.iso20022.model.validation import validate
from app.iso20022.read.reader import read_message
from app.iso20022.values import DAY, utc_day
from app.reference.data import packaged
from app.rules.checks.header import ReportHeader
from app.rules.engine.context import Context, Heading
from app.rules.fields.measures import day_or_none

_NOON = DAY // 2


class Days(NamedTuple):
    """A run of days, with both ends included. By default it has no end on either side."""

    first: date = date.min
    last: date = date.max

    def include(self, day: date) -> bool:
        return self.first <= day <= self.last


def covered_days(heading: Heading) -> Days:
    """Returns the days that a header's period covers."""
    starts, ends = heading.starts, heading.ends
    if starts is None or ends is None:
        return Days(heading.first_day or date.min, heading.last_day or date.max)
    first, last = utc_day(starts + _NOON - 1), utc_day(ends - _NOON)
    if first > last:
        first = last = utc_day((starts + ends) // 2)
    return Days(first, last)


def _period_in_original(submission: Submission, chunks: Iterator[bytes], limits: Limits) -> Days:
    """Returns the days that an accepted file covers. It reads only the start of the file.

    A table has no header. Its period has only the ends that were given when it was sent.
    """
    is_table, message = content_of(chunks, limits)
    if is_table:
        given = submission.table_options or {}
        first, last = (day_or_none(given[end]) if end in given else None for end in ("from", "to"))
        return Days(first or date.min, last or date.max)
    for item in read_message(message, limits):
        if isinstance(item, Unit) and item.element.tag == "RptHdr":
            header: Any = validate(item.element, item.json, item.faults)[0]
            # The header was checked on receipt, so the context of this check does not matter.
            context = Context(packaged(), rules={}, now=0)
            return covered_days(ReportHeader(ORDER_BOOK, header, context).heading)
    return Days()


@lru_cache(maxsize=100_000)
def stored_period(hub: Hub, submission_id: uuid.UUID) -> Days:
    """Returns the period of a submission whose reports were stored without it."""
    with hub.engine.connect() as connection:
        row = connection.execute(sa.select(submissions).filter_by(id=submission_id)).one()
    submission = submission_of(row)
    chunks = read_original(hub.engine.connect, submission)
    return _period_in_original(submission, chunks, hub.settings.limits)
