"""What the commands share: exit codes, error messages, the settings, and access to the database."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from http import HTTPStatus
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn

import typer
from pydantic import ValidationError
from pydantic_settings import SettingsError

from app.cli.terminal import show
from app.patterns import about_value
from app.problems import Problem
from app.settings import Settings

if TYPE_CHECKING:
    from app.hub import Hub

# The exit codes, from 1 to 6. `REJECTED` is only for rejected data, and for a check that found a
# difference, so that a script can tell those from every other failure.
REJECTED, WRONG_USE, KEY_REFUSED, REQUEST_REFUSED, NO_ANSWER, FAILED = range(1, 7)
DEMO_FOLDER = "demo"
ABOUT_AUDIT_HEAD = (
    "Give the audit head (the hash of the last entry) that an earlier run printed. The check "
    "then also finds out whether the audit trail was rewritten up to that entry."
)

Output = Annotated[
    Literal["text", "json"],
    typer.Option("--format", help="Print text for people, or one line of JSON for each file."),
]


def file_argument(about: str) -> Any:
    """Declares an argument that names an existing file or a pipe. `about` begins its help."""
    return typer.Argument(
        exists=True, dir_okay=False, allow_dash=True, help=f"{about} Give - to read standard input."
    )


def say(message: str) -> None:
    """Prints a message on standard error, after `mifir: `.

    Further lines are indented, so that a line break in quoted text cannot imitate a new message.
    """
    first, *others = message.split("\n")
    for line in (f"mifir: {first}", *(f"    {other}" for other in others)):
        show(line, sys.stderr)


def fail(message: str, code: int = WRONG_USE) -> NoReturn:
    """Prints the message on standard error, and ends the command with this exit code."""
    say(message)
    raise typer.Exit(code)


def explain(error: ValidationError, prefix: str = "") -> str:
    """Puts Pydantic's errors on one line, each after the name of its field, if it has one.

    With a `prefix`, the names are written as environment variables, such as MIFIR_DATA_DIR.
    """
    explanations = []
    for detail in error.errors():
        explanation = about_value(detail)
        if detail["loc"]:
            field = str(detail["loc"][0])
            name = (prefix + field).upper() if prefix else field
            explanation = f"{name}: {explanation}"
        explanations.append(explanation)
    return "; ".join(explanations)


@contextmanager
def checking_options() -> Iterator[None]:
    """Ends the command with an explanation if a model in the `with` block refuses its values."""
    try:
        yield
    except ValidationError as error:
        fail(explain(error))


def read_settings() -> Settings:
    """Returns the settings from the environment, or ends the command if one is wrong."""
    try:
        settings = Settings()
    except ValidationError as error:
        fail(explain(error, "MIFIR_"))
    except SettingsError as error:
        fail(f"{error}; it must be JSON")
    if settings.surveillance_thresholds:
        # Imported here so that commands start without the indicators, unless these are changed.
        from app.surveillance.indicators.catalogue import values_in_force

        try:
            values_in_force(settings.surveillance_thresholds)
        except ValueError as error:
            fail(f"MIFIR_SURVEILLANCE_THRESHOLDS: {error}")
    return settings


@contextmanager
def running_hub(settings: Settings | None = None, *, migrating: bool = False) -> Iterator["Hub"]:
    """Opens the hub's database for a command, and starts the embedded Postgres if it is used.

    An expected error, whether in opening or within the `with` block, ends the command with a
    message and the right exit code.
    """
    # Imported here so that the commands that need no database start without one.
    from app.database.address import AddressError
    from app.database.embedded import DatabaseError
    from app.database.engine import is_outage
    from app.database.failures import in_plain_words
    from app.hub import open_hub

    try:
        with open_hub(settings or read_settings(), migrating=migrating) as hub:
            yield hub
    except AddressError as error:
        fail(str(error))
    except Problem as problem:
        fail(problem.detail, _exit_code_for(problem))
    except (DatabaseError, OSError) as error:
        fail(str(error), FAILED)
    except Exception as error:
        if reason := in_plain_words(error):
            fail(reason, NO_ANSWER if is_outage(error) else FAILED)
        raise


def _exit_code_for(problem: Problem) -> int:
    if problem.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return NO_ANSWER
    return REJECTED if problem.code == "bad_reference_file" else REQUEST_REFUSED


def existing_hub(*, may_be_new: bool = False) -> AbstractContextManager["Hub"]:
    """Returns `running_hub`, but ends the command if the data folder has no database yet.

    Otherwise a wrong folder would get a new, empty database, which would pass every check. With
    `may_be_new`, the database is made, and the user is told so.
    """
    from app.database.embedded import has_database

    settings = read_settings()
    folder, demo = settings.data_dir, settings.data_dir / DEMO_FOLDER
    if settings.database_url is None and not has_database(folder):
        hint = f"; for the demo's, set MIFIR_DATA_DIR={demo}" if has_database(demo) else ""
        if not may_be_new:
            fail(f"there is no database in {folder}, and no MIFIR_DATABASE_URL{hint}")
        say(f"making a new database in {folder}{hint}")
    return running_hub(settings)
