"""The first edition of the tape's engine, kept to verify the output that it published.

Nothing new is published with it. `journal.replay` uses it for the steps that were logged before
edition 2, and migration 0007 uses `book.Book` and `carrying_over` to convert stored state. Its
modules do the same jobs as those with the same names in `app.tape.engine`.

Never change what it computes, even to correct it: old tapes would then fail verification.

It shares some code with the rest of the hub: helpers from `app.iso20022.values`,
`formatting.in_utc`, the input classes and `AlertPolicy`. `tests/tape/test_first_engine.py` pins
what it needs of each, and fails if it imports anything else. If one of them must change, first copy
the old version into this package. Do not change the expected values in that test.
"""
