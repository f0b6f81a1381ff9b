"""Rebuilds an instrument's order book from the stored order events. We call that a replay.

Field and article numbers are those of RTS 24, the EU regulation on order records. An order is open
from its entry until it is filled, cancelled, expired or rejected. An open order is placed if it
also has a place in the price levels, which a suspended order, for example, does not.

`app.rules.orders` defines an order's identity, the sequence of events, and which of them close an
order. These modules add the rest of an order's state, and read the input:

- `events` says what one event states about its order.
- `order` applies an event to an order, and decides whether the order is placed.
- `event_source` reads the events that a replay needs.

The rules are applied in three ways, which must agree. `test_replay_by_column.py` compares them. A
change to `order.apply` needs the same change in the two modules that work on whole columns.

- `top_of_book` calls `order.apply` for each event. `top_of_book_pages` serves its pages.
- `open_orders` uses NumPy to find the orders that are open at one instant. `depth` adds them up
  by price, with details from `price_queue` and `auction`.
- `resting_intervals` uses NumPy to find when each order was displayed during a day. `timeline`
  makes a chart's data from that, and from the trades that `trade_marks` chooses. `heat_map`
  adds up the same intervals by price and time.

`orders_with_id` stands apart. It groups events for the route that shows one order's history.
"""
