"""Sends files in turn, so that a run which breaks off can be repeated."""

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

DryRun = Annotated[bool, typer.Option("--dry-run", help="Check only; keep nothing.")]
PrivateKey = Annotated[
    Path | None,
    typer.Option(
        envvar="MIFIR_PRIVATE_KEY_FILE",
        exists=True,
        dir_okay=False,
        help="Ed25519, PEM, to sign with.",
    ),
]
# The hub takes 255 characters, and the files after the first add their number.
_IDEMPOTENCY_KEY = re.compile(r"[!-~]{1,240}")


def signer_from(private_key: Path | None) -> Ed25519PrivateKey | None:
    try:
        return load_private_key(private_key.read_text(errors="replace")) if private_key else None
    except ValueError as error:
        fail(f"{private_key}: {error}")


def keys_for(given: str | None, files: int) -> list[str]:
    if given is not None and not _IDEMPOTENCY_KEY.fullmatch(given):
        fail("--idempotency-key takes 1 to 240 ASCII characters, and no space")
    return idempotency_keys(given or uuid.uuid4().hex, files)


class Run:
    """Prints verdicts in the files' order. A waiting page's is held back until it is final."""

    def __init__(
        self,
        uploader: Uploader,
        files: list[Path],
        journal: Journal,
        output: str,
        shown_as: Callable[[Path], Path] = Path,
        must_send_again: Callable[[int, Any], bool] | None = None,
    ) -> None:
        """`must_send_again` reviews each verdict that may be that of an earlier run.

        It gets the file's place and the verdict. Before it answers yes, it must give the file a
        new entry in the journal.
        """
        self._must_send_again = must_send_again
        self._uploader, self._api = uploader, uploader.api
        self._files, self._journal, self._output = files, journal, output
        self._results: list[Any] = []
        self._printed, self._shown_as = 0, shown_as

    def finish(self) -> list[Any]:
        if self._journal.resumes:
            say("resuming a run that broke off; nothing is submitted twice")
        for place, path in enumerate(self._files):
            try:
                self._results.append(self._reviewed(place))
            except (typer.Exit, KeyboardInterrupt) as stop:
                entry = self._journal.entries[place]
                self._print_up_to(len(self._results))
                if entry.submission or isinstance(stop, NoAnswer | KeyboardInterrupt):
                    self._say_what_is_unknown(self._shown_as(path), entry)
                for unsent in self._files[len(self._results) + 1 :]:
                    say(f"{self._shown_as(unsent)} was not sent by this run")
                raise
            if self._results[self._printed]["status"] != "ACTC":
                self._print_up_to(len(self._results))
        for place, result in enumerate(self._results[:-1]):
            if result["status"] == "ACTC":
                self._results[place] = self._whole(self._submission(result["id"]))
        self._print_up_to(len(self._results))
        self._journal.close()
        return self._results

    def _reviewed(self, place: int) -> Any:
        path, entries = self._files[place], self._journal.entries
        may_be_old = entries[place].state != "planned" or self._journal.keys_were_given
        result = self._decided(path, entries[place])
        if may_be_old and self._must_send_again and self._must_send_again(place, result):
            return self._decided(path, entries[place])
        return result

    def _decided(self, path: Path, entry: FileNote) -> Any:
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
            print_result(self._shown_as(self._files[place]), self._results[place], self._output)
            self._journal.entries[place].state = "told"
        self._printed = end
        sys.stdout.flush()
        self._journal.save()

    def _say_what_is_unknown(self, path: Path, entry: FileNote) -> None:
        if entry.submission:
            say(f"{path} is submission {entry.submission}, but its verdict is not known")
        else:
            say(f"{path} may have been submitted, with Idempotency-Key {entry.idempotency_key}")
            self._point_to_equal_bytes(entry)
        keys = [each.idempotency_key for each in self._journal.entries]
        can_be_given = keys == idempotency_keys(keys[0], len(keys))
        elsewhere = f" (on another machine, with --idempotency-key {keys[0]})" * can_be_given
        say(f"run the same command again{elsewhere}: nothing is submitted twice")

    def _point_to_equal_bytes(self, entry: FileNote) -> None:
        """Whatever loses the reply to an upload may still let a short question through."""
        with suppress(httpx.HTTPError, ValueError, KeyError):
            for known in self._api.http.get("/v1/submissions", timeout=3).json()["items"]:
                if known["sha256"] == entry.sha256:
                    facts = f"{known['id']}, received {known['received_at']}, {known['status']}"
                    say(f"the newest submission of the same bytes is {facts}")
                    return


def print_result(path: Path, result: Any, output: str) -> None:
    if output == "json":
        print(json.dumps({"file": str(path)} | result))
    else:
        print_findings(path, result["findings"], sys.stdout)
        print_verdict(path, result)


def exit_with(results: list[Any]) -> NoReturn:
    has_errors = any(
        result["status"] in ("PART", "RJCT", "CRPT") or "overtaken_by" in result
        for result in results
    )
    raise typer.Exit(REJECTED if has_errors else 0)
