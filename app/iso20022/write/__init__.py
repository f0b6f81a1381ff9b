"""Writes messages as XML or JSON. What is written must already be valid: nothing here checks it.

- `writer` writes a message piece by piece, from the JSON form of its headers and records.
- `column_writer` writes thousands of records at once, from their columns.
- `compose` makes a whole message from a header, reports, and records in either of those forms.
"""
