"""Loads a file of reference data, and updates everything that depends on that data.

The file's content shows what it is: ESMA's instruments in XML, the ECB's rates in XML or CSV, or a
CSV of ISO's markets or the operator's instruments. Each load makes a new version of the data.

A load can have further effects. The tape is told of changed instruments, an entity may move to
another country, and a request for order data may have to end. All of this happens in the caller's
one transaction, so a bad file changes nothing.
"""

import hashlib
import io
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from itertools import chain, islice
from typing import IO, Literal, NamedTuple

import orjson
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access import audit
from app.access.countries import country_of, locked_reference, record_change
from app.access.request_endings import lock_requests
from app.access.tables import entity_countries, keys
from app.database.engine import copy_rows, run
from app.database.reference import instruments, loads, markets, rates, read_version, repack
from app.intake.files.unpack import read_chunks, unpack
from app.intake.tables import ledger_positions
from app.iso20022.items import Limits, Unreadable
from app.problems import Problem
from app.reference.csv_files import (
    BadReferenceFile,
    read_market_names,
    read_reference_file,
    read_table,
)
from app.reference.data import Instrument, Market, Reference
from app.reference.firds import InstrumentFile, is_xml
from app.reference.rates import Rate, is_rates_xml, read_rates, read_xml_rates
from app.reference.updates import check_markets_are_listed, market_updates
from app.supervision.reference_data.instruments import count_instruments
from app.supervision.reference_data.listings import Progress, classify, reclassified, store_listings
from app.supervision.reference_data.tape_profiles import isins_on_changed_venues, refresh_profiles
from app.supervision.requests.venue_moves import end_requests_that_lose_a_reporter

_LARGEST_WHOLE_FILE = 50 * 10**6
_RATES_AT_ONCE = 20_000
# This inserts only the rates that are new or have changed. The ORDER BY makes Postgres finish its
# lookups in the table before it inserts into that table.
_NEW_RATES = """
    INSERT INTO reference_rates (currency, day, version, per_euro)
    SELECT currency, day, %(version)s, per_euro
    FROM json_populate_recordset(NULL::reference_rates, %(rates)s::json) AS given
    WHERE per_euro IS DISTINCT FROM (
        SELECT per_euro FROM reference_rates WHERE (currency, day) = (given.currency, given.day)
        ORDER BY version DESC LIMIT 1)
    ORDER BY currency, day
"""


class RecordCounts(BaseModel):
    total: int
    full: int = Field(0, description="Those of a FULINS file.")
    new: int = 0
    modified: int = 0
    terminated: int = 0
    cancelled: int = 0


class ReferenceLoad(BaseModel):
    version: int
    kind: Literal["markets", "instruments", "rates"]
    rows: int = Field(description="How many markets, instruments or rates the file lists.")
    sha256: str
    loaded_at: datetime
    records: RecordCounts | None = Field(None, description="Only for ESMA's files.")


class ReferenceStatus(BaseModel):
    version: int = Field(description="0 until a file is loaded over the packaged defaults.")
    markets: int
    markets_published: date = Field(description="The day of the MIC list's latest change.")
    instruments: int
    rates_until: date | None = Field(None, description="The last day of the ECB's rates.")
    loads: list[ReferenceLoad] = Field(description="The last hundred, newest first.")


def load_reference(
    connection: sa.Connection,
    content: bytes | IO[bytes],
    actor: str,
    progress: Progress | None = None,
) -> ReferenceLoad:
    """Loads one file, which may be packed, as the next version. `actor` is for the audit trail.

    A file that cannot be read raises a `Problem`, and the caller must then roll back.
    """
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    before, digest = locked_reference(connection), hashlib.sha256()
    version = before.version + 1

    def hashed() -> Iterator[bytes]:
        for chunk in read_chunks(file):
            digest.update(chunk)
            yield chunk

    # The file's rows refer to the load's row, so that is inserted first and completed afterwards.
    connection.execute(loads.insert().values(version=version, kind="", rows=0, sha256=""))
    try:
        stored = _store(connection, unpack(hashed(), Limits()), before, version, progress)
    except (BadReferenceFile, Unreadable) as error:
        raise Problem(
            422, "bad_reference_file", f"{_refusal_reason(error)} Nothing was loaded."
        ) from None
    facts = {"kind": stored.kind, "rows": stored.rows, "sha256": digest.hexdigest()}
    records = stored.records.model_dump() if stored.records else None
    completed = loads.update().filter_by(version=version).values(**facts, records=records)
    row = connection.execute(completed.returning(loads)).one()
    after = read_version(connection, version)
    for isins in chain(stored.changed_isins, isins_on_changed_venues(connection, before, after)):
        refresh_profiles(connection, after, isins)
    lock_requests(connection)
    audit.record(connection, actor, "reference.loaded", str(version), **facts)
    _record_country_changes(connection, before, after, actor)
    end_requests_that_lose_a_reporter(connection, before, after)
    return ReferenceLoad(**row._asdict())


def _refusal_reason(error: Exception) -> str:
    is_spreadsheet = isinstance(error, Unreadable) and "spreadsheet" in str(error)
    return "This is a spreadsheet. Save it as CSV." if is_spreadsheet else str(error)


class _Stored(NamedTuple):
    """What a file held. `changed_isins` has batches of instruments to tell the tape about."""

    kind: str
    rows: int
    changed_isins: Iterable[list[str]] = ()
    records: RecordCounts | None = None


def _store(
    connection: sa.Connection,
    chunks: Iterator[bytes],
    known: Reference,
    version: int,
    progress: Progress | None,
) -> _Stored:
    """Tells what kind of file this is, and stores its rows. Only ESMA's files are streamed."""
    head = next(chunks, b"")
    if is_xml(head) and not is_rates_xml(head):
        file = InstrumentFile(chain([head], chunks))
        store_listings(connection, file, version, progress)
        classify(connection, known, version)
        repack(connection, version, "types", "first_tradings")
        counts = RecordCounts(total=file.records.total(), **file.records)
        changed = reclassified(connection, version)
        return _Stored("instruments", file.count_instruments(), changed, counts)
    content = bytearray(head)
    for chunk in chunks:
        content += chunk
        if len(content) > _LARGEST_WHOLE_FILE:
            limit = f"The limit for CSV and for rates is {_LARGEST_WHOLE_FILE:,} bytes."
            raise Problem(413, "too_large", limit)
    if is_xml(head):
        return _store_rates(connection, read_xml_rates(bytes(content)), version)
    table = read_table(bytes(content))
    if table.holds_rates:
        return _store_rates(connection, read_rates(table), version)
    return _store_entries(connection, bytes(content), known, version)


def _store_entries(
    connection: sa.Connection, content: bytes, known: Reference, version: int
) -> _Stored:
    """Stores a table that lists either markets or the operator's instruments."""
    entries = read_reference_file(content)
    if listed := [entry for entry in entries if isinstance(entry, Market)]:
        # A list without names leaves the known names as they are.
        names = {**known.market_names, **read_market_names(read_table(content))}
        rows = ((version, *each, names.get(each.mic)) for each in market_updates(known, listed))
        copy_rows(connection, markets, rows)
        return _Stored("markets", len(listed))
    check_markets_are_listed(known, (entry for entry in entries if isinstance(entry, Instrument)))
    copy_rows(connection, instruments, ((version, *entry) for entry in entries))
    return _Stored("instruments", len(entries), [[entry[0] for entry in entries]])


def _store_rates(connection: sa.Connection, given: Iterator[Rate], version: int) -> _Stored:
    count = 0
    while batch := [rate._asdict() for rate in islice(given, _RATES_AT_ONCE)]:
        text = orjson.dumps(batch, default=str).decode()
        run(connection, _NEW_RATES, {"version": version, "rates": text})
        count += len(batch)
    if not count:
        raise BadReferenceFile("The file holds no rate.")
    repack(connection, version, "rates")
    return _Stored("rates", count)


def reference_status(connection: sa.Connection, reference: Reference) -> ReferenceStatus:
    recent = connection.execute(sa.select(loads).order_by(loads.c.version.desc()).limit(100))
    return ReferenceStatus(
        version=reference.version,
        markets=len(reference.markets),
        markets_published=reference.published,
        instruments=count_instruments(connection),
        rates_until=connection.scalar(sa.select(sa.func.max(rates.c.day))),
        loads=[ReferenceLoad(**row._asdict()) for row in recent],
    )


def _record_country_changes(
    connection: sa.Connection, before: Reference, after: Reference, actor: str
) -> None:
    """Records each entity that a new list of markets has moved to another country."""
    for mic in sorted(after.markets):
        if before.country_of(mic) == (listed := after.country_of(mic)):
            continue
        old = country_of(connection, before, mic).country
        # Delete any country that was assigned by hand. Otherwise it would come back into force if a
        # later list gave no country.
        connection.execute(entity_countries.delete().filter_by(entity=mic))
        if old != listed and (old or _is_known(connection, mic)):
            record_change(connection, mic, old, listed, actor, cause="reference.loaded")


def _is_known(connection: sa.Connection, entity: str) -> bool:
    """Tells whether the entity has ever had a key or delivered data."""
    has_key = sa.exists().where(keys.c.entities.contains([entity]))
    has_data = sa.exists().where(ledger_positions.c.entity == entity)
    return bool(connection.scalar(sa.select(has_key | has_data)))
