"""Stores the listings in ESMA's instrument files, and derives each instrument's class from them.

A *listing* says that one instrument is traded on one venue. An instrument's *class* is its type,
with the day on which it was first traded and the market that counts as its first. A listing is
overwritten by a later one. A class gets a new row for each version of the reference data in which
it changes.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields
from itertools import islice

import orjson
import sqlalchemy as sa

from app.activity.venue_days import is_union_venue
from app.database.engine import run
from app.database.reference import classes
from app.reference.data import Reference
from app.reference.firds import InstrumentFile, Listing

# A callback that is told how many records have been read so far.
Progress = Callable[[int], None]

_AT_ONCE = 5000
_COLUMNS = [field.name for field in fields(Listing)]
# Files may be loaded in any order: the one published last decides.
_STORE = f"""
    INSERT INTO reference_listings AS held (version, {", ".join(_COLUMNS)})
    SELECT %(version)s, {", ".join(_COLUMNS)}
    FROM json_populate_recordset(NULL::reference_listings, %(listings)s::json)
    ON CONFLICT (isin, mic) DO UPDATE
    SET {", ".join(f"{name} = excluded.{name}" for name in ["version", *_COLUMNS])}
    WHERE excluded.published >= held.published
"""
# This adds a class for each instrument of the load whose class differs from its latest one. The
# first market is the first regulated market, or else the first other venue (RTS 1, Article 4(4)).
# The ORDER BY makes Postgres finish its lookups in the table before it inserts into that table.
_CLASSIFY = """
    INSERT INTO reference_classes (isin, version, type, first_day, first_mic)
    SELECT isin, %(version)s, now.*
    FROM (SELECT DISTINCT isin FROM reference_listings WHERE version = %(version)s) AS loaded,
    LATERAL (
        SELECT coalesce((array_agg(type ORDER BY published DESC, version DESC, mic))[1], 'OTHR')
                   AS type,
               (min(first_traded) FILTER (WHERE is_first) AT TIME ZONE 'UTC')::date AS first_day,
               (array_agg(mic ORDER BY is_regulated DESC, first_traded, mic)
                   FILTER (WHERE is_first))[1] AS first_mic
        FROM (SELECT *, type NOT IN ('BOND', 'OTHR') AND first_traded IS NOT NULL
                            AND mic = ANY(%(venues)s) AS is_first,
                     type NOT IN ('BOND', 'OTHR') AND mic = ANY(%(regulated)s) AS is_regulated
              FROM reference_listings WHERE isin = loaded.isin AND NOT cancelled) AS own) AS now
    WHERE (now.type, now.first_day, now.first_mic) IS DISTINCT FROM (
        SELECT (type, first_day, first_mic) FROM reference_classes WHERE isin = loaded.isin
        ORDER BY version DESC LIMIT 1)
      AND (now.type <> 'OTHR' OR EXISTS (SELECT FROM reference_classes WHERE isin = loaded.isin))
    ORDER BY now.type, isin
"""


def store_listings(
    connection: sa.Connection, file: InstrumentFile, version: int, progress: Progress | None
) -> None:
    """Stores the file's listings, some thousands at a time, under this version's number."""
    listings = file.listings()
    # One statement may not update a row twice, so the dict keeps the last of any repeats.
    while batch := {(entry.isin, entry.mic): entry for entry in islice(listings, _AT_ONCE)}:
        text = orjson.dumps(list(batch.values())).decode()
        run(connection, _STORE, {"version": version, "listings": text})
        if progress:
            progress(file.records.total())


def classify(connection: sa.Connection, known: Reference, version: int) -> None:
    """Derives the class of each instrument in this version, and stores it if it changed."""
    venues = [mic for mic in known.markets if is_union_venue(mic, known)]
    regulated = [mic for mic in venues if mic in known.regulated_markets]
    run(connection, _CLASSIFY, {"version": version, "venues": venues, "regulated": regulated})


def reclassified(connection: sa.Connection, version: int) -> Iterator[list[str]]:
    """Yields the ISINs whose class this version has changed, some thousands at a time."""
    changed = sa.select(classes.c.isin).filter_by(version=version).order_by(classes.c.isin)
    after = ""
    while isins := list(connection.scalars(changed.where(classes.c.isin > after).limit(_AT_ONCE))):
        yield isins
        after = isins[-1]
