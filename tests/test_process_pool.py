"""A pool's children work only a little ahead, report their failures, and never outlive it."""

import multiprocessing
import os
import signal
from itertools import count

import pytest

from app.process_pool import JobFailed, ProcessPool


def test_results_come_in_order_and_few_jobs_are_taken_early():
    numbers = count()
    with ProcessPool(3) as pool:
        results = pool.map(pow, ((number, 2) for number in numbers))
        assert [next(results) for _ in range(6)] == [0, 1, 4, 9, 16, 25]
        assert next(numbers) == 6 + 3


def test_an_error_in_a_job_is_raised_in_the_parent():
    with ProcessPool(1) as pool, pytest.raises(JobFailed, match="ZeroDivisionError"):
        pool.submit(divmod, 1, 0)()


def test_the_death_of_a_child_is_an_error_and_no_endless_wait():
    with ProcessPool(2) as pool, pytest.raises(EOFError):
        pool.submit(signal.raise_signal, signal.SIGKILL)()


def test_the_children_end_with_the_pool():
    with ProcessPool(1) as pool:
        child = pool.submit(os.getpid)()
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


def test_a_killed_parent_leaves_no_children():
    def parent():
        pool = ProcessPool(3)
        pool.submit(os.getpid)()
        pool.submit(signal.pause)
        sending.send("forked")
        signal.raise_signal(signal.SIGKILL)

    receiving, sending = multiprocessing.Pipe(False)
    process = multiprocessing.get_context("fork").Process(target=parent)
    process.start()
    sending.close()
    assert receiving.recv() == "forked"
    # Every child has inherited `sending`, so the pipe closes only when the last of them has ended.
    assert receiving.poll(30)
    with pytest.raises(EOFError):
        receiving.recv()
    process.join()
