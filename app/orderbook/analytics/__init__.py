"""Works out figures and lists from stored order events, without rebuilding the book.

Each module reads one UTC day at a time, from the reports that are active. Most results are cached,
so that the next page of an answer does not read the day again.

- `instrument_days` counts each instrument's events, fills and trades.
- `executions` defines a trade. It puts together the fills that `fills` reads and `fill_orders`
  completes. `corrections` tells what the tape later did to a trade, and `trades` lists the trades
  for the API.
- `members` counts what each member of a venue did. It includes the order-to-trade ratios from
  `order_ratios`, which reads its input through `events_by_order`.
- `sequence_gaps` finds the numbers that are missing from a venue's numbering of its events.
- `csv_tables` lays out trades and members as the rows of a CSV file.

Prices and quantities in the book at some instant belong in `app.orderbook.replay`.
"""
