"""What the processes that work through records have in common."""

import ctypes
import fcntl
import gc
import multiprocessing
import os
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

import pyarrow as pa

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_MALLOC_OPTIONS = {-1: 32 * 2**20, -3: 16 * 2**20}
PIPE_BYTES = 2**20


def tune_for_records() -> None:
    # Records make no cycles, so the collector would only walk the same live objects.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    # Otherwise each batch's buffers go back to the kernel, and are faulted in again for the next.
    with suppress(AttributeError, OSError):
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def give_back_memory() -> None:
    """The buffers that checking has freed, which Python's own objects could not reuse."""
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def wide_pipe() -> tuple[Connection, Connection]:
    """Its receiving end, and its sending end."""
    receiving, sending = multiprocessing.Pipe(False)
    with suppress(OSError, AttributeError):
        fcntl.fcntl(sending, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    return receiving, sending


def switch_threads_often() -> None:
    """Or a thread that only passes work on would wait 5 ms for each turn."""
    sys.setswitchinterval(min(sys.getswitchinterval(), 0.0005))


def end_with_parent() -> None:
    """An orphan would hold on to a port, or to a database socket and the claim that it carries."""
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
