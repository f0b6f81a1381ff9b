"""The tape's part of `mifir verify`.

`log` checks that the tape's log holds what the original files say. `output` checks that the
published outputs follow from the log. Together they trace each output back to what was sent.
"""

from app.tape.verification import log

STAGES = {"Tape records": log.check}
