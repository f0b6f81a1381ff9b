"""`mifir submit`."""

import hashlib
import json
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.client.api import DEFAULT_URL, Api, Key, Retries, Url
from app.cli.client.dry_run import check_set
from app.cli.client.overtaking import overtaking_submissions
from app.cli.client.page_sets import PageSet, is_whole, page_sets
from app.cli.client.resume_notes import FileNote, Journal
from app.cli.client.submit_run import (
    DryRun,
    PrivateKey,
    Run,
    exit_with,
    keys_for,
    print_result,
    signer_from,
)
from app.cli.client.upload import Uploader, sha256_of
from app.cli.commands import mapping as tables
from app.cli.common import ExistingFiles, Output, fail, say
from app.cli.inputs import as_files
from app.iso20022.items import Limits


def submit(
    context: typer.Context,
    files: ExistingFiles,
    key: Key,
    url: Url = DEFAULT_URL,
    dry_run: DryRun = False,
    page_set: Annotated[
        str | None,
        typer.Option(help="Keeps these pages apart from others. A whole set gets a fresh name."),
    ] = None,
    private_key: PrivateKey = None,
    retries: Retries = 6,
    output: Output = "text",
    idempotency_key: Annotated[
        str | None,
        typer.Option(
            help="Runs with the same key and files submit once. Later files get KEY-2, KEY-3..."
        ),
    ] = None,
    entity: tables.Entity = None,
    report_id: tables.ReportId = None,
    first_day: tables.FirstDay = None,
    last_day: tables.LastDay = None,
    decimal: tables.Decimal = None,
    date_order: tables.Order = None,
    encoding: tables.Encoding = None,
    sheet: tables.Sheet = None,
    mapping: tables.MappingFile = None,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Each report replaces the active one with its RptId."),
    ] = False,
) -> None:
    """Submit files in turn, and wait for each verdict. Exits with 1 if anything is rejected.

    A file may be a pipe, or - for standard input. If the command breaks off, run it again:
    nothing is submitted twice, unless you have changed the same reports since.
    """
    api = Api(url, key, retries)
    options = tables.table_options(context)
    uploader = Uploader(api, signer_from(private_key), dry_run=dry_run, replace=replace)
    given, files = files, context.with_resource(as_files(files))
    names = dict(zip(files, given, strict=True))
    keys, sets = keys_for(idempotency_key, len(files)), page_sets(files)
    entries = [
        FileNote(
            sha256=sha256_of(path),
            idempotency_key=own,
            page_set=page_set,
            table_options=table.given(),
        )
        for path, own, table in zip(
            files, keys, tables.options_for(files, options, Limits()), strict=True
        )
    ]
    if replace and sum("report_id" in entry.table_options for entry in entries) > 1:
        fail("with one --report-id, each table would replace the one before; join them first")
    if dry_run:
        _name_sets(sets, entries)
        results = _dry_run(uploader, files, entries, sets)
        for path, result in zip(given, results, strict=True):
            print_result(path, result, output)
    else:
        sender = json.dumps(
            [key.strip(), page_set, *options.given().items(), *["replace"] * replace]
        )
        journal = Journal(sender, entries, keys_were_given=idempotency_key is not None)
        _name_sets(sets, journal.entries)
        review = _Review(api, files, given, journal, sets, page_set)
        run = Run(uploader, files, journal, output, names.__getitem__, review.must_send_again)
        results = run.finish()
        if not page_set:
            _say_where_pages_wait(journal.entries, results, replace)
    exit_with(results)


@dataclass
class _Review:
    """Decides what to do when a later submission has overtaken the verdict of an earlier run."""

    api: Api
    files: list[Path]
    names: list[Path]
    journal: Journal
    sets: list[PageSet]
    page_set: str | None

    def must_send_again(self, place: int, result: Any) -> bool:
        entries, name = self.journal.entries, self.names[place]
        together = next((list(each.pages) for each in self.sets if place in each.pages), [place])
        sent_next = {
            entry.sha256
            for entry in entries[place + 1 :]
            if entry.state != "planned" or self.journal.keys_were_given
        }
        sent = [(self.files[each], entries[each]) for each in together]
        later = overtaking_submissions(self.api, result, sent, sent_next)
        if not later:
            return False
        facts = f"{name} was sent earlier, and submission {later[0]['id']} has overtaken it"
        # A mere retry must not undo a colleague's correction, nor break the promise of a given key.
        is_others_work = any(each["sender"] != result["sender"] for each in later)
        if is_others_work or self.journal.keys_were_given:
            result["overtaken_by"] = later[0]["id"]
            how = " with a new --idempotency-key" if self.journal.keys_were_given else ""
            say(f"{facts}. It was not sent again; if it should apply, submit it once more{how}")
            return False
        say(f"{facts}, so it is sent as a new submission")
        for each in (each for each in together if each >= place):
            entries[each] = FileNote(
                sha256=entries[each].sha256,
                idempotency_key=uuid.uuid4().hex,
                page_set=self.page_set,
                table_options=entries[each].table_options,
            )
        _name_sets(self.sets, entries)
        return True


def _name_sets(sets: list[PageSet], entries: list[FileNote]) -> None:
    """The hub refuses an Idempotency-Key under another name, so what was sent keeps its own."""
    for each in sets:
        members = [entries[place] for place in each.pages]
        name = next((entry.page_set for entry in members if entry.page_set), None)
        is_untouched = all(entry.state == "planned" for entry in members)
        if not name and is_untouched and is_whole(each.pages.values()):
            name = f"set-{hashlib.sha256(members[0].idempotency_key.encode()).hexdigest()[:16]}"
        for entry in members:
            if entry.state == "planned":
                entry.page_set = name


def _dry_run(
    uploader: Uploader, files: list[Path], entries: list[FileNote], sets: list[PageSet]
) -> list[Any]:
    results = [uploader.send(path, entry) for path, entry in zip(files, entries, strict=True)]
    for each in sets:
        check_set(uploader, each, entries[min(each.pages)].page_set, results)
    return results


def _say_where_pages_wait(entries: list[FileNote], results: list[Any], replace: bool) -> None:
    pairs = zip(entries, results, strict=True)
    waiting = {entry.page_set or "" for entry, result in pairs if result["status"] == "ACTC"}
    for name in sorted(waiting - {""}):
        options = f"--page-set {name}" + " --replace" * replace
        say(f"pages wait in a set; send those that it lacks with {options}")
