"""`mifir submit`."""

import hashlib
import json
import re
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import httpx
import typer

from app.access.signing import load_private_key
from app.cli import tables
from app.cli.api import DEFAULT_URL, Api, Key, NoAnswer, Retries, Url
from app.cli.common import REJECTED, ExistingFiles, Output, fail
from app.cli.dry_run import check_set
from app.cli.journal import Entry, Journal, idempotency_keys
from app.cli.pages import PageSet, is_whole, page_sets
from app.cli.report import print_findings, print_verdict
from app.cli.upload import Uploader, sha256_of
from app.iso20022.stream import Limits

# The hub takes 255 characters, and the files after the first add their number.
_IDEMPOTENCY_KEY = re.compile(r"[!-~]{1,240}")


def submit(
    files: ExistingFiles,
    key: Key,
    url: Url = DEFAULT_URL,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check only; keep nothing.")] = False,
    page_set: Annotated[
        str | None,
        typer.Option(help="Keeps these pages apart from others. A whole set gets a fresh name."),
    ] = None,
    private_key: Annotated[
        Path | None,
        typer.Option(
            envvar="MIFIR_PRIVATE_KEY_FILE", exists=True, help="Ed25519, PEM, to sign with."
        ),
    ] = None,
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
) -> None:
    """Submit files in turn, and wait for each verdict. Exits with 1 if anything is rejected.

    If it breaks off, run it again: nothing is submitted twice.
    """
    api = Api(url, key, retries)
    options = tables.table_options(
        mapping,
        entity=entity,
        report_id=report_id,
        first_day=first_day,
        last_day=last_day,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )
    try:
        signer = load_private_key(private_key.read_text(errors="replace")) if private_key else None
    except ValueError as error:
        fail(f"{private_key}: {error}")
    if idempotency_key is not None and not _IDEMPOTENCY_KEY.fullmatch(idempotency_key):
        fail("--idempotency-key takes 1 to 240 ASCII characters, and no space")
    uploader, sets = Uploader(api, signer, dry_run=dry_run), page_sets(files)
    keys = idempotency_keys(idempotency_key or uuid.uuid4().hex, len(files))
    entries = [
        Entry(
            sha256=sha256_of(path),
            idempotency_key=own,
            page_set=page_set,
            table_options=table.given(),
        )
        for path, own, table in zip(
            files, keys, tables.options_for(files, options, Limits()), strict=True
        )
    ]
    if dry_run:
        _name_sets(sets, entries)
        results = _dry_run(uploader, files, entries, sets)
        for path, result in zip(files, results, strict=True):
            _print(path, result, output)
    else:
        sender = json.dumps([key.strip(), page_set, *options.given().items()])
        journal = Journal(sender, entries, keys_were_given=idempotency_key is not None)
        _name_sets(sets, journal.entries)
        results = _Run(uploader, files, journal, output).finish()
        if not page_set:
            _say_where_pages_wait(journal.entries, results)
    has_errors = any(result["status"] in ("PART", "RJCT", "CRPT") for result in results)
    raise typer.Exit(REJECTED if has_errors else 0)


def _name_sets(sets: list[PageSet], entries: list[Entry]) -> None:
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
    uploader: Uploader, files: list[Path], entries: list[Entry], sets: list[PageSet]
) -> list[Any]:
    results = [uploader.send(path, entry) for path, entry in zip(files, entries, strict=True)]
    for each in sets:
        check_set(uploader, each, entries[min(each.pages)].page_set, results)
    return results


class _Run:
    """Prints verdicts in the files' order. A waiting page's is held back until it is final."""

    def __init__(
        self, uploader: Uploader, files: list[Path], journal: Journal, output: str
    ) -> None:
        self._uploader, self._api = uploader, uploader.api
        self._files, self._journal, self._output = files, journal, output
        self._results: list[Any] = []
        self._printed = 0

    def finish(self) -> list[Any]:
        if self._journal.resumes:
            _say("resuming a run that broke off; nothing is submitted twice")
        for path, entry in zip(self._files, self._journal.entries, strict=True):
            try:
                self._results.append(self._decided(path, entry))
            except (typer.Exit, KeyboardInterrupt) as stop:
                self._print_up_to(len(self._results))
                if entry.submission or isinstance(stop, NoAnswer | KeyboardInterrupt):
                    self._say_what_is_unknown(path, entry)
                for unsent in self._files[len(self._results) + 1 :]:
                    _say(f"{unsent} was not sent by this run")
                raise
            if self._results[self._printed]["status"] != "ACTC":
                self._print_up_to(len(self._results))
        for place, result in enumerate(self._results[:-1]):
            if result["status"] == "ACTC":
                self._results[place] = self._whole(self._submission(result["id"]))
        self._print_up_to(len(self._results))
        self._journal.close()
        return self._results

    def _decided(self, path: Path, entry: Entry) -> Any:
        if entry.submission:
            result = self._submission(entry.submission)
        else:
            entry.state = "sent"
            self._journal.save()
            result = self._uploader.send(path, entry)
            entry.submission = result["id"]
            self._journal.save()
        return self._whole(self._uploader.verdict(path, result))

    def _submission(self, submission: str) -> Any:
        return self._api.get(f"/v1/submissions/{submission}")

    def _whole(self, result: Any) -> Any:
        if result["findings_total"] > len(result["findings"]):
            address = f"/v1/submissions/{result['id']}/findings"
            result["findings"] = list(self._api.items(address, limit=5000))
        return result

    def _print_up_to(self, end: int) -> None:
        for place in range(self._printed, end):
            _print(self._files[place], self._results[place], self._output)
            self._journal.entries[place].state = "told"
        self._printed = end
        sys.stdout.flush()
        self._journal.save()

    def _say_what_is_unknown(self, path: Path, entry: Entry) -> None:
        if entry.submission:
            _say(f"{path} is submission {entry.submission}, but its verdict is not known")
        else:
            _say(f"{path} may have been submitted, with Idempotency-Key {entry.idempotency_key}")
            self._point_to_equal_bytes(entry)
        keys = [each.idempotency_key for each in self._journal.entries]
        can_be_given = keys == idempotency_keys(keys[0], len(keys))
        elsewhere = f" (on another machine, with --idempotency-key {keys[0]})" * can_be_given
        _say(f"run the same command again{elsewhere}: nothing is submitted twice")

    def _point_to_equal_bytes(self, entry: Entry) -> None:
        """Whatever loses the reply to an upload may still let a short question through."""
        with suppress(httpx.HTTPError, ValueError, KeyError):
            for known in self._api.http.get("/v1/submissions", timeout=3).json()["items"]:
                if known["sha256"] == entry.sha256:
                    facts = f"{known['id']}, received {known['received_at']}, {known['status']}"
                    _say(f"the newest submission of the same bytes is {facts}")
                    return


def _say_where_pages_wait(entries: list[Entry], results: list[Any]) -> None:
    pairs = zip(entries, results, strict=True)
    waiting = {entry.page_set or "" for entry, result in pairs if result["status"] == "ACTC"}
    for name in sorted(waiting - {""}):
        _say(f"pages wait in a set; send those that it lacks with --page-set {name}")


def _say(message: str) -> None:
    print(f"mifir: {message}", file=sys.stderr)


def _print(path: Path, result: Any, output: str) -> None:
    if output == "json":
        print(json.dumps({"file": str(path)} | result))
    else:
        print_findings(path, result["findings"], sys.stdout)
        print_verdict(path, result)
