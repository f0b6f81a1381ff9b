"""`mifir verify`, which proves that the stored records are as they were received.

`stages` runs all the checks, including those that the order books, the totals and the tape have in
their own packages. This package has the checks that apply to every type of message: `submissions`
(receipts and originals), `signatures` (senders' signatures), `trail` (the audit trail) and
`positions` (the ledger's positions).
"""
