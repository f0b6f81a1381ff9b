"""Queues and runs scans, and says what each could not examine.

- `rights` says what a scan reads, and who may see it.
- `starting` checks a request for a scan, and queues it.
- `worker` takes the queued scans in turns, one day at a time, and `scanning` scans that day.
- `omissions` works out what could not be examined.
- `queries`, `schemas` and `routes` are the API, and `purge` serves the purge of old data.
"""
