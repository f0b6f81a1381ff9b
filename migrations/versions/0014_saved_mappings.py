"""Keep each entity's mappings by name."""

from alembic import op

revision = "0014"
down_revision = "0013"

_CHANGES = """
    CREATE TABLE saved_mappings (
        entity text COLLATE "C" NOT NULL,
        name text COLLATE "C" NOT NULL,
        mapping text,
        saved_at timestamptz NOT NULL,
        saved_by text COLLATE "C" NOT NULL,
        digests text[] NOT NULL,
        PRIMARY KEY (entity, name)
    )
"""


def upgrade() -> None:
    op.get_bind().connection.driver_connection.cursor().execute(_CHANGES)
