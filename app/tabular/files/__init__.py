"""Reads the bytes of a table into a `Grid`: a header, and blocks of cells as text.

`detection` recognises the format, and `opening` starts its reader: `csv_reader` (with `decoding`),
`xlsx_reader` (with `xlsx_parts`) or `parquet_reader`. `grid` defines what they all return. `spool`
keeps blocks on disk between passes, and `prefetch` makes blocks on a second core.
"""
