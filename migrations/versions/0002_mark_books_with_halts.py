"""Mark books with halts."""

import json

import sqlalchemy as sa
import zstandard
from alembic import op

revision = "0002"
down_revision = "0001"

_STATUS_FIELD = 5


def _was_ever_halted(state: bytes) -> bool:
    """A mark too many costs only a read, and goes when the book is next written."""
    histories = json.loads(zstandard.decompress(state))["statuses"].values()
    return any(status[_STATUS_FIELD] != "ACTV" for history in histories for _, status in history)


def upgrade() -> None:
    op.add_column(
        "tape_books",
        sa.Column("has_halts", sa.Boolean(), server_default=sa.false(), nullable=False),
    )
    connection = op.get_bind()
    live = sa.text("SELECT key, state FROM tape_books WHERE is_live")
    keys = [key for key, state in connection.execute(live) if _was_ever_halted(state)]
    mark = sa.text("UPDATE tape_books SET has_halts = true WHERE key = ANY(:keys)")
    connection.execute(mark, {"keys": keys})
    op.create_index(
        "tape_books_halted", "tape_books", ["key"], postgresql_where=sa.text("has_halts")
    )
