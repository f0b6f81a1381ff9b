"""Tunes memory in the processes that work through many records, and ends orphans."""

import ctypes
import gc
import multiprocessing
import os
import threading
from contextlib import suppress

import pyarrow as pa

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_MALLOC_OPTIONS = {-1: 32 * 2**20, -3: 16 * 2**20}


def tune_for_records() -> None:
    """Sets the garbage collector and the C allocator up for many short-lived objects."""
    # Records make no cycles, so the collector would only walk the same live objects.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    # Otherwise each batch's buffers go back to the kernel, and are faulted in again for the next.
    with suppress(AttributeError, OSError):
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def give_back_memory() -> None:
    """Returns freed buffers to the system, since Python's own objects cannot reuse them."""
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def share_one_allocator() -> None:
    """Makes Arrow take its memory from the C allocator, as NumPy does.

    Arrow's own allocator keeps what was freed, where the rest of a replay cannot use it.
    """
    pa.set_memory_pool(pa.system_memory_pool())


def end_with_parent() -> None:
    """Makes this child process exit as soon as its parent does.

    An orphan would keep a port, or a database connection and the locks that it holds.
    """
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
