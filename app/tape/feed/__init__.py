"""Delivers the tape's outputs to subscribers.

`live` follows the tape once for each HTTP process. `stream` turns that into one subscriber's
server-sent events. `formats` converts outputs to ISO 20022 and CSV, for streams and exports.
"""
