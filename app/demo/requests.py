"""Creates the requests for order data that the demo's authorities have made to venues."""

from datetime import UTC, date, datetime, time

import sqlalchemy as sa

from app.access.scope import Caller
from app.demo import planted
from app.demo.order_flow import isin_of
from app.supervision.requests.schemas import NewDataRequest
from app.supervision.requests.steps import ask


def make_requests(
    connection: sa.Connection, german: Caller, french: Caller, days: planted.Days
) -> None:
    """Makes the three requests that `planted` describes."""
    history, asked_day = days.history, planted.OVERDUE_ASKED_DAY
    overdue = _request(
        planted.SILENT_VENUE,
        planted.OVERDUE_INSTRUMENT,
        period=(history[0], history[asked_day - 1]),
        reason="Orders placed ahead of a profit warning",
    )
    ask(connection, german, overdue, at=datetime.combine(history[asked_day], time(9), UTC))
    owed = _request(
        planted.VENUE,
        planted.OWED_INSTRUMENT,
        period=(days.before_history, history[0]),
        reason="Unusual volume before an announcement",
    )
    ask(connection, german, owed)
    waiting = _request(
        planted.VENUE,
        planted.WAITING_INSTRUMENT,
        period=(history[-2], history[-1]),
        reason="Suspected layering across Paris and Xetra",
    )
    ask(connection, french, waiting)


def _request(venue: str, instrument: int, period: tuple[date, date], reason: str) -> NewDataRequest:
    terms = {"venue": venue, "isins": [isin_of(instrument)], "reason": reason}
    return NewDataRequest.model_validate(terms | {"first_day": period[0], "last_day": period[1]})
