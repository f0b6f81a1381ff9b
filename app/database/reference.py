"""Keeps loaded reference data in Postgres, so that every replica checks by the same lists.

Reference data is the published lists of markets, instruments and exchange rates. Each file that an
operator loads makes a new version. A version consists of its own rows and all earlier rows that it
does not replace. A submission records the version by which it was checked, and `read_version` can
rebuild any version.

The lists of instruments and rates are too long to turn into Python objects in each process. So they
are also stored as "packs": sorted lines of text, in which `PackedTable` looks up one entry at a
time.
"""

from collections import ChainMap
from datetime import date
from decimal import Decimal
from typing import Any, Literal, cast

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import JSONB, distinct_on

from app.database.engine import Moment, Name, column, driver, metadata, run, scalar
from app.reference.data import FirstTrading, Instrument, InstrumentType, Market, Reference, packaged
from app.reference.packed import PackedTable
from app.reference.rates import LONGEST_RATE

loads = sa.Table(
    "reference_loads",
    metadata,
    column("version", sa.Integer, primary_key=True, autoincrement=False),
    column("kind", Name),
    column("rows", sa.Integer),
    column("sha256", Name),
    column("loaded_at", Moment, server_default=sa.func.now()),
    column("records", JSONB(none_as_null=True), null=True),
)

# Every load's rows are kept, so that the version on a submission says what it was checked by.
markets = sa.Table(
    "reference_markets",
    metadata,
    column("version", sa.Integer, sa.ForeignKey("reference_loads.version"), primary_key=True),
    column("mic", Name, primary_key=True),
    column("operating_mic", Name),
    column("category", Name),
    column("country", Name),
    column("created", sa.Date),
    column("updated", sa.Date),
    column("expired", sa.Date, null=True),
    column("name", sa.Text, null=True),
)

instruments = sa.Table(
    "reference_instruments",
    metadata,
    column("version", sa.Integer, sa.ForeignKey("reference_loads.version"), primary_key=True),
    column("isin", Name, primary_key=True),
    column("type", Name),
    column("liquid", sa.Boolean, null=True),
    column("most_relevant_market", Name, null=True),
    sa.Index(None, "isin"),
)

# A listing says that an instrument trades on a venue, as last published by ESMA, the EU's markets
# authority. No check reads this table, so it keeps no history.
listings = sa.Table(
    "reference_listings",
    metadata,
    column("isin", Name, primary_key=True),
    column("mic", Name, primary_key=True),
    column("version", sa.Integer),
    column("published", sa.Date),
    column("cancelled", sa.Boolean),
    column("name", sa.Text),
    column("searched_name", Name),
    column("cfi", Name),
    column("type", Name),
    column("currency", Name, null=True),
    column("issuer", Name, null=True),
    column("first_traded", Moment, null=True),
    column("terminated", Moment, null=True),
)

# The days on which the hub has told the tape of the listings that had begun by then.
listing_days = sa.Table(
    "reference_listing_days", metadata, column("day", sa.Date, primary_key=True)
)

# The type and the first trading of each equity and bond, as worked out from the listings. A row is
# added whenever a load changes them.
classes = sa.Table(
    "reference_classes",
    metadata,
    column("isin", Name, primary_key=True),
    column("version", sa.Integer, sa.ForeignKey("reference_loads.version"), primary_key=True),
    column("type", Name),
    column("first_day", sa.Date, null=True),
    column("first_mic", Name, null=True),
)

rates = sa.Table(
    "reference_rates",
    metadata,
    column("currency", Name, primary_key=True),
    column("day", sa.Date, primary_key=True),
    column("version", sa.Integer, sa.ForeignKey("reference_loads.version"), primary_key=True),
    column("per_euro", sa.Numeric),
)

# The packs of the latest classes and rates. They are stored so that no process waits to build them.
packs = sa.Table(
    "reference_packs",
    metadata,
    column("name", Name, primary_key=True),
    column("version", sa.Integer, sa.ForeignKey("reference_loads.version")),
    column("lines", sa.LargeBinary),
)

Pack = Literal["types", "first_tradings", "rates"]

_LATEST_CLASSES = """
    (SELECT DISTINCT ON (isin) * FROM reference_classes WHERE version <= %(version)s
     ORDER BY isin, version DESC) AS latest
"""
# For each pack, the query that makes its lines. A line starts with its key: an ISIN of 12
# characters, or a currency and a day, which have 13. The `_parse_*` functions read the lines.
_LINES: dict[Pack, str] = {
    "types": f"SELECT isin || type FROM {_LATEST_CLASSES} WHERE type <> 'OTHR'",
    "first_tradings": f"""SELECT isin || first_mic || to_char(first_day, 'YYYY-MM-DD')
        FROM {_LATEST_CLASSES} WHERE first_mic IS NOT NULL""",
    "rates": f"""SELECT DISTINCT ON (currency, day)
            currency || to_char(day, 'YYYY-MM-DD') || rpad(per_euro::text, {LONGEST_RATE})
        FROM reference_rates WHERE version <= %(version)s ORDER BY currency, day, version DESC""",
}
_PACKED = """
    SELECT convert_to(coalesce(string_agg(line || chr(10), '' ORDER BY line), ''), 'UTF8')
    FROM ({}) AS lines (line)
"""
_REPACK = """
    INSERT INTO reference_packs VALUES (%(name)s, %(version)s, ({}))
    ON CONFLICT (name) DO UPDATE SET version = excluded.version, lines = excluded.lines
"""


class ReferenceCache:
    """Keeps the version of the reference data that was last asked for in this process's memory."""

    def __init__(self) -> None:
        self._latest: Reference | None = None

    def get(self, connection: sa.Connection, version: int) -> Reference:
        if self._latest is None or self._latest.version != version:
            self._latest = read_version(connection, version)
        return self._latest

    def current(self, connection: sa.Connection) -> Reference:
        """Returns the newest version. It asks the database each time which version that is."""
        return self.get(connection, latest_version(connection))


def latest_version(connection: sa.Connection) -> int:
    """Returns the number of the newest load, or 0 if nothing has been loaded."""
    return connection.scalar(sa.select(sa.func.max(loads.c.version))) or 0


def read_version(connection: sa.Connection, version: int) -> Reference:
    """Returns the reference data as it stood after the load with this number.

    A load updates the entries that it lists, and leaves the others. Loaded markets replace those of
    the list that is packaged with the hub.
    """

    def latest(table: sa.Table) -> sa.Select[*tuple[Any, ...]]:
        """Selects the newest row of each key up to `version`, without the version column."""
        _, key, *others = table.columns
        rows = sa.select(key, *others).where(table.c.version <= version)
        return rows.ext(distinct_on(key)).order_by(key, table.c.version.desc())

    market_rows = connection.execute(latest(markets)).all()
    loaded_markets = {row.mic: Market(*row[: len(Market._fields)]) for row in market_rows}
    loaded_names = {row.mic: row.name for row in market_rows if row.name}
    loaded_instruments = {
        row.isin: Instrument(*row) for row in connection.execute(latest(instruments))
    }
    types = PackedTable(_packed_lines(connection, "types", version), 12, _parse_instrument)
    return Reference(
        markets={**packaged().markets, **loaded_markets},
        # An instrument from a loaded list wins over the type in the pack. ChainMap's annotations
        # ask for mutable mappings, but nothing writes to this one.
        instruments=ChainMap(loaded_instruments, types) if types else loaded_instruments,  # type: ignore[arg-type]
        version=version,
        market_names={**packaged().market_names, **loaded_names},
        first_tradings=PackedTable(
            _packed_lines(connection, "first_tradings", version), 12, _parse_first_trading
        ),
        rates=PackedTable(_packed_lines(connection, "rates", version), 13, _parse_rate),
    )


def repack(connection: sa.Connection, version: int, *names: Pack) -> None:
    """Builds the named packs for this version, and stores them in place of the earlier ones."""
    for name in names:
        statement = _REPACK.format(_PACKED.format(_LINES[name]))
        run(connection, statement, {"name": name, "version": version})


def _packed_lines(connection: sa.Connection, name: Pack, version: int) -> bytes:
    """Returns a pack as of `version`. If the stored pack is newer, it builds the old one again."""
    with driver(connection).cursor(binary=True) as cursor:
        cursor.execute("SELECT lines, version FROM reference_packs WHERE name = %s", [name])
        lines, packed_version = cursor.fetchone() or (b"", 0)
    if packed_version > version:
        lines = scalar(connection, _PACKED.format(_LINES[name]), {"version": version})
    return bytes(lines)


def _parse_instrument(line: str) -> Instrument:
    return Instrument(line[:12], cast(InstrumentType, line[12:]), None, None)


def _parse_first_trading(line: str) -> FirstTrading:
    return FirstTrading(date.fromisoformat(line[16:]), line[12:16])


def _parse_rate(line: str) -> Decimal:
    return Decimal(line[13:])
