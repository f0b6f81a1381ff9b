"""Imports every SQL table into one `metadata`, which Alembic compares with the database."""

import app.access.tables
import app.database.reference
import app.intake.mappings.tables
import app.intake.tables
import app.surveillance.tables  # noqa: F401  (importing a module registers its tables)
from app import domains
from app.database.engine import metadata

__all__ = ["metadata"]

domains.import_each("tables")
