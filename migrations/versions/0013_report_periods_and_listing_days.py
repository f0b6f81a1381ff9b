"""Keep each new report's period, and the days on which new listings were passed to the tape.

Earlier reports are left as they are. The hub reads their periods from their original files.
"""

from alembic import op

revision = "0013"
down_revision = "0012"

_CHANGES = """
    ALTER TABLE order_reports ADD period_first_day date, ADD period_last_day date;
    CREATE TABLE reference_listing_days (day date PRIMARY KEY)
"""


def upgrade() -> None:
    op.get_bind().connection.driver_connection.cursor().execute(_CHANGES)
