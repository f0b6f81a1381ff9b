"""Keep the options that a table was read with, and the cell that a finding is about."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.execute("ALTER TABLE submissions ADD table_options jsonb")
    op.execute('ALTER TABLE findings ADD "row" bigint, ADD "column" text, ADD column_letter text')
