"""Finds the complete files in the inbox, and takes them in the order of their arrival.

A file's time of arrival is its status change time (ctime), which every write and rename sets. Its
modification time would not do, because clients such as `sftp -p` set that to an old value.
"""

import os
import stat
import time

from app.cli.common import say
from app.cli.inbox.folders import Folders

_TEMPORARY_PREFIXES = (".", "~")
_TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", "~")


class Arrivals:
    """The files that come into one inbox. A file is complete once unchanged for `quiet_seconds`."""

    def __init__(self, folders: Folders, quiet_seconds: float) -> None:
        self._folders, self._quiet_seconds = folders, quiet_seconds
        self._ignored: set[str] = set()

    def present(self) -> dict[str, os.stat_result]:
        """Returns the name and status of each regular file that has a final name, oldest first.

        It tells the user once about each link, folder or other special file.
        """
        files, ignored = {}, set()
        for name, status in self._folders.list_inbox().items():
            if name.startswith(_TEMPORARY_PREFIXES) or name.lower().endswith(_TEMPORARY_SUFFIXES):
                continue
            if stat.S_ISREG(status.st_mode):
                files[name] = status
            else:
                ignored.add(name)
        for name in sorted(ignored - self._ignored):
            say(f"{self._folders.inbox / name} is left alone, because it is not a regular file")
        self._ignored = ignored
        in_order = sorted(files, key=lambda n: (files[n].st_ctime_ns, files[n].st_mtime_ns, n))
        return {name: files[name] for name in in_order}

    def take_complete(self) -> None:
        """Moves each complete file into the queue."""
        for name, status in self.present().items():
            if self._seconds_until_complete(status) > 0:
                return
            self._folders.take(name, status)

    def take_present(self) -> None:
        """Moves the files that are there into the queue, after waiting for any that has just come.

        A file that changes during the wait stays in the inbox.
        """
        files = self.present()
        if files:
            newest = list(files.values())[-1]
            time.sleep(min(self._seconds_until_complete(newest), self._quiet_seconds))
        for name, status in files.items():
            if not self._folders.take(name, status):
                say(f"{self._folders.inbox / name} is left alone, because it is still changing")

    def _seconds_until_complete(self, status: os.stat_result) -> float:
        return max(0, status.st_ctime + self._quiet_seconds - self._folders.clock())
