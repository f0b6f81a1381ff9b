"""Runs an iterator ahead of its consumer, so that a second core prepares a table's next blocks.

Both functions here yield the items in their original order, and raise the iterator's errors in the
consumer. None marks the end, so no item may be None.
"""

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
    """Yields the items while another thread computes the next two.

    This helps where the work is mostly Arrow's, which releases Python's global interpreter lock.
    """
    switch_threads_often()
    with ThreadPoolExecutor(1) as thread:
        futures = deque(thread.submit(next, items, None) for _ in range(_AHEAD))
        while (item := futures.popleft().result()) is not None:
            futures.append(thread.submit(next, items, None))
            yield item


def in_a_fork(items: Iterator[Item]) -> Generator[Item]:
    """Yields the items while a forked process computes them and sends them through a pipe.

    This helps where the work is mostly Python's. Any state that the iterator changes is changed
    only in the child process, and the items must be picklable.
    """
    context = multiprocessing.get_context("fork")
    receiving, sending = wide_pipe()
    child = context.Process(target=_send, args=(items, sending), daemon=True)
    child.start()
    sending.close()
    try:
        while (item := receiving.recv()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        child.kill()
        child.join()
        receiving.close()


def _pickled(item: object) -> memoryview:
    pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    # Fast mode does not remember the objects already written, which would take most of the time.
    # That is safe because a block has no reference cycles.
    pickler.fast = True
    pickler.dump(item)
    return file.getbuffer()


def _send(items: Iterator[object], pipe: Connection) -> None:
    """Runs in the child process, and sends each item and then None, or else the error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    try:
        for data in in_a_thread(map(_pickled, chain(items, [None]))):
            pipe.send_bytes(data)
    except Exception as error:
        pipe.send(error)
