"""Explains a database error to the operator who ran a command, with advice on what to do."""

from psycopg import Error, errors

from app.database.engine import is_outage

_ADVICE: dict[type[Error], str] = {
    errors.InsufficientPrivilege: (
        "`mifir migrate` and `mifir purge` need the tables' owner, with CREATE on their schema; "
        "other commands need the grants in docs/reference/database.md."
    ),
    errors.InvalidSchemaName: "Create the schema that search_path names, and grant CREATE on it.",
    errors.DuplicateTable: "Give the hub a database or a schema of its own.",
    errors.ReadOnlySqlTransaction: "It is a standby, or default_transaction_read_only is on.",
    errors.LockNotAvailable: "Stop whatever else uses the tables, and try again.",
}


def in_plain_words(error: Exception) -> str | None:
    """Returns a message for an outage, or for an error that the operator can put right.

    It returns None for any other error. That is probably a bug in the hub, and needs its traceback.
    """
    cause = getattr(error, "orig", error)
    if isinstance(cause, Error):
        if advice := _ADVICE.get(type(cause)):
            return f"the database refused: {cause.diag.message_primary or cause}. {advice}"
        if type(cause) is errors.ProgrammingError and "connect_timeout" in str(cause):
            return f"MIFIR_DATABASE_URL: {cause}"
    return f"the database is not answering: {cause}" if is_outage(error) else None
