"""The order book's part of `mifir verify`, which compares stored data with the original files.

`ledger` leads the check, and covers reports and cancellations. It calls `events` for the events and
their blocks, `instrument_copies` for the copies of those, and `page_sets` for messages that were
sent as several files.
"""

from app.orderbook.verification import ledger

STAGES = {"Order-book records": ledger.check}
