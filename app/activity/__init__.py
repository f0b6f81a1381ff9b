"""Daily trading totals (auth.040): the number and value of trades per instrument, venue and day.

A later record from the same entity for the same instrument, venue and day supersedes the earlier
one, which is kept. A record that has not been superseded is called current.

- `store` writes records into `tables`, and `verification` compares them with the original files.
- `api` holds the HTTP routes, which use `queries`, `export` and the models in `schemas`.
- `transparency` works out the figures of RTS 1 and RTS 11. It uses `venue_days` to count each
  venue's day once, and `thresholds` for the law's tables.
- `calendars` defines a trading day, and `relevant_market` an instrument's most relevant market.
"""
