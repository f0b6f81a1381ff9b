"""Lets a second core make a table's next blocks while this one uses the last."""

import io
import multiprocessing
import pickle
import signal
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from multiprocessing.connection import Connection
from typing import TypeVar

from app.processes import end_with_parent, switch_threads_often, wide_pipe

Item = TypeVar("Item")
_AHEAD = 2


def in_a_thread(items: Iterator[Item]) -> Generator[Item]:
    """For work that is mostly Arrow's, which lets other threads run. No item may be None."""
    switch_threads_often()
    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(next, items, None) for _ in range(_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item


def in_a_fork(items: Iterator[Item]) -> Generator[Item]:
    """For work that is mostly Python's. What it changes, it changes in the fork alone."""
    forks = multiprocessing.get_context("fork")
    receiving, sending = wide_pipe()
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
