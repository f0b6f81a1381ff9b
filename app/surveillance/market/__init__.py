"""Presents one instrument's day, at all venues together, as plain orders and trades.

`day` defines those objects, and `reading` makes them from the stored events, with these modules:

- `groups` sorts a day's events into groups of instruments that are small enough for memory.
- `orders` follows any order through its events, one by one.
- `plain_orders` reaches the same result much faster, for orders whose events omit nothing.
- `trades` puts their fills together into trades.
- `phases` tells what a venue's name for a trading phase means.
- `participants` says whose an order is.
"""
