"""The tape's part of `mifir verify`."""

from app.tape.verification import log

STAGES = {"Tape records": log.check}
