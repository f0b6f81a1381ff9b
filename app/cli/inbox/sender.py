"""Turns a queued file into exactly one submission, however often it is asked to."""

import hashlib
import os
import stat
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any

from app.cli.client.api import Refused
from app.cli.client.resume_notes import FileNote
from app.cli.client.upload import Uploader, sha256_of
from app.cli.inbox.folders import Progress, QueuedFile, is_unchanged
from app.cli.inputs import chunks_of
from app.intake.files.reading import is_table
from app.iso20022.items import Limits


class FileFailed(Exception):
    """This file cannot get the usual feedback, but others can. The message is for its sender."""


class StillWritten(Exception):
    """The upload failed because a program wrote to the file meanwhile."""


@dataclass
class Sender:
    """Submits queued files with one API key. Only a table is sent with the `table_options`."""

    uploader: Uploader
    key: str
    page_set: str | None
    table_options: dict[str, str]

    def newest_time_of_receipt(self) -> datetime | None:
        """Returns when the hub received the newest submission that our key may see, if any."""
        newest = self.uploader.api.get("/v1/submissions", limit=1)["items"]
        return datetime.fromisoformat(newest[0]["received_at"]) if newest else None

    def note_for(self, path: Path, idempotency_key: str) -> FileNote:
        """Returns the digest and the options with which a file is sent."""
        has_options = self.table_options and is_table(chunks_of(path), Limits())
        return FileNote(
            sha256=sha256_of(path),
            idempotency_key=idempotency_key,
            page_set=self.page_set,
            table_options=self.table_options if has_options else {},
        )

    def submit(self, file: QueuedFile) -> tuple[Progress, Any]:
        """Sends the file unless the hub has it, and returns its progress and its submission."""
        progress = file.progress() or Progress(sent_after=self.newest_time_of_receipt())
        if progress.submission:
            return progress, self._fetch(progress.submission)
        # The hub keeps the idempotency keys of each API key apart. So it would not recognise a
        # file that was first sent with another API key.
        key_digest = hashlib.sha256(self.key.strip().encode()).hexdigest()
        submission = self._find(progress) if progress.key_digests - {key_digest} else None
        if submission is None:
            progress.key_digests.add(key_digest)
            submission = self._upload(file, progress)
        progress.submission = submission["id"]
        file.save(progress)
        return progress, submission

    def _upload(self, file: QueuedFile, progress: Progress) -> Any:
        """Uploads the file with its id as the idempotency key, and returns the submission."""
        before = file.path.lstat()
        if not stat.S_ISREG(before.st_mode):
            raise FileFailed("It was not submitted, because it is not a regular file.")
        if not os.access(file.path, os.R_OK):
            raise FileFailed("It was not submitted, because its permissions forbid reading it.")
        note = self.note_for(file.path, file.id)
        progress.file_digests.add(note.sha256)
        file.save(progress)
        try:
            return self.uploader.send(file.path, note)
        except Exception as error:
            if not is_unchanged(before, file.path.lstat()):
                raise StillWritten from error
            if not isinstance(error, Refused):
                raise
            # An earlier try did reach the hub, and the options or the file have changed since.
            was_sent = error.problem_code == "idempotency_key_reused"
            if was_sent and (submission := self._find(progress)):
                return submission
            if was_sent or error.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                raise FileFailed(f"The hub refused it: {error.detail}") from error
            # Any other refusal concerns the key or the options, and would meet every file.
            raise

    def _fetch(self, submission: str) -> Any:
        """Returns a submission that the hub is known to have made."""
        try:
            return self.uploader.api.get(f"/v1/submissions/{submission}")
        except Refused as refusal:
            if refusal.problem_code != "not_found":
                raise
            raise FileFailed(
                f"It became submission {submission}, but the hub does not show that to this key."
            ) from refusal

    def _find(self, progress: Progress) -> Any:
        """Returns the submission of the file's bytes since we first sent them, or None."""
        for submission in self.uploader.api.items("/v1/submissions"):
            received = datetime.fromisoformat(submission["received_at"])
            if progress.sent_after and received <= progress.sent_after:
                break
            if submission["sha256"] in progress.file_digests:
                return self._fetch(submission["id"])
        return None
