"""Reads thousands of records at a time, without running Python code for each record.

- `boundaries` guesses where the records and their values lie in a stretch of text.
- `templates` learns from the full parser what each distinct markup means.
- `splitter` uses both to find runs of records that need no parsing, in child processes if it has
  any. `batch.builder` then makes columns of those runs.
"""
