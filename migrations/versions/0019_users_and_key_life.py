"""Add users and their groups, the expiry, replacement and last use of keys, and the metrics role.

On a Citus cluster the new tables stay on the coordinator.
"""

from alembic import op

revision = "0019"
down_revision = "0018"

_CHANGES = """
    CREATE TABLE users (
        id text COLLATE "C" NOT NULL, issuer text NOT NULL, subject text NOT NULL,
        name text, email text, signed_in_at timestamptz NOT NULL, blocked_at timestamptz,
        CONSTRAINT users_pkey PRIMARY KEY (id),
        CONSTRAINT users_one_issuer_subject UNIQUE (issuer, subject)
    );
    CREATE TABLE user_groups (
        id text COLLATE "C" NOT NULL, name text NOT NULL, role text COLLATE "C" NOT NULL,
        entities text[] NOT NULL, country text COLLATE "C", pseudonyms_only boolean NOT NULL,
        created_at timestamptz NOT NULL DEFAULT now(),
        CONSTRAINT user_groups_pkey PRIMARY KEY (id),
        CONSTRAINT user_groups_one_name UNIQUE (name)
    );
    CREATE TABLE key_uses (
        key_id text COLLATE "C" NOT NULL, at timestamptz NOT NULL,
        CONSTRAINT key_uses_pkey PRIMARY KEY (key_id)
    );
    ALTER TABLE keys
        ADD COLUMN expires_at timestamptz, ADD COLUMN old_secret_hash bytea,
        ADD COLUMN old_secret_ends_at timestamptz, ADD COLUMN user_id text COLLATE "C",
        ADD COLUMN group_name text;
    ALTER TABLE keys ADD CONSTRAINT keys_one_old_secret_hash UNIQUE (old_secret_hash);
    ALTER TABLE keys ADD CONSTRAINT keys_user_id_fkey FOREIGN KEY (user_id) REFERENCES users (id);
    ALTER TABLE keys DROP CONSTRAINT keys_known_role;
    ALTER TABLE keys ADD CONSTRAINT keys_known_role
        CHECK (role IN ('venue', 'authority', 'subscriber', 'admin', 'metrics'));
    ALTER TABLE console_sessions ADD COLUMN ends_by timestamptz, ADD COLUMN signed_in_with bytea;
    UPDATE console_sessions SET signed_in_with = keys.secret_hash FROM keys WHERE keys.id = key_id;
    ALTER TABLE request_steps ADD COLUMN key_id text COLLATE "C";
"""


def upgrade() -> None:
    op.execute(_CHANGES)
