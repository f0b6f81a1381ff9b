"""Presents one instrument's day, at all venues together, as plain orders and trades.

`day` defines those objects, and `reading` makes them from the stored events.
"""
