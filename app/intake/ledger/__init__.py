"""What the order-book and activity data share in order to answer questions about the past.

An entity's ledger is the history of its accepted data, as numbered changes. `positions` gives out
and looks up those numbers. `purged` tells whether deleting old data has made a past answer
incomplete. `exports` is the base of both domains' downloads.
"""
