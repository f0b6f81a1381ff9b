"""The SQL table of daily trading totals."""

import sqlalchemy as sa

from app.database.engine import Name, column, metadata

# `position` is the ledger position that added the row. It is null while the row is staged, that is,
# stored but not yet accepted. A corrected row stays, with `superseded_position` set to the position
# of its correction.
records = sa.Table(
    "activity_records",
    metadata,
    column("entity", Name, primary_key=True),
    column("submission", sa.BigInteger, primary_key=True),
    column("ordinal", sa.BigInteger, primary_key=True),
    column("position", sa.BigInteger, null=True),
    column("superseded_position", sa.BigInteger, null=True),
    column("isin", Name),
    column("venue", Name),
    column("day", sa.Date),
    column("suspended", sa.Boolean),
    # The currency is null if the three totals are in different currencies.
    column("currency", Name, null=True),
    column("transactions", sa.Numeric),
    column("turnover", sa.Numeric),
    column("transactions_excluding_waivers", sa.Numeric),
    column("turnover_excluding_waivers", sa.Numeric),
    column("transactions_excluding_large_in_scale", sa.Numeric),
    column("turnover_excluding_large_in_scale", sa.Numeric),
    # The whole record as it was sent, as compressed JSON.
    column("body", sa.LargeBinary),
    sa.Index(None, "entity", "position", "ordinal"),
    sa.Index(None, "isin", "day"),
    # Stops an entity from having two current records for one instrument, venue and day.
    sa.Index(
        "activity_records_one_current",
        "entity",
        "day",
        "isin",
        "venue",
        unique=True,
        postgresql_where=sa.text("position IS NOT NULL AND superseded_position IS NULL"),
    ),
)
