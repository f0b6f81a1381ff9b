"""Order-book records: the order events that trading venues report in auth.113 (RTS 24).

A venue sends a message, which holds reports, and each report holds events. An entity is the party
whose data it is, usually a venue. Each entity has a ledger: its accepted messages in order,
numbered by position. A correction cancels a whole report at a later position and deletes nothing,
so the data can be read as it stood at an earlier position.

- `store` is what the intake pipeline calls. It stages events, which means that it stores them where
  no reader sees them yet.
- `ingest` decides which reports are accepted, and enters them in the ledger.
- `blocks` is the format in which events are stored, and `tables` defines the SQL tables.
- `events` finds the stored events that a caller may see.
- `delivered_days` says which days a report delivers, with the help of `periods` and
  `event_days`.
- `replay` rebuilds the book at an instant, and `analytics` adds up figures.
- `api` holds the HTTP routes, which use `queries`, `export` and the models in `schemas`.
- `verification` compares what is stored with the files that were sent.
"""
