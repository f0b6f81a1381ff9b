"""The consolidated tape (auth.120 to auth.124, Regulation (EU) 2025/1155).

Venues send quotes, trades and statuses. The tape publishes them as one numbered series of outputs.
Quotes are first consolidated into auction prices and the EBBO, the European best bid and offer. A
record passes through these parts in order:

- `store` and `ingest` turn a checked message into inputs, and stage them (keep them waiting).
- `sequencing` is the tape's only writer, the sequencer. It puts all inputs into one order.
- `engine` computes the outputs from the inputs.
- `journal` writes the inputs to the tape's log, in the same transaction as their outputs.
- `feed` streams the outputs. `api` has the routes, which read through `queries`, `current_state`
  and `quality`.

`verification` checks the log against the original files, and the outputs against the log. It uses
`first_engine` for the outputs of the first release.
"""
