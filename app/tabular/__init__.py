"""Reads order events and daily totals that are sent as a table: CSV, xlsx or Parquet.

A table is turned into the same stream of items (see `app.iso20022.items`) as the ISO 20022 message
that it stands for. So the same models and rules validate both. Start with `reader`, which drives
the three sub-packages:

- `files` reads each file format into a header and blocks of text cells.
- `fields` describes the columns that a table may have, and their places in a record.
- `convert` turns the cells into values, and the rows into records.

`options` holds what a sender says about a table, and `mapping_draft` helps to write that, with the
guesses of the sub-package `guessing`. `excerpt` fetches the rows that are shown beside findings.
"""
