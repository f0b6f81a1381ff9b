"""The folders under a watched folder, and the atomic steps that move files between them.

The sender of the files can write to `inbox`, and perhaps to `feedback`. So these two are opened
anew for each step without following links, and their files are reached only through that handle.
"""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import BaseModel

from app.cli.common import FAILED, fail

_TIME_IN_ID = "%Y-%m-%dT%H%M%S.%fZ"
_ID = re.compile(r"(\d{4}-\d\d-\d\dT\d{6}\.\d{6}Z)-[0-9a-f]{12}")
# A file name may have 255 bytes. A feedback file's name needs the rest for the id and its ending.
_LONGEST_NAME_BYTES = 180


class Progress(BaseModel):
    """What is known about a queued file. It is first saved just before the file is first sent."""

    # The time of receipt of the hub's newest submission before we sent this file, if it had one.
    sent_after: datetime | None
    # Hashes of the API keys and of the contents with which the file may have reached the hub.
    key_digests: set[str] = set()
    file_digests: set[str] = set()
    submission: str | None = None
    has_waiting_feedback: bool = False


@dataclass(frozen=True)
class QueuedFile:
    """A file at `queue/ID/NAME`. Its progress is kept in `queue/ID.json`."""

    path: Path

    @property
    def id(self) -> str:
        return self.path.parent.name

    @property
    def progress_path(self) -> Path:
        return self.path.parent.with_name(f"{self.id}.json")

    def draft_path(self, ending: str) -> Path:
        """Returns where to write a file before it is renamed to the place where it is read."""
        return self.path.parent.with_name(f"{self.id}.{ending}.draft")

    def progress(self) -> Progress | None:
        """Returns the saved progress, or None if the file has never been sent."""
        with suppress(FileNotFoundError):
            return Progress.model_validate_json(self.progress_path.read_bytes())
        return None

    def save(self, progress: Progress) -> None:
        """Writes the progress to disk in one atomic step."""
        draft = self.draft_path("json")
        draft.write_text(progress.model_dump_json())
        _flush(draft)
        draft.replace(self.progress_path)
        _flush(draft.parent)

    def feedback_name(self, ending: str) -> str:
        """Returns `NAME.ID.ENDING`, with the name made printable and short enough."""
        name = "".join(each if each.isprintable() else "_" for each in self.path.name)
        name = os.fsencode(name)[:_LONGEST_NAME_BYTES].decode(errors="ignore")
        return f"{name}.{self.id}.{ending}"


class Folders:
    """A watched folder. Only `list_inbox` may be used outside a `locked` block."""

    def __init__(self, root: Path) -> None:
        self.inbox, self.feedback = root / "inbox", root / "feedback"
        self.queue, self.done, self.failed = root / "queue", root / "done", root / "failed"
        self._lock = self.queue / "lock"
        self._last_taken = datetime.min.replace(tzinfo=UTC)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Makes the folders, keeps other watchers out, and tidies up after a killed one."""
        for folder in (self.inbox, self.feedback, self.queue, self.done, self.failed):
            with suppress(FileExistsError):
                folder.mkdir(0o777 if folder in (self.inbox, self.feedback) else 0o700)
            with _opened(folder) as handle:
                if not os.access(".", os.W_OK, dir_fd=handle):
                    fail(f"this account may not write to {folder}", FAILED)
        _flush(self.queue.parent)
        with self._lock.open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fail(f"another mifir watch is at work on {self.queue.parent}", FAILED)
            self._recover()
            yield

    def _recover(self) -> None:
        """Removes what a kill left in the queue, and notes when its newest file was taken."""
        queued = self.queued()
        needed = {path for file in queued for path in (file.path.parent, file.progress_path)}
        for path in set(self.queue.iterdir()) - needed:
            if _ID.fullmatch(path.name):
                path.rmdir()
            elif _ID.match(path.name):
                path.unlink()
        if queued:
            taken = queued[-1].id.rpartition("-")[0]
            self._last_taken = datetime.strptime(taken, _TIME_IN_ID).replace(tzinfo=UTC)

    def clock(self) -> float:
        """Returns the time by the file system's clock, which on a network mount is not ours."""
        self._lock.touch()
        return self._lock.stat().st_ctime

    def list_inbox(self) -> dict[str, os.stat_result]:
        """Returns the name and status of everything in the inbox."""
        found = {}
        with _opened(self.inbox) as inbox:
            for name in os.listdir(inbox):  # noqa: PTH208 (a Path cannot list a descriptor)
                with suppress(FileNotFoundError):
                    found[name] = os.lstat(name, dir_fd=inbox)
        return found

    def take(self, name: str, seen: os.stat_result) -> bool:
        """Moves a file from the inbox to the queue. Returns False if it has changed or gone."""
        # The ids give the queue its order, so they must rise even if the clock is set back.
        self._last_taken = max(datetime.now(UTC), self._last_taken + timedelta(microseconds=1))
        folder = self.queue / f"{self._last_taken:{_TIME_IN_ID}}-{secrets.token_hex(6)}"
        folder.mkdir()
        _flush(self.queue)
        with _opened(self.inbox) as inbox, suppress(FileNotFoundError):
            if is_unchanged(seen, os.lstat(name, dir_fd=inbox)):
                os.rename(name, folder / name, src_dir_fd=inbox)
                _flush(folder)
                os.fsync(inbox)
                return True
        folder.rmdir()
        return False

    def queued(self) -> list[QueuedFile]:
        """Returns the files in the queue, in the order in which they were taken."""
        files: list[QueuedFile] = []
        for folder in sorted(self.queue.iterdir()):
            if _ID.fullmatch(folder.name):
                # `take` may be removing a folder that it did not need.
                with suppress(FileNotFoundError):
                    files += map(QueuedFile, folder.iterdir())
        return files

    def publish(self, file: QueuedFile, ending: str) -> None:
        """Moves a draft into `feedback`, unless a watcher that was killed has already done so."""
        draft, name = file.draft_path(ending), file.feedback_name(ending)
        with _opened(self.feedback) as feedback:
            if os.access(name, os.F_OK, dir_fd=feedback, follow_symlinks=False):
                draft.unlink()
            else:
                _flush(draft)
                os.rename(draft, name, dst_dir_fd=feedback)
            os.fsync(feedback)

    def finish(self, file: QueuedFile, destination: Path) -> None:
        """Moves a file that has all its feedback out of the queue, to `done` or `failed`."""
        file.path.parent.rename(destination / file.id)
        _flush(destination)
        _flush(self.queue)
        file.progress_path.unlink(missing_ok=True)


def is_unchanged(before: os.stat_result, after: os.stat_result) -> bool:
    """Tells whether two statuses show the same file, with no write between them."""
    facts = ("st_ino", "st_size", "st_ctime_ns")
    return all(getattr(before, fact) == getattr(after, fact) for fact in facts)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    """Gives a file descriptor of the folder. It ends the command if the folder is a link."""
    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    except NotADirectoryError:
        fail(f"{folder} must be a folder, and not a link or a file", FAILED)
    try:
        yield handle
    finally:
        os.close(handle)


def _flush(path: Path) -> None:
    """Waits until a file's content, or a folder's list of names, would survive a power cut."""
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
