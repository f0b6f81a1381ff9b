"""Turns an upload into a stored submission, with no knowledge of HTTP requests.

`receive` is the usual way in. `tape_handover` is a faster way for small tape messages, and
`dry_runs` checks a file without keeping it. `pipeline` holds the steps of checking and applying,
and `idempotency` recognises a request that was sent twice.
"""
