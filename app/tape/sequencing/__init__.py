"""The sequencer, which is the tape's only writer.

Every replica must show the same tape, with sequence numbers that have no gaps. So one process at a
time puts all inputs into order, runs the engine and commits the results.

- `leader` competes for the sequencer's lock, and runs the loop of the process that holds it.
- `sequencer` makes one commit from the work that is waiting.
- `jobs` turns one submission into steps of the engine, and `settings_log` does the same for changes
  of settings.
- `checkpoints` saves and loads the engine's memory, and `trade_lookup` finds earlier trades.
- `client` and `protocol` let an HTTP process hand a small message straight to a sequencer on the
  same machine. Other messages reach it through the queue in the database.
"""
