"""Holds and reads reference data: the outside facts against which reports are checked.

- `data` defines `Reference`, which holds the markets, instruments and exchange rates in use.
- `csv_files`, `firds` and `rates` read the files that ISO, the operator, ESMA and the ECB provide.
- `updates` checks such a file against the data that is already loaded.
- `packed` holds very large lookup tables in little memory.
- `codes` knows currencies, countries and check digits, and `persons` recognises persons' ids.

Nothing here uses the database. `app.database.reference` reads the loaded data from it.
"""
