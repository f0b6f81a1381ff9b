"""Writes the `Cxl` message that a caller would otherwise have to."""

import time

from app.access.scope import Caller
from app.hub import Hub
from app.iso20022.compose import Cancel, compose, report_header
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.json_unit import NOT_IN_XML
from app.iso20022.values import utc_day
from app.orderbook.queries import visible_reports
from app.orderbook.schemas import Cancellation
from app.orderbook.tables import reports
from app.problems import bad_parameter


def cancellation_message(hub: Hub, caller: Caller, request: Cancellation) -> bytes:
    """Holds no time of writing, so that a retry with an Idempotency-Key has the same bytes."""
    for name, text in request:
        if NOT_IN_XML.search(text):
            raise bad_parameter(name, "It holds a character that XML cannot hold.")
    versions = visible_reports(caller).filter_by(**request.model_dump())
    with hub.engine.connect() as connection:
        report = connection.execute(versions.order_by(reports.c.version).limit(1)).first()
    # The report's own day, on which its entity's MIC was active even if it has expired since.
    day = utc_day(report.earliest_ns if report else time.time_ns())
    header = report_header(ORDER_BOOK, request.entity, day, day)
    return b"".join(compose(ORDER_BOOK, "xml", header, [Cancel(request.report_id)]))
