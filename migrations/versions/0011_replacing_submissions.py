"""Keep whether a submission replaces reports, and find submissions among the tape's millions."""

from alembic import op

revision = "0011"
down_revision = "0010"

_CHANGES = """
    ALTER TABLE submissions ADD replace boolean NOT NULL DEFAULT false;
    CREATE INDEX submissions_off_the_tape ON submissions (number)
        WHERE message_type IS NULL OR message_type NOT IN
            ('auth.120.001.01', 'auth.121.001.01', 'auth.122.001.01', 'auth.124.001.01');
    CREATE INDEX submissions_with_errors ON submissions (number)
        WHERE status IN ('RJCT', 'PART', 'CRPT')
"""


def upgrade() -> None:
    op.get_bind().connection.driver_connection.cursor().execute(_CHANGES)
