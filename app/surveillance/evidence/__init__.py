"""Writes the zip that takes an alert into a case file, and checks such a zip offline.

- `records` finds the stored events behind the alert, and the receipts that the caller may have.
- `summary` words the page that a person reads, from the template `summary.html`.
- `case_file` puts the files together and has them signed, and `routes` serves the zip.
- `verification` checks a zip. It needs no database, so this module must import nothing.
"""
