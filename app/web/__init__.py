"""The HTTP code that all of the hub's domains share.

- `server` accepts connections and wraps every request: ids, logs, metrics and proxy headers.
- `requests` checks what comes in: the caller's key, the parameters and the body.
- `responses` builds what goes out: errors, pages of lists, and files.
- `public_routes` has the routes that belong to no domain, such as the health checks.

The routes of a domain, such as order books or the tape, are in that domain's package.
"""
