"""Decides which checked order-book reports are accepted, and enters them in the ledger.

`app.orderbook.store` has already staged a message's events, and has kept a `summary` of its
reports. A message in one file goes straight to `ledger`. A message in several files waits in
`page_sets` until all have come. `cancellation` writes a message that cancels a report, for callers
who do not want to write one themselves.
"""
