"""`mifir watch`, which submits the files that appear in a folder. `app.cli.inbox` does the work."""

import errno
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from app.cli import table_options
from app.cli.client.api import DEFAULT_URL, Api, Key, Retries, Url
from app.cli.client.page_sets import page_sets
from app.cli.client.submit_run import (
    PrivateKey,
    Replace,
    exit_with,
    keys_for,
    print_result,
    signer_from,
)
from app.cli.client.upload import Uploader
from app.cli.commands.submit import dry_run_verdicts
from app.cli.common import FAILED, REJECTED, Output, fail, say
from app.cli.inbox.arrivals import Arrivals
from app.cli.inbox.folders import Folders
from app.cli.inbox.sender import Sender
from app.cli.inbox.watcher import Watcher


def watch(
    context: typer.Context,
    folder: Annotated[
        Path,
        typer.Argument(
            exists=True,
            file_okay=False,
            help="Watch this folder, which must exist. The command creates inbox and the other "
            "folders inside it.",
        ),
    ],
    key: Key,
    url: Url = DEFAULT_URL,
    once: Annotated[
        bool,
        typer.Option("--once", help="Submit the files that are already in the inbox, and exit."),
    ] = False,
    settle: Annotated[
        float,
        typer.Option(
            min=0, help="Submit a file only when it has not changed for this many seconds."
        ),
    ] = 5,
    interval: Annotated[
        float,
        typer.Option(min=0.01, help="Wait this many seconds before looking for new files again."),
    ] = 1,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Check the files in the inbox, and exit. Nothing is stored or moved."
        ),
    ] = False,
    page_set: Annotated[
        str | None,
        typer.Option(
            help="Name the page set that pages belong to, so that the hub does not mix them with "
            "other pages."
        ),
    ] = None,
    private_key: PrivateKey = None,
    retries: Retries = 6,
    output: Output = "text",
    entity: table_options.Entity = None,
    report_id: table_options.ReportId = None,
    first_day: table_options.FirstDay = None,
    last_day: table_options.LastDay = None,
    decimal: table_options.Decimal = None,
    date_order: table_options.Order = None,
    encoding: table_options.Encoding = None,
    sheet: table_options.Sheet = None,
    mapping: table_options.MappingFile = None,
    mapping_name: table_options.MappingName = None,
    replace: Replace = False,
) -> None:
    """Submit each file that appears in a folder.

    Files arrive in FOLDER/inbox, and the answers are written to FOLDER/feedback.

    No file is lost or submitted twice, even if the command is killed or the hub is unavailable.
    With --once, the command exits with 1 if anything is rejected.
    """
    options = table_options.read_table_options(context).given()
    uploader = Uploader(
        Api(url, key, retries), signer_from(private_key), dry_run=dry_run, replace=replace
    )
    folders, sender = Folders(folder), Sender(uploader, key, page_set, options)
    try:
        if dry_run:
            names = Arrivals(folders, settle).present() if folders.inbox.exists() else {}
            _check_only(sender, [folders.inbox / name for name in names], output)
        with folders.locked():
            if replace and report_id and not (once and _holds_one_file_at_most(folders)):
                fail("with --replace and one --report-id, each table would replace the one before")
            watcher = Watcher(folders, sender, settle, output)
            try:
                if once:
                    watcher.run_once()
                else:
                    watcher.run_forever(interval)
            except typer.Exit:
                if folders.queued():
                    say(f"the files in {folders.queue} are dealt with when this command runs again")
                raise
    except OSError as error:
        hint = f"; all of {folder} must be on one mount" if error.errno == errno.EXDEV else ""
        fail(f"cannot go on with {folder}: {error}{hint}", FAILED)
    raise typer.Exit(REJECTED if watcher.saw_errors else 0)


def _check_only(sender: Sender, files: list[Path], output: str) -> NoReturn:
    """Prints the verdict that each file would get, and ends the command."""
    if not files:
        say("the inbox holds no file to check")
    notes = list(map(sender.note_for, files, keys_for(None, len(files))))
    results = dry_run_verdicts(sender.uploader, files, notes, page_sets(files))
    for path, result in zip(files, results, strict=True):
        print_result(path, result, output)
    exit_with(results)


def _holds_one_file_at_most(folders: Folders) -> bool:
    return len(folders.list_inbox()) + len(folders.queued()) <= 1
