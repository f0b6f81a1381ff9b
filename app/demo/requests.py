"""The requests that the demo's authorities have made."""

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
    history, then = days.history, planted.OVERDUE_ASKED_DAY
    period, reason = (history[0], history[then - 1]), "Orders placed ahead of a profit warning"
    overdue = _request(planted.SILENT_VENUE, planted.OVERDUE_INSTRUMENT, period, reason)
    ask(connection, german, overdue, at=datetime.combine(history[then], time(9), UTC))
    period, reason = (days.before_history, history[0]), "Unusual volume before an announcement"
    ask(connection, german, _request(planted.VENUE, planted.OWED_INSTRUMENT, period, reason))
    period, reason = (history[-2], history[-1]), "Suspected layering across Paris and Xetra"
    ask(connection, french, _request(planted.VENUE, planted.WAITING_INSTRUMENT, period, reason))


def _request(venue: str, instrument: int, period: tuple[date, date], reason: str) -> NewDataRequest:
    terms = {"venue": venue, "isins": [isin_of(instrument)], "reason": reason}
    return NewDataRequest.model_validate(terms | {"first_day": period[0], "last_day": period[1]})
