"""Stores, lists and reviews alerts.

An alert is one indicator, participant, instrument and day. Several scans may raise the same alert.
Each stores its own *version* of it, and they all share one id and one list of reviews.

- `versions` turns what an indicator found into a stored version.
- `sources` finds the reports that a version was made from, and tells whether they still stand.
- `queries` reads the alerts that a caller may see, and `reviews` adds a decision to one.
- `schemas`, `csv_export` and `routes` are the API.
"""
