"""The SQL tables of scans, their alerts and the reviews of those."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, INT8MULTIRANGE, JSONB

from app.database.engine import Moment, Name, column, metadata

# A scan that is running is also an entry in the queue of `app.surveillance.scans.worker`.
scans = sa.Table(
    "scans",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    column("key_id", Name, sa.ForeignKey("keys.id")),
    # `app.surveillance.scans.rights` explains the owner, and what a key needs to see the scan.
    column("owner", Name, index=True),
    column("needed_entities", ARRAY(sa.Text)),
    column("needed_requests", ARRAY(sa.Text)),
    column("first_day", sa.Date),
    column("last_day", sa.Date),
    column("isins", ARRAY(sa.Text), null=True),
    # These three fix what is read and how it is judged, so that a second try gives the same alerts.
    column("positions", JSONB),
    column("rights", JSONB),
    column("thresholds", JSONB),
    column("status", Name),
    column("started_at", Moment),
    column("finished_at", Moment, null=True),
    column("error", sa.Text, null=True),
    # This is when a worker last took the scan, and how often it has begun the present day.
    column("taken_at", Moment, null=True),
    column("attempts", sa.Integer, server_default="0"),
    column("days_done", sa.Integer, server_default="0"),
    column("instruments_done", sa.Integer, server_default="0"),
    # These three cover the days that are done.
    column("examined", JSONB),
    column("not_examined", JSONB),
    column("alerts_raised", sa.Integer, server_default="0"),
    sa.CheckConstraint("status IN ('running', 'done', 'failed')", name="known_status"),
    sa.Index("scans_running", "started_at", postgresql_where=sa.text("status = 'running'")),
)

# Each row is an alert as one scan found it. The primary key stops a scan from storing it twice.
alert_versions = sa.Table(
    "alert_versions",
    metadata,
    column("scan", sa.Uuid, sa.ForeignKey("scans.id"), primary_key=True),
    column("id", sa.Uuid, primary_key=True, index=True),
    column("indicator", Name),
    column("isin", Name),
    column("day", sa.Date),
    column("participant", Name),
    column("counterparties", ARRAY(sa.Text)),
    column("score", sa.Integer),
    # These are the spans of all its episodes, in nanoseconds, including episodes that are not kept.
    column("times", INT8MULTIRANGE),
    column("details", JSONB),
    column("episodes", JSONB),
)


def _of_a_version() -> sa.ForeignKeyConstraint:
    """Ties a row to a version of an alert, so that a purge removes them together."""
    return sa.ForeignKeyConstraint(
        ["scan", "alert"], ["alert_versions.scan", "alert_versions.id"], ondelete="CASCADE"
    )


# Each row names a row of `order_report_parts` that holds events of a version's orders or trades.
alert_sources = sa.Table(
    "alert_sources",
    metadata,
    column("scan", sa.Uuid, primary_key=True),
    column("alert", sa.Uuid, primary_key=True),
    column("entity", Name, primary_key=True),
    column("position", sa.BigInteger, primary_key=True),
    column("place", sa.Integer, primary_key=True),
    # This is the report's id as the scan's owner sees it, which may be a pseudonym.
    column("report_id", Name),
    _of_a_version(),
)

# Rows are only added. `scan` and `times` are those of the version that was reviewed.
alert_reviews = sa.Table(
    "alert_reviews",
    metadata,
    column("alert", sa.Uuid, primary_key=True),
    column("at", Moment, primary_key=True),
    column("key_id", Name, sa.ForeignKey("keys.id"), primary_key=True),
    column("scan", sa.Uuid),
    column("times", INT8MULTIRANGE),
    column("decision", Name),
    column("reason", sa.Text),
    # A reason may quote the events of that version, so it is shown only to those who may read them.
    column("needed_entities", ARRAY(sa.Text)),
    column("needed_requests", ARRAY(sa.Text)),
    sa.CheckConstraint("decision IN ('dismissed', 'escalated')", name="known_decision"),
    _of_a_version(),
)
