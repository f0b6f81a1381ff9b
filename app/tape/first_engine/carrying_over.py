"""Converts the first edition's state into the stored format of the second.

Migration 0007 uses this once for the live state, and a replay uses it when the log reaches edition
2. Both must get the same result, so never change what it returns.
"""

from typing import Any

from app.iso20022.values import DAY
from app.tape.engine.formatting import in_utc
from app.tape.engine.inputs import InstrumentStatus, Json, SystemStatus
from app.tape.first_engine.book import Book

# Before any venue's first quote.
_LONG_AGO = -(2**62)


def shared_state(sequence: int, alerts: Json, systems: Json) -> Json:
    """Returns the state for `engine.memory.Memory`, which is everything except the books.

    `systems` has each trading system's history of statuses, as the first edition stored it.
    """
    entries = [(SystemStatus(*s), source) for own in systems.values() for source, s in own]
    rows = [
        [s.venue, s.system, None, None, s.status, s.at, in_utc(s.start_time), *source, None]
        for s, source in sorted(entries, key=lambda entry: entry[0].at)
    ]
    return {"sequence": sequence, "alerts": alerts, "systems": rows}


def book_state(old: Book) -> Json:
    """Returns the state for `engine.book.Book.restored`. Quotes of size 0 are left out."""
    first_quotes = dict.fromkeys(filter(None, [old.first_venue]), _LONG_AGO)
    slots = []
    for arrival, q in enumerate(old.quotes.values(), 1):
        if not float(q.size):
            continue
        first_quotes.setdefault(q.venue, q.at)
        place = [q.venue, q.system, old.phases[f"{q.venue}/{q.system}"][0], q.side or None]
        times = in_utc(q.update_time), in_utc(q.publication_time)
        sent = [q.currency, q.entity, q.report_id, None, q.at, arrival, q.price, q.size, *times]
        slots.append([*place, *sent, False, 0, None])
    return {
        "profile": old.profile,
        "first_quotes": first_quotes,
        "slots": slots,
        "arrivals": len(old.quotes),
        "statuses": [_status(s, source) for own in old.statuses.values() for source, s in own],
        "published": [_published(old, name) for name in old.published],
        "published_under": None,
        "benchmarks": {
            unit: [[at, value, False] for at, value in sorted(series, key=lambda each: each[0])]
            for unit, series in old.recent.items()
        },
        "trails": {},
        "strays": {},
    }


def _status(s: InstrumentStatus, source: Any) -> list[Any]:
    """Returns a status as the row that `engine.statuses.Status.restored` reads."""
    start = in_utc(s.start_time)
    return [s.venue, s.system, s.currency, s.phase, s.status, s.at, start, *source, None]


def _published(old: Book, name: str) -> list[Any]:
    """Returns the row for the last output of one price, whose `name` is `KIND/CURRENCY`."""
    shown, sequence, report_id = old.published[name]
    market = shown[-1]
    day = (old.latest or 0) // DAY if market else None
    return [name[:4], name[5:], shown[:4], market, day, False, sequence, report_id]
