"""Keeps notes on disk during `mifir submit` or `mifir cancel`, so that a rerun sends nothing twice.

A run can break off after the hub has stored a file, but before the user has seen the verdict. If
the user runs the command again, the file must not become a second submission.

So before a file is sent, its digest and its idempotency key are saved. A later run with the same
hub key and options finds these notes, and recognises the file by its digest. It then asks for the
noted submission, or sends the file under the same idempotency key, which the hub stores only once.
The notes are deleted when a run finishes, so that a file can be submitted again on purpose.
"""

import hashlib
import os
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, TypeAdapter, ValidationError

from app.cli.common import say


class FileNote(BaseModel):
    """What a run knows about one of its files. `submission` is the id that the hub gave it."""

    sha256: str
    idempotency_key: str
    page_set: str | None = None
    table_options: dict[str, str] = {}
    submission: str | None = None
    # The state is "sent" from just before the upload, and "told" once the verdict is printed.
    state: Literal["planned", "sent", "told"] = "planned"


_ENTRIES = TypeAdapter(list[FileNote])


def idempotency_keys(first: str, count: int) -> list[str]:
    """Returns a key for each file of a run.

    >>> idempotency_keys("monday", 3)
    ['monday', 'monday-2', 'monday-3']
    """
    return [first, *(f"{first}-{number}" for number in range(2, count + 1))]


class Journal:
    """The notes of one run. `entries` has a note for each file, in the order of the files.

    A new journal resumes every earlier run that broke off before it printed the verdict on one of
    the same files. The earlier notes then take the place of the planned ones.
    """

    def __init__(self, sender: str, planned: list[FileNote], *, keys_were_given: bool) -> None:
        """Loads the notes of the earlier runs that this one resumes.

        `sender` holds everything but the files that must be equal for two runs to mean the same:
        the hub key and the options. Only its hash is stored. `keys_were_given` says that the user
        chose the idempotency keys.
        """
        self.entries = list(planned)
        self.keys_were_given = keys_were_given
        self._prefix = hashlib.sha256(sender.encode()).hexdigest()[:32]
        # The notes of resumed runs on files that this run does not send. We must not lose them.
        self._others: list[FileNote] = []
        self._resumed: list[Path] = []
        self._has_warned = False
        state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
        self._folder = Path(state) / "mifir-hub"
        self._path = self._folder / f"{self._prefix}-{uuid.uuid4().hex}.json"
        unmatched = dict(enumerate(planned))
        with suppress(OSError):
            for path in sorted(self._folder.glob(f"{self._prefix}-*.json")):
                with suppress(OSError, ValidationError):
                    self._resume(path, unmatched)

    @property
    def resumes(self) -> bool:
        """Whether this run continues an earlier one."""
        return bool(self._resumed)

    def save(self) -> None:
        """Writes the notes in one atomic step, and deletes those of the resumed runs.

        If they cannot be written, it warns the user once, and the run goes on.
        """
        draft = self._path.with_suffix(".draft")
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(_ENTRIES.dump_json([*self._others, *self.entries]))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            for path in self._resumed:
                path.unlink(missing_ok=True)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                first = self.entries[0].idempotency_key
                say(
                    f"cannot keep notes in {self._folder}: {error.strerror}. If this run "
                    f"breaks off, repeat it with --idempotency-key {first}"
                )

    def close(self) -> None:
        """Deletes the notes, so that sending the same files again makes new submissions.

        They are kept if a file of a resumed run, which this run did not send, still lacks its
        verdict.
        """
        if not any(entry.state == "sent" for entry in self._others):
            with suppress(OSError):
                self._path.unlink()

    def _identity(self, entry: FileNote) -> tuple[str, str | None]:
        """Returns what must be equal for two notes to be about the same submission."""
        return entry.sha256, entry.idempotency_key if self.keys_were_given else None

    def _resume(self, path: Path, unmatched: dict[int, FileNote]) -> None:
        """Takes over the notes in `path`, if that run left one of our files without a verdict.

        `unmatched` holds this run's notes, by index, that have no earlier note yet. Those that get
        one here are removed from it.
        """
        earlier = _ENTRIES.validate_json(path.read_bytes())
        still_unmatched = dict(unmatched)
        # For each file, how many more times the earlier run had it than this run does.
        surplus = Counter(map(self._identity, earlier))
        surplus.subtract(map(self._identity, still_unmatched.values()))
        matches, others = {}, []
        for entry in earlier:
            identity = self._identity(entry)
            index = next(
                (n for n, note in still_unmatched.items() if self._identity(note) == identity), None
            )
            # If the earlier run had a file twice and this one has it once, the user means the copy
            # that has no verdict yet.
            if index is None or (entry.state == "told" and surplus[identity] > 0):
                surplus[identity] -= 1
                others.append(entry)
            else:
                matches[index] = entry
                del still_unmatched[index]
        if any(entry.state != "told" for entry in matches.values()):
            self._resumed.append(path)
            self._others += others
            for index, entry in matches.items():
                self.entries[index] = entry
                del unmatched[index]
