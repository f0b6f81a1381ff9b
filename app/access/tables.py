"""Defines the SQL tables for keys, users, sessions, requests for order data and the audit trail."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.database.engine import Moment, Name, column, metadata

# The people who have signed in through the identity provider. `id` is the hub's own.
users = sa.Table(
    "users",
    metadata,
    column("id", Name, primary_key=True),
    column("issuer", sa.Text),
    column("subject", sa.Text),
    column("name", sa.Text, null=True),
    column("email", sa.Text, null=True),
    column("signed_in_at", Moment),
    column("blocked_at", Moment, null=True),
    sa.UniqueConstraint("issuer", "subject"),
)

# The identity provider's groups that the operator has given rights to.
groups = sa.Table(
    "user_groups",
    metadata,
    column("id", Name, primary_key=True),
    column("name", sa.Text, unique=True),
    column("role", Name),
    column("entities", ARRAY(sa.Text)),
    column("country", Name, null=True),
    column("pseudonyms_only", sa.Boolean),
    column("created_at", Moment, server_default=sa.func.now()),
)

# The API keys. A revoked key keeps its row, because submissions refer to it. A user has a row here
# too, for each group in which they have acted: see `app.access.users`.
keys = sa.Table(
    "keys",
    metadata,
    column("id", Name, primary_key=True),
    column("secret_hash", sa.LargeBinary, unique=True),
    column("name", sa.Text, null=True),
    column("role", Name),
    # An entity is an organisation that reports, such as the venue `XETR`. These are a venue's own
    # entities, or those that were granted to an authority.
    column("entities", ARRAY(sa.Text)),
    column("country", Name, null=True),
    column("public_key", sa.Text, null=True),
    column("created_at", Moment, server_default=sa.func.now()),
    column("revoked_at", Moment, null=True),
    column("pseudonyms_only", sa.Boolean, server_default=sa.false()),
    column("expires_at", Moment, null=True),
    # After a key's secret has been replaced, the old secret works until this time.
    column("old_secret_hash", sa.LargeBinary, null=True, unique=True),
    column("old_secret_ends_at", Moment, null=True),
    column("user_id", Name, sa.ForeignKey("users.id"), null=True),
    column("group_name", sa.Text, null=True),
    sa.CheckConstraint(
        "role IN ('venue', 'authority', 'subscriber', 'admin', 'metrics')", name="known_role"
    ),
)

# When each key was last used, to within a few minutes. It is a table of its own, so that writing it
# never waits for a lock on the key.
key_uses = sa.Table(
    "key_uses",
    metadata,
    column("key_id", Name, primary_key=True),
    column("at", Moment),
)

# The countries that were assigned to entities for which ISO's MIC list gives none.
entity_countries = sa.Table(
    "entity_countries",
    metadata,
    column("entity", Name, primary_key=True),
    column("country", Name),
)

# The sessions of the web console. Each has the rights of the key that signed in.
sessions = sa.Table(
    "console_sessions",
    metadata,
    column("secret_hash", sa.LargeBinary, primary_key=True),
    column("key_id", Name, sa.ForeignKey("keys.id")),
    column("expires_at", Moment),
    # Each use of a user's session moves `expires_at` on, but never beyond this time.
    column("ends_by", Moment, null=True),
    # The hash of the key's secret that signed in. The session ends when that secret does.
    column("signed_in_with", sa.LargeBinary, null=True),
)

# The hub's keys for signing receipts. `private_key` is null if the operator keeps it in a file.
signing_keys = sa.Table(
    "signing_keys",
    metadata,
    column("id", Name, primary_key=True),
    column("public_key", sa.Text),
    column("private_key", sa.Text, null=True),
    column("created_at", Moment, server_default=sa.func.now()),
)

# The secret from which every pseudonym is derived. A migration creates the only row.
pseudonym_secret = sa.Table(
    "pseudonym_secret",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("secret", sa.LargeBinary),
    sa.CheckConstraint("only_row", name="one_row"),
)

# An authority's request for a venue's order data. While it is in force, it widens what that
# authority may read: see `app.access.grants`.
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
    # The number of working days that the venue has to deliver each day's data.
    column("delivery_days", sa.Integer),
    column("state", Name),
    column("asked_at", Moment),
    # A request for another country's venue waits until that country's authority passes it on to the
    # venue. This is the deadline for that. It is null for a request to an authority's own venue,
    # which starts in the state `passed_on`.
    column("pass_on_by", sa.Date, null=True),
    column("passed_on_at", Moment, null=True),
    column("expires_at", Moment),
    sa.CheckConstraint(
        "state IN ('waiting', 'passed_on', 'declined', 'withdrawn')", name="known_state"
    ),
)

# The history of each request: who did what with it, when and why.
request_steps = sa.Table(
    "request_steps",
    metadata,
    column("request", sa.Uuid, sa.ForeignKey("data_requests.id"), primary_key=True),
    column("number", sa.BigInteger, sa.Identity(), primary_key=True),
    column("action", Name),
    column("at", Moment),
    column("party", Name),
    column("reason", sa.Text, null=True),
    # The key or user that acted. It is null for the hub's own steps, and where it was not recorded.
    column("key_id", Name, null=True),
)

# A nil return is a venue's statement that it had no event in these instruments on that day.
nil_returns = sa.Table(
    "nil_returns",
    metadata,
    column("request", sa.Uuid, sa.ForeignKey("data_requests.id"), primary_key=True),
    column("day", sa.Date, primary_key=True),
    column("at", Moment, primary_key=True),
    column("isins", ARRAY(sa.Text)),
)

# The audit trail. `entry` is the exact JSON text that was hashed. The fields inside it, such
# as the action, are not copied into columns, because the hash would not reveal a changed copy.
audit_entries = sa.Table(
    "audit_entries",
    metadata,
    column("number", sa.BigInteger, primary_key=True, autoincrement=False),
    column("entry", sa.Text),
    column("hash", sa.LargeBinary),
)

# The number and hash of the trail's last entry, in a single row. Writers lock it to take turns, and
# it shows when entries are missing from the end.
audit_head = sa.Table(
    "audit_head",
    metadata,
    column("only_row", sa.Boolean, primary_key=True),
    column("number", sa.BigInteger),
    column("hash", sa.LargeBinary),
    sa.CheckConstraint("only_row", name="one_row"),
)
