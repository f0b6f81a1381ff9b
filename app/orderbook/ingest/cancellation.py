"""Writes an auth.113 message that cancels one report, on behalf of a caller.

The message is then submitted like any other, so that every change to the ledger has an original
file as its evidence.
"""

import re
import time
from contextlib import nullcontext
from datetime import date

import sqlalchemy as sa

from app.access.scope import Caller
from app.hub import Hub
from app.intake.originals import read_original
from app.intake.processing.idempotency import sent_under
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.read.json_unit import NOT_IN_XML
from app.iso20022.values import utc_day
from app.iso20022.write.compose import Cancel, compose, report_header
from app.orderbook.queries import visible_reports
from app.orderbook.schemas import Cancellation
from app.orderbook.tables import reports
from app.problems import bad_parameter


def cancellation_message(
    hub: Hub, caller: Caller, request: Cancellation, idempotency_key: str | None
) -> bytes:
    """Returns the XML message. A retry under the same Idempotency-Key gets the same bytes."""
    for name, text in request:
        if NOT_IN_XML.search(text):
            raise bad_parameter(name, "It holds a character that XML cannot hold.")
    with hub.engine.connect() as connection:
        day = _day_of_first_try(hub, connection, caller, idempotency_key)
        day = day or _day_of_report(connection, caller, request)
    header = report_header(ORDER_BOOK, request.entity, day, day)
    return b"".join(compose(ORDER_BOOK, "xml", header, [Cancel(request.report_id)]))


def _day_of_first_try(
    hub: Hub, connection: sa.Connection, caller: Caller, idempotency_key: str | None
) -> date | None:
    """Returns the reporting day of the message already sent under this Idempotency-Key, if any."""
    first = sent_under(hub, connection, caller.key_id, idempotency_key)
    start = next(read_original(lambda: nullcontext(connection), first)) if first else b""
    day = re.search(rb"<RptgPrd><Dt>([0-9-]{10})</Dt>", start)
    try:
        return date.fromisoformat(day[1].decode()) if day else None
    except ValueError:
        return None


def _day_of_report(connection: sa.Connection, caller: Caller, request: Cancellation) -> date:
    """Returns the day on which the report's first version begins, or today if there is none.

    The entity's MIC was active on that day, so the message is valid even if it has expired since.
    """
    versions = visible_reports(caller).filter_by(**request.model_dump())
    report = connection.execute(versions.order_by(reports.c.version).limit(1)).first()
    return utc_day(report.earliest_ns if report else time.time_ns())
