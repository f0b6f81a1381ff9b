"""The engine that runs the rules over a message. The rules themselves are in `app.rules.checks`.

`checker` is the entry point. It takes the items that a reader yields, checks the headers, and
passes the records to `batches`, which checks them some thousands at a time. `gathering` makes those
batches. `examining` does the part of a batch's check that needs no earlier batch, and `lookahead`
has child processes do that part. `rejections` files each fault under its report or record.
`context` defines the inputs of a check, and `outcome` its results. `declaration` has the decorators
that declare a rule, and applies the rules to a batch.
"""
