"""Notes on a run of `mifir submit`, kept until it ends, so that a rerun sends nothing twice."""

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
    """One file of a run."""

    sha256: str
    idempotency_key: str
    page_set: str | None = None
    table_options: dict[str, str] = {}
    submission: str | None = None
    # "told" once its verdict has been printed.
    state: Literal["planned", "sent", "told"] = "planned"


_ENTRIES = TypeAdapter(list[FileNote])


def idempotency_keys(first: str, count: int) -> list[str]:
    return [first, *(f"{first}-{number}" for number in range(2, count + 1))]


class Journal:
    """A run resumes each earlier one that broke off before the verdict on one of its files."""

    def __init__(self, sender: str, planned: list[FileNote], *, keys_were_given: bool) -> None:
        """`sender` is whatever must be equal for two runs to mean the same."""
        self.entries = list(planned)
        self.keys_were_given = keys_were_given
        self._prefix = hashlib.sha256(sender.encode()).hexdigest()[:32]
        # Entries of resumed runs that this one does not send.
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
        return bool(self._resumed)

    def save(self) -> None:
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
        """After this, the same files make new submissions."""
        if not any(entry.state == "sent" for entry in self._others):
            with suppress(OSError):
                self._path.unlink()

    def _identity(self, entry: FileNote) -> tuple[str, str | None]:
        return entry.sha256, entry.idempotency_key if self.keys_were_given else None

    def _resume(self, path: Path, unmatched: dict[int, FileNote]) -> None:
        earlier = _ENTRIES.validate_json(path.read_bytes())
        free, surplus = dict(unmatched), Counter(map(self._identity, earlier))
        surplus.subtract(map(self._identity, free.values()))
        matches, others = {}, []
        for entry in earlier:
            identity = self._identity(entry)
            place = next((n for n, own in free.items() if self._identity(own) == identity), None)
            # Of a file that was in the run twice and is given once, the open copy is meant.
            if place is None or (entry.state == "told" and surplus[identity] > 0):
                surplus[identity] -= 1
                others.append(entry)
            else:
                matches[place] = entry
                del free[place]
        if any(entry.state != "told" for entry in matches.values()):
            self._resumed.append(path)
            self._others += others
            for place, entry in matches.items():
                self.entries[place] = entry
                del unmatched[place]
