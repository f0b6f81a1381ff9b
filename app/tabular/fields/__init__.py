"""Describes the columns that a table may have, and where each belongs in an ISO 20022 record.

`layout` defines the terms. There are two layouts: `events` for order events and `totals` for daily
totals. `measures`, `parties` and `venue_codes` cover the elements of an event that are built from
several columns. `headings` matches a sender's headings to a layout. `export_columns` works in the
other direction, and fills the extra columns that let an export be read back without loss.
"""
