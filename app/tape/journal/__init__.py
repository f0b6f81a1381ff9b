"""The tape's log, which records every input that shaped the output, in order.

`commit` appends steps together with their outputs. `replay` runs the logged steps again. `purge`
removes the oldest steps. `restores` notices when the database was replaced by an earlier copy.
"""
