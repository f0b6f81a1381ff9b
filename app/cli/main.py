"""Builds the `mifir` command from the modules in `app.cli.commands`, and runs it."""

import gc
import io
import sys
import traceback
from importlib.metadata import version
from typing import Annotated

import typer

from app.cli.commands import (
    administration,
    cancel,
    export,
    mapping,
    offline,
    people,
    pseudonyms,
    readiness,
    requests,
    scan,
    serving,
    submit,
    verify,
    watch,
)
from app.cli.common import FAILED
from app.cli.terminal import printable

app = typer.Typer(
    help="Run a hub for MiFIR reports, or check, send and download such reports.",
    # Click does not rewrap a paragraph that starts with \b.
    epilog="""\b
Exit codes:
  0  The command succeeded.
  1  Data was rejected, or a check found a difference.
  2  The command was used wrongly.
  3  The key was refused.
  4  The request was refused.
  5  The hub or its database did not answer.
  6  The command failed for another reason.""",
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables could show a key or a person's identifier.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (serving.serve, serving.demo, serving.worker, serving.migrate):
    app.command()(command)
app.command()(readiness.ready)
app.command()(administration.distribute)
app.command()(administration.purge)
app.command()(verify.verify)
app.command()(offline.validate)
app.command()(offline.convert)
app.command()(mapping.mapping)
app.command()(submit.submit)
app.command()(watch.watch)
app.command()(cancel.cancel)
app.command()(export.export)
app.command()(pseudonyms.resolve)
app.command()(scan.scan)
app.add_typer(mapping.mappings_app, name="mappings")
app.add_typer(requests.requests_app, name="requests")
app.add_typer(administration.keys_app, name="keys")
app.add_typer(people.groups_app, name="groups")
app.add_typer(people.users_app, name="users")
app.add_typer(administration.reference_app, name="reference")
app.add_typer(administration.audit_app, name="audit")
app.add_typer(administration.tape_app, name="tape")
app.add_typer(offline.receipt_app, name="receipt")
app.add_typer(offline.evidence_app, name="evidence")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mifir-hub {version('mifir-hub')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version, and exit."
        ),
    ] = False,
) -> None:
    pass


def run() -> None:
    """Runs the command that the arguments name. This is the entry point of `mifir`."""
    # A finding can quote any character, whatever the terminal's locale can show.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Without this, the garbage collector would walk through every imported object at exit.
    gc.freeze()
    try:
        app(prog_name="mifir")
    # For a crash or a broken pipe, Python and Typer would exit with 1. Our code 1 means that data
    # was rejected, so we use another.
    except Exception:
        sys.stderr.write(printable(traceback.format_exc(), keep="\n"))
        sys.exit(FAILED)
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):
            sys.exit(FAILED)
        raise
