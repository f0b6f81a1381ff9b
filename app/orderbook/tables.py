"""The SQL tables of order-book reports, their events and their page sets.

A `position` numbers an accepted message in its entity's ledger. A `place` numbers the reports, or
the parts, that were added at one position. An `ordinal` numbers the records of one submission.
Columns that end in `_ns` hold event times, in nanoseconds since 1970.
"""

import sqlalchemy as sa

from app.database.engine import Moment, Name, column, metadata

# Each version of a report has one row. A row changes only when that version is cancelled.
reports = sa.Table(
    "order_reports",
    metadata,
    column("entity", Name, primary_key=True),
    column("position", sa.BigInteger, primary_key=True),
    column("place", sa.Integer, primary_key=True),
    column("id", sa.Uuid, index=True),
    column("report_id", Name),
    column("version", sa.Integer),
    column("events", sa.BigInteger),
    column("digest", sa.BigInteger),
    column("earliest_ns", sa.BigInteger),
    column("latest_ns", sa.BigInteger),
    column("applied_at", Moment),
    column("submission_id", sa.Uuid),
    column("cancelled_position", sa.BigInteger, null=True),
    column("cancelled_at", Moment, null=True),
    column("cancelled_by", sa.Uuid, null=True),
    # The days that the header's period covers. They are null in rows that a release before
    # migration 0013 wrote. See `app.orderbook.periods`.
    column("period_first_day", sa.Date, null=True),
    column("period_last_day", sa.Date, null=True),
    sa.UniqueConstraint("entity", "report_id", "version"),
    # Stops two racing submissions from both making one RptId active.
    sa.Index(
        "order_reports_one_active",
        "entity",
        "report_id",
        unique=True,
        postgresql_where=sa.text("cancelled_position IS NULL"),
    ),
    sa.Index(None, "entity", "digest", postgresql_where=sa.text("cancelled_position IS NULL")),
)

# A part is the run of one submission's events that belongs to one report. A report that spans
# several pages has a part for each page. Readers reach an event only through its part. So staged
# events, which have no part yet, are hidden, and a cancellation need not touch any event.
parts = sa.Table(
    "order_report_parts",
    metadata,
    column("entity", Name, primary_key=True),
    column("position", sa.BigInteger, primary_key=True),
    column("place", sa.Integer, primary_key=True),
    column("report", sa.Uuid),
    column("report_id", Name),
    column("month", sa.Date),
    column("submission", sa.BigInteger),
    column("number", sa.Integer),
    column("first_ordinal", sa.BigInteger),
    column("events", sa.BigInteger),
    column("earliest_ns", sa.BigInteger),
    column("latest_ns", sa.BigInteger),
    column("cancelled_position", sa.BigInteger, null=True),
    sa.UniqueConstraint("entity", "submission", "number"),
    sa.Index(None, "entity", "report_id"),
)

# These columns hold the key of a block's last event, by which an entity's blocks are ordered.
BLOCK_END = "last_position, last_place, last_ordinal"
# The SQL condition for a block that is worth merging with its neighbours.
SMALL_BLOCK = "events < 2000 AND NOT is_settled AND position IS NOT NULL"
# The SQL condition for a block that `app.orderbook.blocks.arranging` has yet to look at.
UNARRANGED_BLOCK = "stretch IS NULL AND position IS NOT NULL"
# A block has this in place of a stretch's number if it was not worth copying.
NOT_COPIED = 0

# Each row holds many events, in the format of `app.orderbook.blocks.format`. The other columns are
# derived from the events and their parts, and let a query find the block. A block may also hold the
# events of a rejected report, which have no part.
blocks = sa.Table(
    "order_blocks",
    metadata,
    column("entity", Name, primary_key=True),
    # The submission and ordinal of the first event. A merged block holds several submissions.
    column("submission", sa.BigInteger, primary_key=True),
    column("first_ordinal", sa.BigInteger, primary_key=True),
    column("month", sa.Date, primary_key=True),
    column("last_ordinal", sa.BigInteger),
    column("first_report", sa.Integer),
    column("last_report", sa.Integer),
    column("events", sa.Integer),
    column("earliest_ns", sa.BigInteger),
    column("latest_ns", sa.BigInteger),
    # The position and place of the first and last parts. They are null while the block is staged.
    column("position", sa.BigInteger, null=True),
    column("place", sa.Integer, null=True),
    column("last_position", sa.BigInteger, null=True),
    column("last_place", sa.Integer, null=True),
    # True if the next block cannot be merged into this one, so that merging passes it by.
    column("is_settled", sa.Boolean),
    column("plain_bytes", sa.Integer),
    # The Bloom filter of `app.orderbook.blocks.skip_filters`.
    column("keys", sa.LargeBinary),
    column("main", sa.LargeBinary),
    column("rest", sa.LargeBinary),
    # The stretch in `instrument_blocks` that holds copies of the events, or `NOT_COPIED`.
    column("stretch", sa.BigInteger, null=True),
    sa.Index("order_blocks_in_order", "entity", "last_position", "last_place", "last_ordinal"),
    sa.Index("order_blocks_by_time", "entity", "latest_ns", "earliest_ns"),
    sa.Index(
        "order_blocks_small",
        "entity",
        "last_position",
        "last_place",
        "last_ordinal",
        postgresql_where=sa.text(SMALL_BLOCK),
    ),
    sa.Index("order_blocks_by_stretch", "entity", "stretch"),
    sa.Index(
        "order_blocks_unarranged",
        "entity",
        "last_position",
        "last_place",
        "last_ordinal",
        postgresql_where=sa.text(UNARRANGED_BLOCK),
    ),
    postgresql_partition_by="RANGE (month)",
)

# Each row holds copies of some instruments' events from one stretch, which is a run of blocks. See
# `app.orderbook.blocks.instrument_copies`. Columns that `order_blocks` has too mean the same here.
instrument_blocks = sa.Table(
    "instrument_blocks",
    metadata,
    column("entity", Name, primary_key=True),
    column("stretch", sa.BigInteger, primary_key=True),
    column("number", sa.Integer, primary_key=True),
    column("events", sa.Integer),
    column("earliest_ns", sa.BigInteger),
    column("latest_ns", sa.BigInteger),
    # These are taken from the first and last blocks that the events were copied from.
    column("position", sa.BigInteger),
    column("place", sa.Integer),
    column("last_position", sa.BigInteger),
    column("last_place", sa.Integer),
    column("last_ordinal", sa.BigInteger),
    # The ISINs for which this row is read. Its strategies may have other legs too.
    column("isins", sa.ARRAY(sa.Text)),
    column("main", sa.LargeBinary),
    column("rest", sa.LargeBinary),
    # These let a replay skip the earlier days on which no order can still be open. They are the
    # ISINs with an order whose validity period may outlast its day, and the latest validity time.
    column("lasting_isins", sa.ARRAY(sa.Text)),
    column("valid_until_ns", sa.BigInteger, null=True),
    sa.Index("instrument_blocks_in_order", "entity", "last_position", "last_place", "last_ordinal"),
    sa.Index("instrument_blocks_by_time", "entity", "latest_ns", "earliest_ns"),
)

# Records which data requests were in force when a ledger position was exported to an API key.
# `app.orderbook.events.incremental_exports` explains why.
exported_positions = sa.Table(
    "exported_positions",
    metadata,
    column("entity", Name, primary_key=True),
    column("position", sa.BigInteger, primary_key=True),
    column("key_id", Name, primary_key=True),
    column("requests_digest", Name, primary_key=True),
    # The export was made before this table existed, and is known from the audit trail.
    column("is_from_older_version", sa.Boolean, primary_key=True),
    # The key has been told that a copy from this export must start afresh.
    column("was_refused", sa.Boolean),
)

# The data requests that were in force before the hub began to seal (encrypt) cursors. The
# authorities that made them may still hold plain cursors.
requests_with_plain_cursors = sa.Table(
    "requests_with_plain_cursors", metadata, column("request", sa.Uuid, primary_key=True)
)

# A page set is one message that is sent as several files, its pages.
page_sets = sa.Table(
    "page_sets",
    metadata,
    column("number", sa.BigInteger, sa.Identity(), primary_key=True),
    column("id", sa.Uuid, unique=True),
    column("entity", Name),
    # A digest of the header's period and ISINs, which all pages of a set share.
    column("heading_digest", Name),
    column("name", Name),
    column("first_day", sa.Date, null=True),
    column("last_day", sa.Date, null=True),
    column("status", Name),
    column("opened_at", Moment, server_default=sa.func.now()),
    column("closed_at", Moment, null=True),
    # Stops racing pages from opening two sets.
    sa.Index(
        "page_sets_one_open",
        "entity",
        "heading_digest",
        "name",
        unique=True,
        postgresql_where=sa.text("status = 'open'"),
    ),
)

pages = sa.Table(
    "pages",
    metadata,
    column("page_set", sa.Uuid, sa.ForeignKey("page_sets.id"), primary_key=True),
    column("submission", sa.BigInteger, primary_key=True),
    column("number", sa.Integer),
    column("is_last", sa.Boolean),
    # True if this is a second copy of a waiting page. It shares the verdict, and adds no data.
    column("is_repeat", sa.Boolean),
    column("content_digest", Name, index=True),
    # True if a later page has contradicted this one, and this one has not been sent again since.
    column("is_disputed", sa.Boolean, server_default=sa.false()),
    sa.Index(
        "pages_one_of_each_number",
        "page_set",
        "number",
        unique=True,
        postgresql_where=sa.text("NOT is_repeat"),
    ),
)
