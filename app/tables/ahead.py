"""Lets a second core make a table's next blocks while this one uses the last."""

import fcntl
import io
import multiprocessing
import pickle
import signal
import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from multiprocessing.connection import Connection
from typing import TypeVar

from app.processes import end_with_parent

Item = TypeVar("Item")
_AHEAD, _PIPE_BYTES = 2, 1024 * 1024


def in_a_thread(items: Iterator[Item]) -> Generator[Item]:
    """For work that is mostly Arrow's, which lets other threads run. No item may be None."""
    # Or the thread would wait 5 ms for each turn.
    sys.setswitchinterval(min(sys.getswitchinterval(), 0.0005))
    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(next, items, None) for _ in range(_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item


def in_a_fork(items: Iterator[Item]) -> Generator[Item]:
    """For work that is mostly Python's. What it changes, it changes in the fork alone."""
    forks = multiprocessing.get_context("fork")
    receiving, sending = forks.Pipe(False)
    with suppress(OSError, AttributeError):
        fcntl.fcntl(sending, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    maker = forks.Process(target=_send, args=(items, sending), daemon=True)
    maker.start()
    sending.close()
    try:
        while (item := receiving.recv()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        maker.kill()
        maker.join()
        receiving.close()


def _pickled(item: object) -> memoryview:
    pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    # A block has no cycles, and noting each of its strings would take most of the time.
    pickler.fast = True
    pickler.dump(item)
    return file.getbuffer()


def _send(items: Iterator[object], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    try:
        for data in in_a_thread(map(_pickled, chain(items, [None]))):
            pipe.send_bytes(data)
    except Exception as error:
        pipe.send(error)
