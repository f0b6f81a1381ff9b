"""Reads the bytes of a table into a `Grid`: a header, and blocks of cells as text.

`detection` recognises the format, and `opening` starts its reader: `csv_reader` (with `decoding`
and `query_output`), `xlsx_reader` (with `xlsx_parts` and `xlsx_values`) or `parquet_reader` (with
`parquet_values`). `grid` defines what they all return. `spool` keeps blocks on disk between passes.

Where a reader asks `is_released`, it keeps an earlier reading for `mifir verify`. See
`TableOptions.as_released`.
"""
