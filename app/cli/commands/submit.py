"""`mifir submit`, which sends files to a hub and prints their verdicts.

This module plans the run: an idempotency key for each file, a name for each page set, and the
options for each table. The sending is done by `app.cli.client.submit_run`.
"""

import hashlib
import json
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import table_options
from app.cli.client.api import DEFAULT_URL, Api, Key, Retries, Url
from app.cli.client.dry_run import check_set
from app.cli.client.overtaking import overtaking_submissions
from app.cli.client.page_sets import PageSet, is_whole, page_sets
from app.cli.client.resume_notes import FileNote, Journal
from app.cli.client.submit_run import (
    DryRun,
    PrivateKey,
    Replace,
    Run,
    exit_with,
    keys_for,
    print_result,
    signer_from,
)
from app.cli.client.upload import Uploader, sha256_of
from app.cli.common import Output, fail, file_argument, say
from app.cli.inputs import as_files
from app.iso20022.items import Limits


def submit(
    context: typer.Context,
    files: Annotated[list[Path], file_argument("Submit these messages or tables, in this order.")],
    key: Key,
    url: Url = DEFAULT_URL,
    dry_run: DryRun = False,
    page_set: Annotated[
        str | None,
        typer.Option(
            help="Name the page set that these pages belong to, so that the hub does not mix them "
            "with other pages. If you send a complete set, it gets a new name by default."
        ),
    ] = None,
    private_key: PrivateKey = None,
    retries: Retries = 6,
    output: Output = "text",
    idempotency_key: Annotated[
        str | None,
        typer.Option(
            help="Give this run a name of your choice. If you repeat the command with the same "
            "name and files, the hub stores them only once. The second file is sent as "
            "NAME-2, and so on."
        ),
    ] = None,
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
    """Send files to a hub, and wait for each verdict.

    The command exits with 1 if anything is rejected. If it is interrupted, run it again. Nothing is
    submitted twice, unless you have changed the same reports in the meantime.
    """
    api = Api(url, key, retries)
    options = table_options.read_table_options(context)
    uploader = Uploader(api, signer_from(private_key), dry_run=dry_run, replace=replace)
    given, files = files, context.with_resource(as_files(files))
    names = dict(zip(files, given, strict=True))
    keys, sets = keys_for(idempotency_key, len(files)), page_sets(files)
    entries = [
        FileNote(
            sha256=sha256_of(path),
            idempotency_key=file_key,
            page_set=page_set,
            table_options=table.given(),
        )
        for path, file_key, table in zip(
            files, keys, table_options.options_for(files, options, Limits()), strict=True
        )
    ]
    if replace and sum("report_id" in entry.table_options for entry in entries) > 1:
        fail("with one --report-id, each table would replace the previous table; combine them")
    if dry_run:
        results = dry_run_verdicts(uploader, files, entries, sets)
        for path, result in zip(given, results, strict=True):
            print_result(path, result, output)
    else:
        flags = ["replace"] if replace else []
        sender = json.dumps([key.strip(), page_set, *options.given().items(), *flags])
        journal = Journal(sender, entries, keys_were_given=idempotency_key is not None)
        _name_sets(sets, journal.entries)
        review = _OvertakingReview(api, files, given, journal, sets, page_set)
        run = Run(
            uploader,
            files,
            journal,
            output,
            shown_as=lambda path: names[path],
            must_send_again=review.must_send_again,
        )
        results = run.finish()
        if not page_set:
            _say_where_pages_wait(journal.entries, results, replace)
    exit_with(results)


@dataclass
class _OvertakingReview:
    """Decides what to do when a later submission has overtaken the verdict of an earlier run.

    `app.cli.client.overtaking` explains the term. `files` are the paths that can be read, and
    `names` are the paths as the user gave them.
    """

    api: Api
    files: list[Path]
    names: list[Path]
    journal: Journal
    sets: list[PageSet]
    page_set: str | None

    def must_send_again(self, index: int, result: Any) -> bool:
        """Tells whether the file at this index must be sent as a new submission.

        That is so if only the sender's own submissions have overtaken it, and the user gave no
        idempotency key. The file and the later pages of its set then get new notes. Any other
        overtaken file is only marked with `overtaken_by` in its result.
        """
        entries, name = self.journal.entries, self.names[index]
        set_indexes = next((list(each.pages) for each in self.sets if index in each.pages), [index])
        sent_next = {
            entry.sha256
            for entry in entries[index + 1 :]
            if entry.state != "planned" or self.journal.keys_were_given
        }
        sent = [(self.files[each], entries[each]) for each in set_indexes]
        later = overtaking_submissions(self.api, result, sent, sent_next)
        if not later:
            return False
        facts = f"{name} was sent earlier, and submission {later[0]['id']} has overtaken it"
        # A retry must not undo a colleague's correction. Nor may it submit twice under an
        # idempotency key that the user gave.
        is_others_work = any(each["sender"] != result["sender"] for each in later)
        if is_others_work or self.journal.keys_were_given:
            result["overtaken_by"] = later[0]["id"]
            how = " with a new --idempotency-key" if self.journal.keys_were_given else ""
            say(f"{facts}. It was not sent again; if it should apply, submit it once more{how}")
            return False
        say(f"{facts}, so it is sent as a new submission")
        self._plan_anew([member for member in set_indexes if member >= index])
        return True

    def _plan_anew(self, indexes: list[int]) -> None:
        """Gives these files new idempotency keys, so that the hub takes them as new submissions."""
        entries = self.journal.entries
        for index in indexes:
            entries[index] = FileNote(
                sha256=entries[index].sha256,
                idempotency_key=uuid.uuid4().hex,
                page_set=self.page_set,
                table_options=entries[index].table_options,
            )
        _name_sets(self.sets, entries)


def _name_sets(sets: list[PageSet], entries: list[FileNote]) -> None:
    """Writes each page set's name into the notes of its pages that are not yet sent.

    A set keeps the name that one of its pages has. A whole set with no name and no page sent gets a
    new name, which keeps it apart from pages that wait on the hub. A page that was sent is never
    renamed, because the hub refuses its idempotency key under another name.
    """
    for each in sets:
        members = [entries[index] for index in each.pages]
        name = next((entry.page_set for entry in members if entry.page_set), None)
        is_untouched = all(entry.state == "planned" for entry in members)
        if not name and is_untouched and is_whole(each.pages.values()):
            name = f"set-{hashlib.sha256(members[0].idempotency_key.encode()).hexdigest()[:16]}"
        for entry in members:
            if entry.state == "planned":
                entry.page_set = name


def dry_run_verdicts(
    uploader: Uploader, files: list[Path], entries: list[FileNote], sets: list[PageSet]
) -> list[Any]:
    """Returns the verdict that each file would get, with the pages of a set checked together."""
    _name_sets(sets, entries)
    results = [uploader.send(path, entry) for path, entry in zip(files, entries, strict=True)]
    for each in sets:
        check_set(uploader, each, entries[min(each.pages)].page_set, results)
    return results


def _say_where_pages_wait(entries: list[FileNote], results: list[Any], replace: bool) -> None:
    """Tells the user how to complete each named set whose pages are still waiting."""
    pairs = zip(entries, results, strict=True)
    waiting = {entry.page_set or "" for entry, result in pairs if result["status"] == "ACTC"}
    for name in sorted(waiting - {""}):
        options = f"--page-set {name} --replace" if replace else f"--page-set {name}"
        say(f"the page set is incomplete; send its missing pages with {options}")
