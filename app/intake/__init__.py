"""Takes in the files that venues send, checks them, and stores them as evidence.

A submission is one file that was sent, with the hub's verdict on it. An entity is the venue or
other party that a file reports for. Intake treats all message types alike: each domain (order
books, daily totals, the tape) supplies a `Store` that writes its own tables.

A file goes through these packages:

- `api` reads the HTTP request into an upload, and writes the answer.
- `processing` stores the upload and checks it. A small file is decided during its request.
- `queue` holds the other files for the workers, and keeps each entity's submissions in order.
- `files` unpacks a file, and chooses the reader for it.
- `mappings` drafts, previews and keeps the mappings by which a venue's own tables are read.

Two packages serve those who read the data afterwards. `ledger` numbers each entity's changes, so
that a past state can be exported. `verification` holds the tools of `mifir verify`.

The modules beside them are shared. `submission`, `originals` and `tables` say what is stored,
`queries` and `schemas` say what callers see, and `store` is the interface for the domains.
`offline` checks a file with no server.
"""
