"""The tape's SQL tables.

`log` and `outputs` are the record of what came in and what was published. `staged` and
`profile_changes` hold input that is waiting. `checkpoint`, `books` and `start` hold the engine's
saved state. Most of the others let readers and the engine look things up quickly. A column whose
name ends in `_ns` holds nanoseconds since 1970.
"""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.database.engine import Moment, Name, column, metadata

# The end of the tape, in one row. A commit can move it only from where its own sequencer left it.
head = sa.Table(
    "tape_head",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("step", sa.BigInteger),
    column("sequence", sa.BigInteger),
    column("clock_ns", sa.BigInteger),
    # `term` rises with each new sequencer. `address` is that sequencer's local socket.
    column("term", sa.BigInteger, server_default="0"),
    column("address", sa.Text, null=True),
    # A fingerprint that differs in any copy of the database. See `journal.restores`.
    column("database", sa.Text, null=True),
    sa.CheckConstraint("only_row", name="one_row"),
)

# A row for each time that the tape continued in a copy of its database.
restores = sa.Table(
    "tape_restores",
    metadata,
    column("noticed_at", Moment, primary_key=True),
    column("sequence", sa.BigInteger),
)

# The batches of messages that are waiting for the sequencer. See `ingest.staged`.
staged = sa.Table(
    "tape_staged",
    metadata,
    column("entity", Name, primary_key=True),
    column("submission", sa.BigInteger, primary_key=True),
    column("number", sa.Integer, primary_key=True),
    column("batch", sa.LargeBinary),
)

# Every input that shaped the output, with a row for each step. A change of settings has no entity
# or submission.
log = sa.Table(
    "tape_log",
    metadata,
    column("step", sa.BigInteger, primary_key=True, autoincrement=False),
    column("entity", Name, null=True),
    column("submission", sa.BigInteger, null=True),
    column("received_ns", sa.BigInteger),
    column("clock_ns", sa.BigInteger, index=True),
    column("last_sequence", sa.BigInteger),
    column("inputs", sa.LargeBinary),
)

# Everything that was published. `time_ns` is the market's time, and only trades have a `record`.
outputs = sa.Table(
    "tape_outputs",
    metadata,
    column("sequence", sa.BigInteger, primary_key=True, autoincrement=False),
    column("time_ns", sa.BigInteger),
    column("feed", Name),
    column("isin", Name, null=True),
    column("currency", Name, null=True),
    column("flat", sa.Text),
    column("record", sa.Text, null=True),
    sa.Index(None, "isin", "feed", "sequence"),
    # Most rows are best bids and offers (EBBOs), so the primary key finds those quickly enough.
    sa.Index(
        "tape_outputs_rarer_feeds", "feed", "sequence", postgresql_where=sa.text("feed <> 'ebbo'")
    ),
)

# One row, with the step of the last checkpoint and the engine's state then, except for the books.
checkpoint = sa.Table(
    "tape_checkpoint",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("term", sa.BigInteger),
    column("step", sa.BigInteger),
    column("state", sa.LargeBinary),
    sa.CheckConstraint("only_row", name="one_row"),
)

# Each instrument's state at the checkpoint. `venues` and `sources` find the books that an outage or
# a `Cxl` affects.
books = sa.Table(
    "tape_books",
    metadata,
    column("isin", Name, primary_key=True),
    column("venues", ARRAY(sa.Text)),
    column("sources", ARRAY(sa.Text)),
    column("state", sa.LargeBinary),
)

# The engine's state after the last purged step, where verifying starts. The key is a book's ISIN,
# or is empty for the rest of the state.
start = sa.Table(
    "tape_start", metadata, column("key", Name, primary_key=True), column("state", sa.LargeBinary)
)

# A row for each published trade report. `trade` is the sequence number of the trade's first report.
trades = sa.Table(
    "tape_trades",
    metadata,
    column("sequence", sa.BigInteger, primary_key=True, autoincrement=False),
    column("trade", sa.BigInteger),
    column("entity", Name),
    column("transaction_id", Name),
    column("report_id", Name, null=True),
    column("venue", Name),
    column("time_ns", sa.BigInteger),
    column("digest", Name, null=True),
    column("cancels", sa.Boolean),
    column("isin", Name),
    column("is_bond", sa.Boolean),
    column("transactions", sa.Numeric),
    # These two are null unless the trade has a value in money.
    column("currency", Name, null=True),
    column("turnover", sa.Numeric, null=True),
    column("period", Name, null=True),
    column("is_doubted", sa.Boolean, server_default=sa.false()),
    # This is true for the report that counts in totals: the last one of a trade that is not
    # cancelled.
    column("counts", sa.Boolean, server_default=sa.false()),
    # The last step of the latest commit in which this report was sent again. A purge keeps the
    # report while that step stays, because a replay needs it.
    column("repeated_in", sa.BigInteger, null=True),
    sa.Index(None, "transaction_id", "time_ns"),
    sa.Index(None, "entity", "report_id", "sequence"),
    sa.Index(None, "time_ns"),
)

# The periods in which each RptId has been used, including those that were withdrawn later.
reports = sa.Table(
    "tape_reports",
    metadata,
    *(column(name, Name, primary_key=True) for name in ("entity", "message_type", "report_id")),
    column("period", Name, primary_key=True),
    column("step", sa.BigInteger),
)

# The current EBBO of each instrument and currency. A null `sequence` means the instrument's latest
# EBBO output.
ebbos = sa.Table(
    "tape_ebbos",
    metadata,
    column("isin", Name, primary_key=True),
    column("currency", Name, primary_key=True),
    column("sequence", sa.BigInteger, null=True),
)

# The statuses in force that are not ACTV. An empty system or currency means all of them. An outage
# has an empty ISIN.
stops = sa.Table(
    "tape_stops",
    metadata,
    *(column(name, Name, primary_key=True) for name in ("isin", "venue", "system", "currency")),
    column("status", Name),
    column("start_time", Name),
)

# Changes of instrument profiles that the sequencer has not yet written to the log.
profile_changes = sa.Table(
    "tape_profile_changes",
    metadata,
    column("number", sa.BigInteger, sa.Identity(), primary_key=True),
    column("isin", Name, index=True),
    column("most_relevant_market", Name, null=True),
    column("type", Name, null=True),
    column("liquid", sa.Boolean, null=True),
    column("waits", sa.Boolean),
)

# The years whose turnover has been used for the most relevant markets.
market_years = sa.Table(
    "tape_market_years", metadata, column("year", sa.Integer, primary_key=True, autoincrement=False)
)

# Each contributor's counts for each day of receipt. See `app.tape.quality`.
quality = sa.Table(
    "tape_quality",
    metadata,
    column("entity", Name, primary_key=True),
    column("day", sa.Date, primary_key=True),
    *(
        column(name, sa.BigInteger)
        for name in ("received", "published", "refused", "flagged", "timed", "late", "coarse")
    ),
    column("repeated", sa.BigInteger, server_default="0"),
    # By paragraph of Article 3. The first release counted only their sums.
    *(
        column(f"{name}_{paragraph}", sa.BigInteger, server_default="0")
        for paragraph in range(2, 7)
        for name in ("timed", "late")
    ),
)
