"""Sends the files of one command in turn, and prints their verdicts.

Every step is recorded in a journal (see `resume_notes`). If the run breaks off, the user is told
what is known about each file, and can safely run the same command again.
"""

import json
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn

import httpx
import typer
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from app.access.signing import load_private_key
from app.cli.client.api import NoAnswer
from app.cli.client.resume_notes import FileNote, Journal, idempotency_keys
from app.cli.client.upload import Uploader
from app.cli.common import REJECTED, fail, say
from app.cli.print_findings import print_findings, print_verdict

DryRun = Annotated[
    bool,
    typer.Option("--dry-run", help="Show the verdict that the hub would give, but store nothing."),
]
Replace = Annotated[
    bool,
    typer.Option(
        "--replace", help="Let each report replace the active report that has the same id (RptId)."
    ),
]
PrivateKey = Annotated[
    Path | None,
    typer.Option(
        envvar="MIFIR_PRIVATE_KEY_FILE",
        exists=True,
        dir_okay=False,
        help="Sign each submission with the Ed25519 private key in this PEM file.",
    ),
]
# The hub takes 255 characters, and the files after the first add their number.
_IDEMPOTENCY_KEY = re.compile(r"[!-~]{1,240}")


def signer_from(private_key: Path | None) -> Ed25519PrivateKey | None:
    """Loads the key that signs requests, if a file is given. A bad file ends the command."""
    try:
        return load_private_key(private_key.read_text(errors="replace")) if private_key else None
    except ValueError as error:
        fail(f"{private_key}: {error}")


def keys_for(given: str | None, files: int) -> list[str]:
    """Returns an idempotency key for each file, made from the user's key or from a random one."""
    if given is not None and not _IDEMPOTENCY_KEY.fullmatch(given):
        fail("--idempotency-key must have 1 to 240 ASCII characters, and no spaces")
    return idempotency_keys(given or uuid.uuid4().hex, files)


class Run:
    """One run of a command that submits files. It prints the verdicts in the files' order.

    A page that waits for the rest of its set has the status ACTC. Its verdict, and those after it,
    are printed at the end of the run, when the later pages may have changed it.
    """

    def __init__(
        self,
        uploader: Uploader,
        files: list[Path],
        journal: Journal,
        output: str,
        shown_as: Callable[[Path], Path] = Path,
        must_send_again: Callable[[int, Any], bool] | None = None,
    ) -> None:
        """Prepares the run, and sends nothing yet.

        `shown_as` gives the name under which a file is printed.

        `must_send_again` reviews each verdict that may be that of an earlier run. It gets the
        file's index and the verdict. Before it answers yes, it must give the file a new entry in
        the journal.
        """
        self._must_send_again = must_send_again
        self._uploader, self._api = uploader, uploader.api
        self._files, self._journal, self._output = files, journal, output
        self._results: list[Any] = []
        self._printed, self._shown_as = 0, shown_as

    def finish(self) -> list[Any]:
        """Sends all the files, prints their verdicts, and returns those verdicts."""
        if self._journal.resumes:
            say("resuming a run that broke off; nothing is submitted twice")
        for index, path in enumerate(self._files):
            try:
                self._results.append(self._current_verdict(index))
            except (typer.Exit, KeyboardInterrupt) as stop:
                entry = self._journal.entries[index]
                self._print_up_to(len(self._results))
                if entry.submission or isinstance(stop, NoAnswer | KeyboardInterrupt):
                    self._say_what_is_unknown(self._shown_as(path), entry)
                for unsent in self._files[len(self._results) + 1 :]:
                    say(f"{self._shown_as(unsent)} was not sent by this run")
                raise
            if self._results[self._printed]["status"] != "ACTC":
                self._print_up_to(len(self._results))
        # A later file may have completed the set of a page that was waiting, so ask again.
        for index, result in enumerate(self._results[:-1]):
            if result["status"] == "ACTC":
                self._results[index] = self._with_all_findings(self._submission(result["id"]))
        self._print_up_to(len(self._results))
        self._journal.close()
        return self._results

    def _current_verdict(self, index: int) -> Any:
        """Returns a file's verdict. It sends the file anew if `must_send_again` says so."""
        path, entries = self._files[index], self._journal.entries
        may_be_old = entries[index].state != "planned" or self._journal.keys_were_given
        result = self._submit_and_wait(path, entries[index])
        if may_be_old and self._must_send_again and self._must_send_again(index, result):
            return self._submit_and_wait(path, entries[index])
        return result

    def _submit_and_wait(self, path: Path, entry: FileNote) -> Any:
        """Uploads the file, unless its note names a submission already, and returns the verdict."""
        if entry.submission:
            result = self._submission(entry.submission)
        else:
            entry.state = "sent"
            self._journal.save()
            result = self._uploader.send(path, entry)
            entry.submission = result["id"]
            self._journal.save()
        return self._with_all_findings(self._uploader.verdict(path, result))

    def _submission(self, submission: str) -> Any:
        return self._api.get(f"/v1/submissions/{submission}")

    def _with_all_findings(self, result: Any) -> Any:
        """Returns the verdict, after fetching all its findings if it held only the first ones."""
        if result["findings_total"] > len(result["findings"]):
            address = f"/v1/submissions/{result['id']}/findings"
            result["findings"] = list(self._api.items(address, limit=5000))
        return result

    def _print_up_to(self, end: int) -> None:
        """Prints the verdicts before the index `end` that are not yet printed, and notes that."""
        for index in range(self._printed, end):
            print_result(self._shown_as(self._files[index]), self._results[index], self._output)
            self._journal.entries[index].state = "told"
        self._printed = end
        sys.stdout.flush()
        self._journal.save()

    def _say_what_is_unknown(self, path: Path, entry: FileNote) -> None:
        """Tells the user what may have become of the file at which the run broke off."""
        if entry.submission:
            say(f"{path} is submission {entry.submission}, but its verdict is not known")
        else:
            say(f"{path} may have been submitted, with Idempotency-Key {entry.idempotency_key}")
            self._mention_submission_of_same_bytes(entry)
        keys = [note.idempotency_key for note in self._journal.entries]
        elsewhere = ""
        # After a resumed run, the keys may no longer all follow from the first one.
        if keys == idempotency_keys(keys[0], len(keys)):
            elsewhere = f" (on another machine, with --idempotency-key {keys[0]})"
        say(f"run the same command again{elsewhere}: nothing is submitted twice")

    def _mention_submission_of_same_bytes(self, entry: FileNote) -> None:
        """Names a recent submission with the file's digest, if the hub answers and has one.

        A network that loses the reply to an upload may still let a short request through.
        """
        with suppress(httpx.HTTPError, ValueError, KeyError):
            for submission in self._api.http.get("/v1/submissions", timeout=3).json()["items"]:
                if submission["sha256"] == entry.sha256:
                    received, status = submission["received_at"], submission["status"]
                    facts = f"{submission['id']}, received {received}, {status}"
                    say(f"the newest submission of the same bytes is {facts}")
                    return


def print_result(path: Path, result: Any, output: str) -> None:
    """Prints one file's findings and verdict, as text or as a line of JSON."""
    if output == "json":
        print(json.dumps({"file": str(path)} | result), flush=True)
    else:
        print_findings(path, result["findings"], sys.stdout)
        print_verdict(path, result)


def has_errors(result: Any) -> bool:
    """Tells whether a file was overtaken or not wholly accepted.

    PART means accepted in part, RJCT rejected, and CRPT corrupt.
    """
    return result["status"] in ("PART", "RJCT", "CRPT") or "overtaken_by" in result


def exit_with(results: list[Any]) -> NoReturn:
    """Ends the command, with `REJECTED` if any of the verdicts has errors."""
    raise typer.Exit(REJECTED if any(map(has_errors, results)) else 0)
