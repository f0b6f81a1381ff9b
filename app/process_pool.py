"""Spreads the work on one large file over several cores.

One Python process uses only one core. A `ProcessPool` therefore forks children, and sends each job
to one that is free. A job is a function and its arguments. The children remember nothing that
changes a job's result, so the result is the same wherever the job runs.

The standard library's `ProcessPoolExecutor` is not used, because it waits for ever if a child is
killed while it sends a large result. Here each child has its own pipes, which close when it dies.
"""

import copyreg
import fcntl
import io
import multiprocessing
import pickle
import signal
import sys
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Any, NamedTuple, Self, TypeVar, cast

from app.processes import end_with_parent

Result = TypeVar("Result")
_PIPE_BYTES = 2**20
_ITEMS_AHEAD_IN_A_THREAD = 2
# The objects that each open pool shares with its children, by the pool's id and then their own.
_shared: dict[int, dict[int, object]] = {}


class JobFailed(Exception):
    """A job raised an error in a child process. The message is the child's traceback."""


class _Child(NamedTuple):
    process: BaseProcess
    jobs: Connection
    results: Connection


class ProcessPool:
    """Runs jobs in `size` child processes, which are forked when the first job is submitted.

    Use it in a `with` block, whose end stops the children. They also stop if this process is
    killed. They have this process's priority.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._children: list[_Child] = []
        self._idle: SimpleQueue[_Child] = SimpleQueue()
        self._threads: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for child in self._children:
            child.process.kill()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        for child in self._children:
            child.process.join()
            child.jobs.close()
            child.results.close()
        _shared.pop(id(self), None)

    def share(self, *objects: object) -> None:
        """Lets jobs and results refer to these objects without copying them.

        This is for objects that are large, cannot be pickled, or are compared by identity. The
        children inherit them in the fork, so they must be shared before the first job. No other
        object of the same class may then be sent.
        """
        assert not self._children, "the children have been forked already"
        if self.size:
            _shared.setdefault(id(self), {}).update({id(shared): shared for shared in objects})

    def submit(self, function: Callable[..., Result], *arguments: object) -> Callable[[], Result]:
        """Starts a job in a child, and returns a function that waits for the job's result."""
        threads = self._threads or self._start()
        reply = threads.submit(self._exchange, self._pickled((function, arguments)))

        def result() -> Result:
            outcome = pickle.loads(reply.result())
            if isinstance(outcome, JobFailed):
                raise outcome
            return cast(Result, outcome)

        return result

    def map(
        self, function: Callable[..., Result], jobs: Iterator[tuple[object, ...]]
    ) -> Iterator[Result]:
        """Yields the function's result for each tuple of arguments, in order.

        The children work only a few jobs ahead, so memory stays flat. The first job runs in this
        process, so a small file needs no fork. If the pool's size is 0, all jobs do.
        """
        for arguments in islice(jobs, 1 if self.size else None):
            yield function(*arguments)
        results: deque[Callable[[], Result]] = deque()
        for arguments in jobs:
            results.append(self.submit(function, *arguments))
            if len(results) > self.size:
                yield results.popleft()()
        while results:
            yield results.popleft()()

    def _start(self) -> ThreadPoolExecutor:
        """Forks the children, and returns the threads that pass jobs to them."""
        _switch_threads_often()
        for _ in range(self.size):
            (jobs_in, jobs_out), (results_in, results_out) = _wide_pipe(), _wide_pipe()
            process = multiprocessing.get_context("fork").Process(
                target=self._serve, args=(jobs_in, results_out), daemon=True
            )
            process.start()
            jobs_in.close()
            results_out.close()
            self._children.append(child := _Child(process, jobs_out, results_in))
            self._idle.put(child)
        self._threads = ThreadPoolExecutor(self.size)
        return self._threads

    def _exchange(self, job: memoryview) -> bytes:
        """Runs in a thread: sends a job to a free child, and returns the pickled result."""
        child = self._idle.get()
        try:
            child.jobs.send_bytes(job)
            return child.results.recv_bytes()
        finally:
            self._idle.put(child)

    def _serve(self, jobs: Connection, results: Connection) -> None:
        """Runs in a child: does one job after another, until the child is killed."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        end_with_parent()
        while True:
            job = jobs.recv_bytes()
            try:
                function, arguments = pickle.loads(job)
                reply = self._pickled(function(*arguments))
            except Exception:
                reply = self._pickled(JobFailed(traceback.format_exc()))
            results.send_bytes(reply)

    def _pickled(self, content: object) -> memoryview:
        """Pickles the content, with a mere reference in place of each shared object."""

        def reference(shared: object) -> tuple[Any, ...]:
            return _inherited, (id(self), id(shared))

        classes = map(type, _shared.get(id(self), {}).values())
        pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = copyreg.dispatch_table | dict.fromkeys(classes, reference)
        pickler.dump(content)
        return file.getbuffer()


# With this pool, all work is done in the calling process.
NO_POOL = ProcessPool(0)


def in_a_thread(items: Iterator[Result]) -> Generator[Result]:
    """Yields the items, none of which may be None, while another thread computes the next two.

    This helps where the work is mostly Arrow's, which releases Python's global interpreter lock.
    """
    _switch_threads_often()
    with ThreadPoolExecutor(1) as thread:
        futures = deque(thread.submit(next, items, None) for _ in range(_ITEMS_AHEAD_IN_A_THREAD))
        while (item := futures.popleft().result()) is not None:
            futures.append(thread.submit(next, items, None))
            yield item


def _inherited(pool_id: int, object_id: int) -> object:
    return _shared[pool_id][object_id]


def _wide_pipe() -> tuple[Connection, Connection]:
    """Makes a one-way pipe with a large buffer. Returns its receiving and its sending end."""
    receiving, sending = multiprocessing.Pipe(False)
    with suppress(OSError, AttributeError):
        fcntl.fcntl(sending, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return receiving, sending


def _switch_threads_often() -> None:
    """Shortens the turns of threads, so that one which only passes work on never waits 5 ms."""
    sys.setswitchinterval(min(sys.getswitchinterval(), 0.0005))
