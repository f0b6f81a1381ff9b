import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.database.engine import Name, column, metadata

# One row. Whoever locks it writes the next step, so sequence numbers have no gaps.
head = sa.Table(
    "tape_head",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("step", sa.BigInteger),
    column("sequence", sa.BigInteger),
    column("clock_ns", sa.BigInteger),
    column("state", sa.Text),
    sa.CheckConstraint("only_row", name="one_row"),
)

staged = sa.Table(
    "tape_staged",
    metadata,
    column("entity", Name, primary_key=True),
    column("submission", sa.BigInteger, primary_key=True),
    column("number", sa.Integer, primary_key=True),
    column("batch", sa.LargeBinary),
)

# Everything that shaped the output, in order. A change of setting has no entity or submission.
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
    # The EBBO is most of the table, and is found soon enough by sequence alone.
    sa.Index(
        "tape_outputs_rarer_feeds", "feed", "sequence", postgresql_where=sa.text("feed <> 'ebbo'")
    ),
)

# The engine's state, which could be rebuilt from the log. The key is an ISIN, or `systems`.
books = sa.Table(
    "tape_books",
    metadata,
    column("key", Name, primary_key=True),
    column("is_live", sa.Boolean),
    column("venues", ARRAY(sa.Text)),
    column("sources", ARRAY(sa.Text)),
    column("state", sa.LargeBinary),
    # True of every book with a halt in force, so that listing halts reads no others.
    column("has_halts", sa.Boolean, server_default=sa.false()),
    sa.Index("tape_books_live", "key", postgresql_where=sa.text("is_live")),
    sa.Index("tape_books_halted", "key", postgresql_where=sa.text("has_halts")),
)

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
    # Both empty unless the trade has a value in money.
    column("currency", Name, null=True),
    column("turnover", sa.Numeric, null=True),
    sa.Index(None, "entity", "transaction_id"),
    sa.Index(None, "entity", "report_id"),
    sa.Index(None, "time_ns"),
)

quality = sa.Table(
    "tape_quality",
    metadata,
    column("entity", Name, primary_key=True),
    column("day", sa.Date, primary_key=True),
    *(
        column(name, sa.BigInteger)
        for name in ("received", "published", "refused", "flagged", "timed", "late", "coarse")
    ),
)
