import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.database.engine import Moment, Name, column, metadata

keys = sa.Table(
    "keys",
    metadata,
    column("id", Name, primary_key=True),
    column("secret_hash", sa.LargeBinary, unique=True),
    column("name", sa.Text, null=True),
    column("role", Name),
    column("entities", ARRAY(sa.Text)),
    column("country", Name, null=True),
    column("public_key", sa.Text, null=True),
    column("created_at", Moment, server_default=sa.func.now()),
    column("revoked_at", Moment, null=True),
    column("pseudonyms_only", sa.Boolean, server_default=sa.false()),
    sa.CheckConstraint("role IN ('venue', 'authority', 'subscriber', 'admin')", name="known_role"),
)

# Only for entities to which ISO's MIC list gives no country.
entity_countries = sa.Table(
    "entity_countries",
    metadata,
    column("entity", Name, primary_key=True),
    column("country", Name),
)

sessions = sa.Table(
    "console_sessions",
    metadata,
    column("secret_hash", sa.LargeBinary, primary_key=True),
    column("key_id", Name, sa.ForeignKey("keys.id")),
    column("expires_at", Moment),
)

# `private_key` is empty where the operator keeps the key in a file.
signing_keys = sa.Table(
    "signing_keys",
    metadata,
    column("id", Name, primary_key=True),
    column("public_key", sa.Text),
    column("private_key", sa.Text, null=True),
    column("created_at", Moment, server_default=sa.func.now()),
)

# One row, made by its migration. Every pseudonym follows from it.
pseudonym_secret = sa.Table(
    "pseudonym_secret",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("secret", sa.LargeBinary),
    sa.CheckConstraint("only_row", name="one_row"),
)

# An authority's request for a venue's order data. While it is in force, it is part of the scope.
data_requests = sa.Table(
    "data_requests",
    metadata,
    column("number", sa.BigInteger, sa.Identity(), primary_key=True),
    column("id", sa.Uuid, unique=True),
    column("asking_country", Name, index=True),
    column("venue", Name),
    column("venue_country", Name),
    column("isins", ARRAY(sa.Text)),
    column("first_day", sa.Date),
    column("last_day", sa.Date, null=True),
    column("pseudonyms_only", sa.Boolean),
    column("delivery_days", sa.Integer),
    column("state", Name),
    column("asked_at", Moment),
    column("pass_on_by", sa.Date, null=True),
    column("passed_on_at", Moment, null=True),
    column("expires_at", Moment),
    sa.CheckConstraint(
        "state IN ('waiting', 'passed_on', 'declined', 'withdrawn')", name="known_state"
    ),
)

request_steps = sa.Table(
    "request_steps",
    metadata,
    column("request", sa.Uuid, sa.ForeignKey("data_requests.id"), primary_key=True),
    column("number", sa.BigInteger, sa.Identity(), primary_key=True),
    column("action", Name),
    column("at", Moment),
    column("party", Name),
    column("reason", sa.Text, null=True),
)

# The venue's word that it had no event in these instruments on that day.
nil_returns = sa.Table(
    "nil_returns",
    metadata,
    column("request", sa.Uuid, sa.ForeignKey("data_requests.id"), primary_key=True),
    column("day", sa.Date, primary_key=True),
    column("at", Moment, primary_key=True),
    column("isins", ARRAY(sa.Text)),
)

# `entry` is the exact JSON text that was hashed; nothing beside it could be changed unnoticed.
audit_entries = sa.Table(
    "audit_entries",
    metadata,
    column("number", sa.BigInteger, primary_key=True, autoincrement=False),
    column("entry", sa.Text),
    column("hash", sa.LargeBinary),
)

# One row. It orders the writers, and shows when entries are missing from the end.
audit_head = sa.Table(
    "audit_head",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("number", sa.BigInteger),
    column("hash", sa.LargeBinary),
    sa.CheckConstraint("only_row", name="one_row"),
)
