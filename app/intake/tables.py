"""Declares intake's SQL tables: submissions, their files and findings, and ledger positions."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from app.database.engine import Moment, Name, column, metadata

submission_numbers = sa.Sequence("submission_numbers", metadata=metadata)

# These conditions define partial indexes. Queries use exactly the same text, with no parameter, so
# that Postgres can always use those indexes.
_TAPE_TYPES = "('auth.120.001.01', 'auth.121.001.01', 'auth.122.001.01', 'auth.124.001.01')"
ON_THE_TAPE = sa.text(f"message_type IN {_TAPE_TYPES}")
OFF_THE_TAPE = sa.text(f"(message_type IS NULL OR message_type NOT IN {_TAPE_TYPES})")
WITH_ERRORS = sa.text("status IN ('RJCT', 'PART', 'CRPT')")

submissions = sa.Table(
    "submissions",
    metadata,
    # Other tables refer to this; callers see only `id`.
    column("number", sa.BigInteger, primary_key=True, autoincrement=False),
    column("id", sa.Uuid, unique=True),
    column("key_id", Name),
    column("received_at", Moment),
    column("sha256", Name),
    column("size", sa.BigInteger),
    column("file_name", sa.Text, null=True),
    column("idempotency_key", Name, null=True),
    column("page_set_name", Name, null=True),
    column("request_signature", JSONB, null=True),
    column("status", Name),
    column("message_type", Name, null=True),
    column("entity", Name, null=True),
    # The entity whose readers may see this. It is null if only its sender may.
    column("owner", Name, null=True),
    # The entities that an undecided submission with no owner may turn out to be for. Null means
    # any entity.
    column("possible_owners", ARRAY(sa.Text), null=True),
    column("records", sa.BigInteger),
    column("accepted", sa.BigInteger),
    column("rejected", sa.BigInteger),
    column("errors", sa.BigInteger),
    column("rule_counts", JSONB),
    # For each id that accepted and rejected reports or records share: the accepted ones' numbers.
    column("accepted_namesakes", JSONB, null=True),
    column("catalogue_version", Name, null=True),
    column("reference_version", sa.Integer, null=True),
    column("page_set", sa.Uuid, null=True),
    column("ledger_position", sa.BigInteger, null=True),
    column("decided_at", Moment, null=True),
    column("receipt", sa.Text, null=True),
    # The store's summary of the check, kept while the submission waits for its turn or for other
    # pages. It is compressed JSON.
    column("parked", sa.LargeBinary, null=True),
    column("records_checked", sa.BigInteger, server_default="0"),
    column("attempts", sa.Integer, server_default="0"),
    # The parameters and the mapping that a table is read with.
    column("table_options", JSONB, null=True),
    # The edition of the file readers that checked it. It is null before the check, and for a check
    # by release f365832 or an earlier one.
    column("reading_edition", sa.SmallInteger, null=True),
    # Each new report takes the place of an active one with its RptId.
    column("replace", sa.Boolean, server_default=sa.false()),
    # Stops two racing retries from both being submitted.
    sa.Index(
        "submissions_one_idempotency_key",
        "key_id",
        "idempotency_key",
        unique=True,
        postgresql_where=sa.text("idempotency_key IS NOT NULL"),
    ),
    sa.Index("submissions_pending", "number", postgresql_where=sa.text("status = 'RCVD'")),
    sa.Index(
        "submissions_pending_by_type", "message_type", postgresql_where=sa.text("status = 'RCVD'")
    ),
    sa.Index(
        "submissions_by_signature",
        sa.text("(request_signature ->> 'signature')"),
        postgresql_where=sa.text("request_signature IS NOT NULL"),
    ),
    sa.Index("submissions_off_the_tape", "number", postgresql_where=OFF_THE_TAPE),
    sa.Index("submissions_with_errors", "number", postgresql_where=WITH_ERRORS),
    sa.Index(None, "owner", "number"),
    sa.Index(None, "key_id", "number"),
)

# Each file as it was sent, in numbered, compressed chunks. The key starts with the sender and not
# the entity, because the bytes are stored before anyone has read which entity they are for.
originals = sa.Table(
    "originals",
    metadata,
    column("key_id", Name, primary_key=True),
    column("submission", sa.BigInteger, primary_key=True),
    column("number", sa.Integer, primary_key=True),
    column("zstd", sa.LargeBinary),
)

findings = sa.Table(
    "findings",
    metadata,
    column("key_id", Name, primary_key=True),
    column("submission", sa.BigInteger, primary_key=True),
    column("number", sa.Integer, primary_key=True),
    column("rule", Name),
    column("severity", Name),
    column("message", sa.Text),
    column("path", sa.Text, null=True),
    column("line", sa.BigInteger, null=True),
    column("report_id", sa.Text, null=True),
    column("value", sa.Text, null=True),
    column("record_id", sa.Text, null=True),
    column("row", sa.BigInteger, null=True),
    column("column", sa.Text, null=True),
    column("column_letter", sa.Text, null=True),
)

# One row for each change to an entity's data. See `app.intake.ledger.positions`.
ledger_positions = sa.Table(
    "ledger_positions",
    metadata,
    column("entity", Name, primary_key=True),
    column("position", sa.BigInteger, primary_key=True),
    column("applied_at", Moment),
    sa.Index(None, "entity", "applied_at"),
)

# What a purge leaves of a report, or of a submission's activity records: enough to tell which past
# answers it changed. Purges older than this table are known only by their positions.
purged_records = sa.Table(
    "purged_records",
    metadata,
    column("entity", Name),
    column("message_type", Name, null=True),
    column("report_id", Name, null=True),
    column("version", sa.Integer, null=True),
    column("earliest_ns", sa.BigInteger, null=True),
    column("latest_ns", sa.BigInteger, null=True),
    column("position", sa.BigInteger),
    # The position at which it was cancelled or corrected, if it was.
    column("ended_position", sa.BigInteger, null=True),
    # The entity's position once the purge was done.
    column("purged_position", sa.BigInteger),
    column("before", sa.Date),
    sa.Index(None, "entity", "report_id"),
)
