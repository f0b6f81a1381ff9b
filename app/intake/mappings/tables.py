"""Declares the SQL table of the mappings that are saved by name."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.database.engine import Moment, Name, column, metadata

saved_mappings = sa.Table(
    "saved_mappings",
    metadata,
    column("entity", Name, primary_key=True),
    column("name", Name, primary_key=True),
    # The text is null once the mapping has been deleted.
    column("mapping", sa.Text, null=True),
    column("saved_at", Moment),
    column("saved_by", Name),
    # The SHA-256 of every text that has had this name. A retry is recognised by them.
    column("digests", ARRAY(sa.Text)),
)
