"""The first tables."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None

NAME = sa.Text(collation="C")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "activity_records",
        sa.Column("entity", NAME, nullable=False),
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("ordinal", sa.BigInteger(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=True),
        sa.Column("superseded_position", sa.BigInteger(), nullable=True),
        sa.Column("isin", NAME, nullable=False),
        sa.Column("venue", NAME, nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("suspended", sa.Boolean(), nullable=False),
        sa.Column("currency", NAME, nullable=True),
        sa.Column("transactions", sa.Numeric(), nullable=False),
        sa.Column("turnover", sa.Numeric(), nullable=False),
        sa.Column("transactions_excluding_waivers", sa.Numeric(), nullable=False),
        sa.Column("turnover_excluding_waivers", sa.Numeric(), nullable=False),
        sa.Column("transactions_excluding_large_in_scale", sa.Numeric(), nullable=False),
        sa.Column("turnover_excluding_large_in_scale", sa.Numeric(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint(
            "entity", "submission", "ordinal", name=op.f("activity_records_pkey")
        ),
    )
    op.create_index(
        op.f("activity_records_by_entity_position_ordinal"),
        "activity_records",
        ["entity", "position", "ordinal"],
        unique=False,
    )
    op.create_index(
        op.f("activity_records_by_isin_day"), "activity_records", ["isin", "day"], unique=False
    )
    op.create_index(
        "activity_records_one_current",
        "activity_records",
        ["entity", "day", "isin", "venue"],
        unique=True,
        postgresql_where=sa.text("position IS NOT NULL AND superseded_position IS NULL"),
    )
    op.create_table(
        "audit_entries",
        sa.Column("number", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("entry", sa.Text(), nullable=False),
        sa.Column("hash", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("number", name=op.f("audit_entries_pkey")),
    )
    op.create_table(
        "audit_head",
        sa.Column("only_row", sa.Boolean(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("hash", sa.LargeBinary(), nullable=False),
        sa.CheckConstraint("only_row", name=op.f("audit_head_one_row")),
        sa.PrimaryKeyConstraint("only_row", name=op.f("audit_head_pkey")),
    )
    op.create_table(
        "findings",
        sa.Column("key_id", NAME, nullable=False),
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("rule", NAME, nullable=False),
        sa.Column("severity", NAME, nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=True),
        sa.Column("line", sa.BigInteger(), nullable=True),
        sa.Column("report_id", sa.Text(), nullable=True),
        sa.Column("value", sa.Text(), nullable=True),
        sa.Column("record_id", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("key_id", "submission", "number", name=op.f("findings_pkey")),
    )
    op.create_table(
        "keys",
        sa.Column("id", NAME, nullable=False),
        sa.Column("secret_hash", sa.LargeBinary(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("role", NAME, nullable=False),
        sa.Column("entities", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("country", NAME, nullable=True),
        sa.Column("public_key", sa.Text(), nullable=True),
        sa.Column("created_at", MOMENT, server_default=sa.text("now()"), nullable=False),
        sa.Column("revoked_at", MOMENT, nullable=True),
        sa.CheckConstraint(
            "role IN ('venue', 'authority', 'subscriber', 'admin')", name=op.f("keys_known_role")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("keys_pkey")),
        sa.UniqueConstraint("secret_hash", name=op.f("keys_one_secret_hash")),
    )
    op.create_table(
        "ledger_positions",
        sa.Column("entity", NAME, nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("applied_at", MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("entity", "position", name=op.f("ledger_positions_pkey")),
    )
    op.create_index(
        op.f("ledger_positions_by_entity_applied_at"),
        "ledger_positions",
        ["entity", "applied_at"],
        unique=False,
    )
    op.create_table(
        "order_events",
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("ordinal", sa.BigInteger(), nullable=False),
        sa.Column("time_ns", sa.BigInteger(), nullable=False),
        sa.Column("sequence_number", sa.BigInteger(), nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("part", sa.Integer(), nullable=False),
        sa.Column("lasting", sa.Boolean(), nullable=False),
        sa.Column("entity", NAME, nullable=False),
        sa.Column("venue", NAME, nullable=False),
        sa.Column("isin", NAME, nullable=True),
        sa.Column("strategy_isins", postgresql.ARRAY(sa.Text()), nullable=True),
        sa.Column("book", NAME, nullable=False),
        sa.Column("order_id", NAME, nullable=True),
        sa.Column("member", NAME, nullable=True),
        sa.Column("client", NAME, nullable=True),
        sa.Column("event_type", NAME, nullable=True),
        sa.Column("side", NAME, nullable=True),
        sa.Column("price", sa.Numeric(), nullable=True),
        sa.Column("price_unit", NAME, nullable=True),
        sa.Column("initial_quantity", sa.Numeric(), nullable=True),
        sa.Column("remaining_quantity", sa.Numeric(), nullable=True),
        sa.Column("displayed_quantity", sa.Numeric(), nullable=True),
        sa.Column("traded_quantity", sa.Numeric(), nullable=True),
        sa.Column("traded_price", sa.Numeric(), nullable=True),
        sa.Column("traded_price_unit", NAME, nullable=True),
        sa.Column("transaction_id", NAME, nullable=True),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.Column("brief", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint(
            "entity", "submission", "ordinal", "month", name=op.f("order_events_pkey")
        ),
        postgresql_partition_by="RANGE (month)",
    )
    op.create_index(
        op.f("order_events_by_entity_isin_brief_time_ns"),
        "order_events",
        ["entity", "isin", "brief", "time_ns"],
        unique=False,
    )
    op.create_index(
        op.f("order_events_by_entity_order_id"),
        "order_events",
        ["entity", "order_id"],
        unique=False,
    )
    op.create_index(
        "order_events_lasting",
        "order_events",
        ["entity", "isin"],
        unique=False,
        postgresql_where=sa.text("lasting"),
    )
    op.create_table(
        "order_report_parts",
        sa.Column("entity", NAME, nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("report", sa.Uuid(), nullable=False),
        sa.Column("report_id", NAME, nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("first_ordinal", sa.BigInteger(), nullable=False),
        sa.Column("events", sa.BigInteger(), nullable=False),
        sa.Column("earliest_ns", sa.BigInteger(), nullable=False),
        sa.Column("latest_ns", sa.BigInteger(), nullable=False),
        sa.Column("cancelled_position", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint(
            "entity", "position", "place", name=op.f("order_report_parts_pkey")
        ),
        sa.UniqueConstraint(
            "entity",
            "submission",
            "number",
            name=op.f("order_report_parts_one_entity_submission_number"),
        ),
    )
    op.create_index(
        op.f("order_report_parts_by_entity_report_id"),
        "order_report_parts",
        ["entity", "report_id"],
        unique=False,
    )
    op.create_table(
        "order_reports",
        sa.Column("entity", NAME, nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("report_id", NAME, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("events", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.BigInteger(), nullable=False),
        sa.Column("earliest_ns", sa.BigInteger(), nullable=False),
        sa.Column("latest_ns", sa.BigInteger(), nullable=False),
        sa.Column("applied_at", MOMENT, nullable=False),
        sa.Column("submission_id", sa.Uuid(), nullable=False),
        sa.Column("cancelled_position", sa.BigInteger(), nullable=True),
        sa.Column("cancelled_at", MOMENT, nullable=True),
        sa.Column("cancelled_by", sa.Uuid(), nullable=True),
        sa.PrimaryKeyConstraint("entity", "position", "place", name=op.f("order_reports_pkey")),
        sa.UniqueConstraint(
            "entity",
            "report_id",
            "version",
            name=op.f("order_reports_one_entity_report_id_version"),
        ),
    )
    op.create_index(op.f("order_reports_by_id"), "order_reports", ["id"], unique=False)
    op.create_index(
        "order_reports_one_active",
        "order_reports",
        ["entity", "report_id"],
        unique=True,
        postgresql_where=sa.text("cancelled_position IS NULL"),
    )
    op.create_table(
        "originals",
        sa.Column("key_id", NAME, nullable=False),
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("zstd", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key_id", "submission", "number", name=op.f("originals_pkey")),
    )
    op.create_table(
        "page_sets",
        sa.Column("number", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("entity", NAME, nullable=False),
        sa.Column("heading_digest", NAME, nullable=False),
        sa.Column("name", NAME, nullable=False),
        sa.Column("first_day", sa.Date(), nullable=True),
        sa.Column("last_day", sa.Date(), nullable=True),
        sa.Column("status", NAME, nullable=False),
        sa.Column("opened_at", MOMENT, server_default=sa.text("now()"), nullable=False),
        sa.Column("closed_at", MOMENT, nullable=True),
        sa.PrimaryKeyConstraint("number", name=op.f("page_sets_pkey")),
        sa.UniqueConstraint("id", name=op.f("page_sets_one_id")),
    )
    op.create_index(
        "page_sets_one_open",
        "page_sets",
        ["entity", "heading_digest", "name"],
        unique=True,
        postgresql_where=sa.text("status = 'open'"),
    )
    op.create_table(
        "reference_loads",
        sa.Column("version", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", NAME, nullable=False),
        sa.Column("rows", sa.Integer(), nullable=False),
        sa.Column("sha256", NAME, nullable=False),
        sa.Column("loaded_at", MOMENT, server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("version", name=op.f("reference_loads_pkey")),
    )
    op.create_table(
        "signing_keys",
        sa.Column("id", NAME, nullable=False),
        sa.Column("public_key", sa.Text(), nullable=False),
        sa.Column("private_key", sa.Text(), nullable=True),
        sa.Column("created_at", MOMENT, server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("signing_keys_pkey")),
    )
    op.create_table(
        "submissions",
        sa.Column("number", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("key_id", NAME, nullable=False),
        sa.Column("received_at", MOMENT, nullable=False),
        sa.Column("sha256", NAME, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=True),
        sa.Column("idempotency_key", NAME, nullable=True),
        sa.Column("page_set_name", NAME, nullable=True),
        sa.Column("request_signature", postgresql.JSONB(), nullable=True),
        sa.Column("status", NAME, nullable=False),
        sa.Column("message_type", NAME, nullable=True),
        sa.Column("entity", NAME, nullable=True),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("records", sa.BigInteger(), nullable=False),
        sa.Column("accepted", sa.BigInteger(), nullable=False),
        sa.Column("rejected", sa.BigInteger(), nullable=False),
        sa.Column("errors", sa.BigInteger(), nullable=False),
        sa.Column("rule_counts", postgresql.JSONB(), nullable=False),
        sa.Column("catalogue_version", NAME, nullable=True),
        sa.Column("reference_version", sa.Integer(), nullable=True),
        sa.Column("page_set", sa.Uuid(), nullable=True),
        sa.Column("ledger_position", sa.BigInteger(), nullable=True),
        sa.Column("decided_at", MOMENT, nullable=True),
        sa.Column("receipt", sa.Text(), nullable=True),
        sa.Column("parked", sa.LargeBinary(), nullable=True),
        sa.Column("records_checked", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.PrimaryKeyConstraint("number", name=op.f("submissions_pkey")),
        sa.UniqueConstraint("id", name=op.f("submissions_one_id")),
    )
    op.create_index(
        op.f("submissions_by_key_id_number"), "submissions", ["key_id", "number"], unique=False
    )
    op.create_index(
        op.f("submissions_by_owner_number"), "submissions", ["owner", "number"], unique=False
    )
    op.create_index(
        "submissions_one_idempotency_key",
        "submissions",
        ["key_id", "idempotency_key"],
        unique=True,
        postgresql_where=sa.text("idempotency_key IS NOT NULL"),
    )
    op.create_index(
        "submissions_pending",
        "submissions",
        ["number"],
        unique=False,
        postgresql_where=sa.text("status = 'RCVD'"),
    )
    op.create_table(
        "tape_books",
        sa.Column("key", NAME, nullable=False),
        sa.Column("is_live", sa.Boolean(), nullable=False),
        sa.Column("venues", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("sources", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("tape_books_pkey")),
    )
    op.create_index(
        "tape_books_live", "tape_books", ["key"], unique=False, postgresql_where=sa.text("is_live")
    )
    op.create_table(
        "tape_head",
        sa.Column("only_row", sa.Boolean(), nullable=False),
        sa.Column("step", sa.BigInteger(), nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("clock_ns", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.CheckConstraint("only_row", name=op.f("tape_head_one_row")),
        sa.PrimaryKeyConstraint("only_row", name=op.f("tape_head_pkey")),
    )
    op.create_table(
        "tape_log",
        sa.Column("step", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("entity", NAME, nullable=True),
        sa.Column("submission", sa.BigInteger(), nullable=True),
        sa.Column("received_ns", sa.BigInteger(), nullable=False),
        sa.Column("clock_ns", sa.BigInteger(), nullable=False),
        sa.Column("last_sequence", sa.BigInteger(), nullable=False),
        sa.Column("inputs", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("step", name=op.f("tape_log_pkey")),
    )
    op.create_index(op.f("tape_log_by_clock_ns"), "tape_log", ["clock_ns"], unique=False)
    op.create_table(
        "tape_outputs",
        sa.Column("sequence", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("time_ns", sa.BigInteger(), nullable=False),
        sa.Column("feed", NAME, nullable=False),
        sa.Column("isin", NAME, nullable=True),
        sa.Column("currency", NAME, nullable=True),
        sa.Column("flat", sa.Text(), nullable=False),
        sa.Column("record", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("sequence", name=op.f("tape_outputs_pkey")),
    )
    op.create_index(
        op.f("tape_outputs_by_isin_feed_sequence"),
        "tape_outputs",
        ["isin", "feed", "sequence"],
        unique=False,
    )
    op.create_index(
        "tape_outputs_rarer_feeds",
        "tape_outputs",
        ["feed", "sequence"],
        unique=False,
        postgresql_where=sa.text("feed <> 'ebbo'"),
    )
    op.create_table(
        "tape_quality",
        sa.Column("entity", NAME, nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("received", sa.BigInteger(), nullable=False),
        sa.Column("published", sa.BigInteger(), nullable=False),
        sa.Column("refused", sa.BigInteger(), nullable=False),
        sa.Column("flagged", sa.BigInteger(), nullable=False),
        sa.Column("timed", sa.BigInteger(), nullable=False),
        sa.Column("late", sa.BigInteger(), nullable=False),
        sa.Column("coarse", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("entity", "day", name=op.f("tape_quality_pkey")),
    )
    op.create_table(
        "tape_staged",
        sa.Column("entity", NAME, nullable=False),
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("batch", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("entity", "submission", "number", name=op.f("tape_staged_pkey")),
    )
    op.create_table(
        "tape_trades",
        sa.Column("sequence", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("trade", sa.BigInteger(), nullable=False),
        sa.Column("entity", NAME, nullable=False),
        sa.Column("transaction_id", NAME, nullable=False),
        sa.Column("report_id", NAME, nullable=True),
        sa.Column("venue", NAME, nullable=False),
        sa.Column("time_ns", sa.BigInteger(), nullable=False),
        sa.Column("digest", NAME, nullable=True),
        sa.Column("cancels", sa.Boolean(), nullable=False),
        sa.Column("isin", NAME, nullable=False),
        sa.Column("is_bond", sa.Boolean(), nullable=False),
        sa.Column("transactions", sa.Numeric(), nullable=False),
        sa.Column("currency", NAME, nullable=True),
        sa.Column("turnover", sa.Numeric(), nullable=True),
        sa.PrimaryKeyConstraint("sequence", name=op.f("tape_trades_pkey")),
    )
    op.create_index(
        op.f("tape_trades_by_entity_report_id"),
        "tape_trades",
        ["entity", "report_id"],
        unique=False,
    )
    op.create_index(
        op.f("tape_trades_by_entity_transaction_id"),
        "tape_trades",
        ["entity", "transaction_id"],
        unique=False,
    )
    op.create_index(op.f("tape_trades_by_time_ns"), "tape_trades", ["time_ns"], unique=False)
    op.create_table(
        "console_sessions",
        sa.Column("secret_hash", sa.LargeBinary(), nullable=False),
        sa.Column("key_id", NAME, nullable=False),
        sa.Column("expires_at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["keys.id"], name=op.f("console_sessions_key_id_fkey")),
        sa.PrimaryKeyConstraint("secret_hash", name=op.f("console_sessions_pkey")),
    )
    op.create_table(
        "pages",
        sa.Column("page_set", sa.Uuid(), nullable=False),
        sa.Column("submission", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("is_last", sa.Boolean(), nullable=False),
        sa.Column("is_repeat", sa.Boolean(), nullable=False),
        sa.Column("content_digest", NAME, nullable=False),
        sa.ForeignKeyConstraint(["page_set"], ["page_sets.id"], name=op.f("pages_page_set_fkey")),
        sa.PrimaryKeyConstraint("page_set", "submission", name=op.f("pages_pkey")),
    )
    op.create_index(op.f("pages_by_content_digest"), "pages", ["content_digest"], unique=False)
    op.create_index(
        "pages_one_of_each_number",
        "pages",
        ["page_set", "number"],
        unique=True,
        postgresql_where=sa.text("NOT is_repeat"),
    )
    op.create_table(
        "reference_instruments",
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("isin", NAME, nullable=False),
        sa.Column("type", NAME, nullable=False),
        sa.Column("liquid", sa.Boolean(), nullable=True),
        sa.Column("most_relevant_market", NAME, nullable=True),
        sa.ForeignKeyConstraint(
            ["version"],
            ["reference_loads.version"],
            name=op.f("reference_instruments_version_fkey"),
        ),
        sa.PrimaryKeyConstraint("version", "isin", name=op.f("reference_instruments_pkey")),
    )
    op.create_table(
        "reference_markets",
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("mic", NAME, nullable=False),
        sa.Column("operating_mic", NAME, nullable=False),
        sa.Column("category", NAME, nullable=False),
        sa.Column("country", NAME, nullable=False),
        sa.Column("created", sa.Date(), nullable=False),
        sa.Column("updated", sa.Date(), nullable=False),
        sa.Column("expired", sa.Date(), nullable=True),
        sa.ForeignKeyConstraint(
            ["version"], ["reference_loads.version"], name=op.f("reference_markets_version_fkey")
        ),
        sa.PrimaryKeyConstraint("version", "mic", name=op.f("reference_markets_pkey")),
    )
    op.execute("CREATE SEQUENCE submission_numbers")
    op.execute("INSERT INTO audit_head VALUES (true, 0, decode(repeat('00', 32), 'hex'))")
    op.execute("INSERT INTO tape_head VALUES (true, 0, 0, 0, '{}')")
    # The chunks are compressed already.
    op.execute("ALTER TABLE originals ALTER zstd SET STORAGE EXTERNAL")
    op.execute(
        """CREATE VIEW active_order_events AS
        SELECT part.report_id, to_timestamp(0) + event.time_ns / 1000 * interval '1 microsecond'
            AS time, event.*
        FROM order_events AS event JOIN order_report_parts AS part
            ON (part.entity, part.submission, part.number)
             = (event.entity, event.submission, event.part)
        WHERE part.cancelled_position IS NULL"""
    )
    op.execute(
        """CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN RAISE EXCEPTION 'This table is append-only.'; END $$"""
    )
    op.execute(
        """CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_entries
        FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"""
    )
