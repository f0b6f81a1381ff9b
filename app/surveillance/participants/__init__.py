"""Follows one client or member across all the venues and days that a caller may read.

- `events` finds its order events, including those that name it only through their order.
- `activity` adds those up, together with its trades.
- `schemas` and `routes` are the API.
"""
