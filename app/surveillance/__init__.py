"""Looks for signs of market abuse in the order books that a caller may read.

A scan goes through each instrument's day at all venues together, and runs every indicator on it.
An indicator looks for one practice that the law names. What it finds becomes an alert, which is a
reason for an analyst to look. An alert never says that anyone broke the law.

- `market` reads the stored events into the orders and trades that indicators work on.
- `indicators` has one module for each practice, and their thresholds.
- `scans` queues and runs scans, and says what each could not examine.
- `alerts` stores, lists and reviews alerts.
- `evidence` writes the zip for a case file.
- `participants` adds up one client's or member's activity across venues and days.
"""
