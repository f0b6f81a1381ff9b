import sqlalchemy as sa

from app.database.engine import Moment, Name, column, metadata

# One row a version. The only change that a row ever sees is its cancellation.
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

# The run of a submission's events that belongs to a report; a report that spans pages has several.
# An event is visible only through its part, so staging shows nothing and cancelling moves nothing.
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

# Worth merging with its neighbours.
SMALL_BLOCK = "events < 2000 AND NOT is_settled AND position IS NOT NULL"

# The events, in the format of `app.orderbook.blocks`. All else in a row follows from them and from
# their parts. A block may also hold events of a rejected report, which have no part.
blocks = sa.Table(
    "order_blocks",
    metadata,
    column("entity", Name, primary_key=True),
    # Of its first event: a merged block holds several submissions.
    column("submission", sa.BigInteger, primary_key=True),
    column("first_ordinal", sa.BigInteger, primary_key=True),
    column("month", sa.Date, primary_key=True),
    column("last_ordinal", sa.BigInteger),
    column("first_report", sa.Integer),
    column("last_report", sa.Integer),
    column("events", sa.Integer),
    column("earliest_ns", sa.BigInteger),
    column("latest_ns", sa.BigInteger),
    # Of its first and last parts. Null while it is only staged.
    column("position", sa.BigInteger, null=True),
    column("place", sa.Integer, null=True),
    column("last_position", sa.BigInteger, null=True),
    column("last_place", sa.Integer, null=True),
    # It has no room for the block after it, so it will never grow.
    column("is_settled", sa.Boolean),
    column("plain_bytes", sa.Integer),
    column("keys", sa.LargeBinary),
    column("main", sa.LargeBinary),
    column("rest", sa.LargeBinary),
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
    postgresql_partition_by="RANGE (month)",
)

# Under which requests a key was given a position. `app.orderbook.events.copies` explains why.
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

# Requests that were in force before cursors were sealed. Their holders may still have plain ones.
requests_with_plain_cursors = sa.Table(
    "requests_with_plain_cursors", metadata, column("request", sa.Uuid, primary_key=True)
)

page_sets = sa.Table(
    "page_sets",
    metadata,
    column("number", sa.BigInteger, sa.Identity(), primary_key=True),
    column("id", sa.Uuid, unique=True),
    column("entity", Name),
    # Of the period and the header's ISINs.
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
    # The same page sent again while it waited: it shares the verdict and adds no data.
    column("is_repeat", sa.Boolean),
    column("content_digest", Name, index=True),
    # Another version of the book has contradicted it, and it has not been sent again since.
    column("is_disputed", sa.Boolean, server_default=sa.false()),
    sa.Index(
        "pages_one_of_each_number",
        "page_set",
        "number",
        unique=True,
        postgresql_where=sa.text("NOT is_repeat"),
    ),
)
