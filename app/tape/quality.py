"""Counts what each contributor sent on each day, and how promptly (Articles 3 and 10(9)).

A contributor is an entity that sends data to the tape. The sequencer counts each step with `tally`,
and adds the counts to `tape_quality` in the same commit. `item_of` turns a row of that table into
the API's answer. A record is "timed" if Article 3 gives it a deadline, "late" if it was received
after that, and "coarse" if one of its times is less precise than `clocks` allows.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from app.database.engine import run
from app.iso20022.values import rounded
from app.rules.checks import tape as rule
from app.tape import clocks, tables
from app.tape.engine import inputs
from app.tape.engine.step import Step
from app.tape.schemas import Quality, Timeliness
from app.web.responses.paging import Row

# The counts to add, by entity and day of receipt. Their names are columns of `tape_quality`.
Tallies = Mapping[tuple[str, date], Counter[str]]


class _Paragraph(NamedTuple):
    """A paragraph of Article 3: its records, their deadline, and the share that must meet it."""

    records: str
    milliseconds: int
    on_time_percent: int


_PARAGRAPHS = {
    2: _Paragraph("Quotes", 50, 95),
    3: _Paragraph("Trades in shares and ETFs on a venue", 50, 95),
    4: _Paragraph("Trades in shares and ETFs off venue", 50, 95),
    5: _Paragraph("Trades in bonds on a venue", 500, 100),
    6: _Paragraph("Trades in bonds off venue", 500, 100),
}
# The paragraph for a trade, by its asset class and whether it was made off venue.
_TRADE_PARAGRAPHS = {
    ("equity", False): 3,
    ("equity", True): 4,
    ("bond", False): 5,
    ("bond", True): 6,
}
_MILLISECOND = 10**6
_HAS_NO_DEADLINE = rule.DEFERS_PUBLICATION | {"CANC", "AMND"}
_COUNTERS = tables.quality.c.keys()[2:]
ADD = f"""
    INSERT INTO tape_quality
    SELECT entity, day, {", ".join(f"coalesce({name}, 0)" for name in _COUNTERS)}
    FROM json_populate_recordset(NULL::tape_quality, %(quality)s::json)
    ON CONFLICT (entity, day) DO UPDATE
    SET {", ".join(f"{name} = tape_quality.{name} + excluded.{name}" for name in _COUNTERS)}
"""


def as_json(tallies: Tallies) -> str:
    rows = [{"entity": entity, "day": day, **counts} for (entity, day), counts in tallies.items()]
    return orjson.dumps(rows).decode()


def add(connection: sa.Connection, tallies: Tallies) -> None:
    """Adds the counts to those that are stored."""
    run(connection, ADD, {"quality": as_json(tallies)})


def tally(counts: Counter[str], step: Step, items: Sequence[inputs.Input]) -> None:
    """Adds a step's repeated, flagged, timed, late and coarse records to `counts`.

    A record that the tape already had is counted only as repeated.
    """
    if step.repeats:
        items = [item for index, item in enumerate(items) if index not in step.repeats]
        counts["repeated"] += len(step.repeats)
    quotes = [item for item in items if type(item) is inputs.Quote]
    _count_lateness(counts, 2, [quote.at for quote in quotes], step.received)
    counts["coarse"] += clocks.count_coarse_quotes(quotes)
    flagged = {each.input_index for each in step.notices if each.rule == rule.SUSPICIOUS_QUOTE}
    counts["flagged"] += len(flagged)
    trades = iter(step.post_trade.published.values())
    # A step has records of only one message type, so a step of quotes can skip this loop.
    for item in () if quotes else items:
        if isinstance(item, inputs.Trade):
            flat = next(trades).flat
            counts["flagged"] += flat["suspicious"]
            counts["coarse"] += clocks.is_coarse_trade(item, step.memory.markets.off_venue)
            if _HAS_NO_DEADLINE.isdisjoint(flat["flags"]):
                is_off_venue = item.flat["venue"] in step.memory.markets.off_venue
                paragraph = _TRADE_PARAGRAPHS[flat["asset_class"], is_off_venue]
                # Off venue, the deadline runs from when the publisher was told of the trade.
                reported = item.reported_at if is_off_venue else None
                start = item.at if reported is None else reported
                _count_lateness(counts, paragraph, [start], step.received)
        elif isinstance(item, inputs.InstrumentStatus | inputs.SystemStatus):
            counts["coarse"] += clocks.is_coarse_status(item)


def _count_lateness(counts: Counter[str], paragraph: int, starts: list[int], received: int) -> None:
    """Counts records as timed, and as late if they missed the paragraph's deadline.

    `starts` has the time from which each record's deadline runs.
    """
    if not starts:
        return
    earliest = received - _PARAGRAPHS[paragraph].milliseconds * _MILLISECOND
    late = len([start for start in starts if start < earliest])
    for suffix in ("", f"_{paragraph}"):
        counts[f"timed{suffix}"] += len(starts)
        counts[f"late{suffix}"] += late


def _percent(timed: int, late: int) -> str:
    """Returns the share of the timed records that were on time, in per cent."""
    return str(rounded(Decimal(100 * (timed - late)) / timed, 5, 2))


def _meets(timed: int, late: int, percent: int) -> bool:
    """Tells whether at least `percent` per cent of the timed records were on time."""
    return 100 * (timed - late) >= percent * timed


def item_of(row: Row) -> Quality:
    """Returns a contributor's day for the API, with a result for each paragraph of Article 3."""
    counts, paragraphs = row._asdict(), []
    for number, (records, milliseconds, percent) in _PARAGRAPHS.items():
        if timed := counts[f"timed_{number}"]:
            late = counts[f"late_{number}"]
            paragraphs.append(
                Timeliness(
                    paragraph=number,
                    records=records,
                    deadline_ms=milliseconds,
                    timed=timed,
                    late=late,
                    on_time_percent=_percent(timed, late),
                    required_percent=percent,
                    is_met=_meets(timed, late, percent),
                )
            )
    # What the first release counted belongs to no paragraph.
    timed = row.timed - sum(each.timed for each in paragraphs)
    is_met = _meets(timed, row.late - sum(each.late for each in paragraphs), 95)
    return Quality(
        **counts,
        on_time_percent=_percent(row.timed, row.late) if row.timed else None,
        meets_article_3=is_met and all(each.is_met for each in paragraphs) if row.timed else None,
        article_3=paragraphs,
    )
