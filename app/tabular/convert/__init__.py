"""Turns the text cells of a table into ISO 20022 records.

`row_selection` picks the rows and columns to read. `first_pass` looks at them all, to decide the
table's `notation` (how it writes numbers and dates) and to find its entity, days and reports. Then
each block of rows goes through three steps:

- `cells` reads each cell into the value that a message would hold. `times` and `repeated_hour`
  convert a sender's own times to UTC.
- `record_builder` puts those values at their paths in the record, with help from `spellings`.
- `records` checks the values against the schema, and writes each record's JSON form.

`fault_locations` rewrites what is wrong with a record in terms of rows and headings. `notices`
warns of cells that may be misread.
"""
