"""Brings a database to this release's tables with Alembic, or checks that it has them."""

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.database import locks
from app.database.citus.distribution import refuse_distributed_rows
from app.database.embedded import DatabaseError
from app.database.engine import run, scalar
from app.resources import MIGRATIONS

OLDEST_POSTGRES = 15
# This finds a schema that holds a hub's tables, if the session's search path does not lead to it.
_SCHEMA_OUTSIDE_SEARCH_PATH = """
    SELECT relnamespace::regnamespace::text FROM pg_class
    WHERE relname = 'submission_numbers' AND to_regclass('submission_numbers') IS NULL
"""


def alembic_config(connection: sa.Connection) -> Config:
    """Returns a configuration with which Alembic runs our migrations on this connection."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config


def _is_current(connection: sa.Connection) -> bool:
    """Tells whether all migrations have run. Raises an error if a newer release has migrated."""
    scripts = ScriptDirectory.from_config(alembic_config(connection))
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise DatabaseError("The database was migrated by a newer release. Upgrade mifir-hub.")
    return revision == scripts.get_current_head()


def migrate(engine: sa.Engine) -> None:
    """Runs the migrations that the database lacks. Several callers take turns."""
    with engine.connect() as connection:
        if (connection.dialect.server_version_info or (0,)) < (OLDEST_POSTGRES,):
            raise DatabaseError(f"mifir-hub needs PostgreSQL {OLDEST_POSTGRES} or later.")
        if connection.scalar(sa.text("SHOW server_encoding")) != "UTF8":
            raise DatabaseError("The database's encoding must be UTF8, to hold any sender's text.")
        try:
            # The lock lasts for the session and not for one transaction, because a long conversion
            # commits as it goes.
            run(connection, f"SELECT pg_advisory_lock({locks.BY_NAME})", {"name": locks.MIGRATING})
            if not _is_current(connection):
                refuse_distributed_rows(connection)
                # Give up rather than queue every other session behind a lock that we wait for.
                run(connection, "SET lock_timeout = '10s'")
                # Citus can index a table's partitions only if it has used one connection to each
                # worker throughout the transaction. Without Citus, the setting does nothing.
                run(connection, "SET citus.multi_shard_modify_mode = sequential")
                command.upgrade(alembic_config(connection), "head")
                connection.commit()
        finally:
            # Closing the session frees the lock, and keeps the settings out of the pool.
            connection.invalidate()


def require_current(engine: sa.Engine) -> None:
    """Raises `DatabaseError`, with advice, unless the database has this release's tables."""
    with engine.connect() as connection:
        if not _is_current(connection):
            reason = "The database lacks this release's tables. Run `mifir migrate`."
            if schema := scalar(connection, _SCHEMA_OUTSIDE_SEARCH_PATH):
                reason += (
                    f" A hub's tables are in the schema {schema}: to use those instead, "
                    "put it in search_path, and grant the role USAGE on it."
                )
            raise DatabaseError(reason)
