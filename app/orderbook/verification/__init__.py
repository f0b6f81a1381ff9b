"""The order book's part of `mifir verify`."""

from app.orderbook.verification import ledger

STAGES = {"Order-book records": ledger.check}
