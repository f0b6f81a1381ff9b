"""Let each copy by instrument say how long its orders may stay valid.

The stored copies lack that, and some columns of events too. They are discarded, and workers make
new ones in the background.
"""

from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.execute("TRUNCATE instrument_blocks")
    op.execute("UPDATE order_blocks SET stretch = NULL WHERE stretch IS NOT NULL")
    op.execute("ALTER TABLE instrument_blocks ADD lasting_isins text[] NOT NULL")
    op.execute("ALTER TABLE instrument_blocks ALTER lasting_isins SET STORAGE MAIN")
    op.execute("ALTER TABLE instrument_blocks ADD valid_until_ns bigint")
