"""Works through the queue: submits each file, writes its feedback, and moves it on."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from app.cli.client.api import NoAnswer
from app.cli.client.submit_run import has_errors, print_result
from app.cli.client.upload import sha256_of
from app.cli.common import say
from app.cli.inbox.arrivals import Arrivals
from app.cli.inbox.folders import Folders, QueuedFile
from app.cli.inbox.sender import FileFailed, Sender, StillWritten

# The ending of each feedback file's name, and its route under the submission. The receipt is
# published last, so a sender who sees it knows that the others are there. The advice has no
# envelope, so that the file is valid against the auth.031 schema as it stands.
_FEEDBACK = {
    "advice.xml": "advice?envelope=false",
    "findings.csv": "findings?format=csv",
    "receipt.json": "receipt",
}
# With no new file, the hub is asked again at every tenth poll: about pages that wait for their set,
# or because it did not answer.
_POLLS_BETWEEN_TRIES = 10


class Watcher:
    """Serves one locked folder. `saw_errors` tells whether any file was rejected or failed."""

    def __init__(self, folders: Folders, sender: Sender, quiet_seconds: float, output: str) -> None:
        self._folders, self._sender, self._output = folders, sender, output
        self._arrivals, self._quiet_seconds = Arrivals(folders, quiet_seconds), quiet_seconds
        self.saw_errors = False

    def run_once(self) -> None:
        """Deals with the files that are there. It raises `NoAnswer` if the hub is away."""
        hub_answers = self._check_key()
        self._arrivals.take_present()
        if not hub_answers:
            raise NoAnswer
        self._work_through(self._folders.queued())

    def run_forever(self, poll_seconds: float) -> None:
        """Deals with files as they come, and waits for a hub that is away.

        A second thread empties the inbox. Otherwise a file would lie there while the hub is slow or
        away, and the next file of the same name would overwrite it.
        """
        self._check_key()
        stopping = threading.Event()

        def keep_taking() -> None:
            while not stopping.is_set():
                self._arrivals.take_complete()
                stopping.wait(poll_seconds)

        with ThreadPoolExecutor(1) as pool:
            try:
                taking = pool.submit(keep_taking)
                tried: set[QueuedFile] = set()
                next_try = 0.0
                while not taking.done():
                    queued = self._folders.queued()
                    if not tried.issuperset(queued) or time.monotonic() >= next_try:
                        with suppress(NoAnswer):
                            self._work_through(queued)
                        tried = set(queued)
                        next_try = time.monotonic() + _POLLS_BETWEEN_TRIES * poll_seconds
                    time.sleep(poll_seconds)
                taking.result()
            finally:
                stopping.set()

    def _check_key(self) -> bool:
        """Tells whether the hub answers. A refusal ends the command before any file is taken."""
        with suppress(NoAnswer):
            self._sender.newest_time_of_receipt()
            return True
        return False

    def _work_through(self, queued: list[QueuedFile]) -> None:
        """Deals with these files in turn.

        A page that waits for the rest of its set (status ACTC) is looked at again at the end,
        because a later file may have completed the set. If it still waits, it stays in the queue.
        """
        waiting = [file for file in queued if not self._deal_with(file, report_waiting=False)]
        for file in waiting:
            self._deal_with(file, report_waiting=True)

    def _deal_with(self, file: QueuedFile, *, report_waiting: bool) -> bool:
        """Takes a file as far as it can go, and tells whether it has left the queue."""
        while True:
            try:
                return self._submit_and_report(file, report_waiting)
            except StillWritten:
                say(f"{file.path} changed while it was being sent; trying again")
                time.sleep(self._quiet_seconds)
            except FileFailed as failure:
                self._report_failure(file, str(failure))
                return True

    def _submit_and_report(self, file: QueuedFile, report_waiting: bool) -> bool:
        progress, submission = self._sender.submit(file)
        submission = self._sender.uploader.verdict(file.path, submission)
        if submission["status"] == "ACTC":
            if report_waiting and not progress.has_waiting_feedback:
                self._report_verdict(file, submission, prefix="waiting.")
                progress.has_waiting_feedback = True
                file.save(progress)
            return False
        self._report_verdict(file, submission)
        if sha256_of(file.path) != submission["sha256"]:
            raise FileFailed(
                f"It changed after it was sent. Submission {submission['id']} holds only the "
                f"{submission['size']:,} bytes that it had then. Correct that submission, and "
                "write each file under a temporary name until it is complete."
            )
        self._folders.finish(file, self._folders.done)
        return True

    def _report_verdict(self, file: QueuedFile, submission: Any, prefix: str = "") -> None:
        """Writes the feedback files, with `prefix` before their endings, and prints the verdict."""
        for ending, route in _FEEDBACK.items():
            address = f"/v1/submissions/{submission['id']}/{route}"
            self._sender.uploader.api.download(address, file.draft_path(prefix + ending))
        for ending in _FEEDBACK:
            self._folders.publish(file, prefix + ending)
        self.saw_errors |= has_errors(submission)
        print_result(self._folders.inbox / file.path.name, submission, self._output)

    def _report_failure(self, file: QueuedFile, reason: str) -> None:
        """Writes the reason as the file's feedback, prints it, and moves the file to `failed`."""
        file.draft_path("error.txt").write_text(f"{reason}\n", encoding="utf-8")
        self._folders.publish(file, "error.txt")
        self.saw_errors = True
        shown = self._folders.inbox / file.path.name
        say(f"{shown} goes to {self._folders.failed / file.id}. {reason}")
        if self._output == "json":
            print(json.dumps({"file": str(shown), "error": reason}), flush=True)
        self._folders.finish(file, self._folders.failed)
