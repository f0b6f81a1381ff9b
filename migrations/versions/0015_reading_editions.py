"""Keep which edition of the file readers checked each submission.

Earlier submissions have none, so `mifir verify` reads their tables as they were read then.
"""

from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.execute("ALTER TABLE submissions ADD reading_edition smallint")
