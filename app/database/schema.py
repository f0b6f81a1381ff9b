"""Every table, for Alembic to compare with the database."""

import app.access.tables
import app.activity.tables
import app.intake.reference_store
import app.intake.tables
import app.orderbook.tables
import app.tape.tables  # noqa: F401  (importing a module registers its tables)
from app.database.engine import metadata

__all__ = ["metadata"]
