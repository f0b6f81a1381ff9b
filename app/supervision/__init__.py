"""The work of supervisors and operators that needs more than one kind of data.

Order books, daily totals and the tape each have a package of their own. Code that reads or changes
several of them belongs here.

- `coverage` says what was delivered, and `deliveries` compares that with what was expected.
- `reconciliation` compares the daily totals with the order books and the tape, with the help of
  `book_totals` and `missing_reports`.
- `search` finds instruments, parties and ids.
- `requests` lets an authority ask for a venue's order data.
- `reference_data` loads the lists of markets, instruments and exchange rates.
- `administration` has the routes for keys and reference data.
- `operator` has those for groups and users, the audit trail and the state of the hub.
- `retention` removes old records, and `verification` proves that the others are unaltered.
"""
