"""A surveillance scan of a venue's day in 5,000 instruments, and of a day ten times as large."""

import time
from functools import partial

import psycopg

from app.database import locks
from benchmarks import measuring
from benchmarks.files import DAY
from benchmarks.measuring import row, timed
from benchmarks.one_instrument import DAY_EVENTS, day_file

_SCANS = "/v1/surveillance/scans"
_LONGEST_WAIT = 1800


def _scan_day(client, venue, events):
    """Scans the venue's day, and fails unless every event was examined."""
    reply = client.post(_SCANS, json={"from": str(DAY), "to": str(DAY), "entities": [venue]})
    assert reply.is_success, reply.text
    scan, deadline = reply.json(), time.monotonic() + _LONGEST_WAIT
    while scan["status"] == "running" and time.monotonic() < deadline:
        time.sleep(0.2)
        scan = client.read(f"{_SCANS}/{scan['id']}")
    assert scan["status"] == "done", scan
    assert scan["examined"]["events"] == events, scan["examined"]


def scan(hub, folder, events=DAY_EVENTS):
    sizes = {"XETR": events, "XPAR": 10 * events}
    sender, authority, scans = hub.venue(*sizes), hub.authority("DE", *sizes), []
    # No worker makes copies by instrument while this session holds the lock. So each scan finds
    # the day as it is right after an upload, and shares the cores with no other work.
    with psycopg.connect(hub.database_url, autocommit=True) as session:
        session.execute(f"SELECT pg_advisory_lock({locks.BY_NAME})", {"name": locks.ARRANGING})
        for venue, size in sizes.items():
            upload = timed(partial(measuring.upload, sender, day_file(folder, venue, size)))
            with measuring.peak_memory(hub.family, 0.1) as peak:
                scans.append(timed(partial(_scan_day, authority, venue, size)))
            is_target = size == max(sizes.values())
            times = f"{scans[-1]:.1f} s and {upload:.1f} s, {scans[-1] / upload:.2f} x"
            row(f"Scan and upload of {size:,} events", times, "1 x" if is_target else "")
            row(f"Largest process in the scan of {size:,} events", f"{peak[0] / 1e6:.0f} MB", "500")
    row("Scan of ten times the events", f"{scans[1] / scans[0]:.1f} x", "12 x")
