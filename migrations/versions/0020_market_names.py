"""Keep each market's name from a loaded MIC list."""

from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    op.execute("ALTER TABLE reference_markets ADD COLUMN name text")
