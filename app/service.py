"""Runs the hub's processes for `mifir serve`, `worker` and `demo`, and replaces any that dies.

The parent process loads the code and the reference data once, and then forks its children: the
HTTP servers, the workers, and a candidate for the tape's sequencer. The parent does no other work,
so it is always free to restart a child or the embedded database.
"""

import gc
import multiprocessing
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

import uvicorn

from app.database.embedded import DatabaseError
from app.database.pool import close_idle_connections
from app.hub import Hub
from app.intake.queue.claims import Lane
from app.intake.queue.worker import Worker
from app.logs import log
from app.main import MESSAGE_TYPES, create_app
from app.processes import end_with_parent, tune_for_records
from app.surveillance.scans.worker import ScanWorker
from app.tape.sequencing.leader import stand_by_alone
from app.web.server.protocol import HttpWithTrailers
from app.web.server.round_robin import RoundRobin, TurnTakingServer

_CHECK_SECONDS = 0.25


@dataclass
class _Child:
    name: str
    task: Callable[[], None]
    serves_http: bool = False
    process: BaseProcess | None = None


@dataclass
class Service:
    """The parent process. Add its children with the `add_` methods, and then call `run`."""

    hub: Hub
    children: list[_Child] = field(default_factory=list)
    _listeners: list[socket.socket] = field(default_factory=list)
    _stop: threading.Event = field(default_factory=threading.Event)

    def add_http(self, listeners: list[socket.socket], **tls: Any) -> None:
        """Adds an HTTP process for each listening socket, and a candidate for sequencer."""
        app = create_app(self.hub, lambda: server.should_exit, has_sequencer=True)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            http=HttpWithTrailers,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=self.hub.settings.drain_seconds,
            **tls,
        )
        config.load()
        server = TurnTakingServer(config, RoundRobin(len(listeners)))
        self._listeners = listeners
        for place in range(len(listeners)):
            task = partial(server.run_as, place, listeners)
            self.children.append(_Child("http", task, serves_http=True))
        self.add_task("sequencer", partial(stand_by_alone, self.hub, self._stop.is_set))

    def add_workers(self, count: int) -> None:
        """Adds `count` workers for files of any size, and four more unless `count` is 0.

        One of those four is kept free for a sender who has nothing under way. One takes only
        small files, one takes only the tape's messages, and one runs the scans for market abuse.
        """
        if not count:
            return
        for lane in [Lane.BULK] * (count + 1) + [Lane.SHORT, Lane.REAL_TIME]:
            worker = Worker(self.hub, MESSAGE_TYPES, lane=lane, stopping=self._stop.is_set)
            self.add_task("tape worker" if lane is Lane.REAL_TIME else "worker", worker.run)
        self.add_task("scan worker", ScanWorker(self.hub, self._stop.is_set).run)

    def add_task(self, name: str, task: Callable[[], None]) -> None:
        self.children.append(_Child(name, task))

    def stopping(self) -> bool:
        return self._stop.is_set()

    def run(self) -> None:
        """Keeps the children running until SIGTERM or SIGINT, and then lets them finish."""
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: self._stop.set())
        self._prepare_to_fork()
        try:
            while not self.stopping():
                self._start_missing_processes()
                if wait([c.process.sentinel for c in self.children if c.process], _CHECK_SECONDS):
                    time.sleep(_CHECK_SECONDS)
        finally:
            # With the ports left open, a new client would wait for an answer that never comes.
            for listener in self._listeners:
                listener.close()
            # The HTTP processes stop first, because some requests are waiting for the workers.
            for serves_http in (True, False):
                self._drain(
                    [c.process for c in self.children if c.process and c.serves_http == serves_http]
                )

    def _prepare_to_fork(self) -> None:
        """Loads what all children will share, and closes connections, which they must not."""
        with self.hub.engine.connect() as connection:
            self.hub.references.current(connection)
        self.hub.load_signer()
        self.hub.engine.dispose()
        gc.freeze()

    def _start_missing_processes(self) -> None:
        """Starts the embedded database and each child, unless it is already running."""
        if self.hub.embedded:
            try:
                self.hub.embedded.restart_if_dead()
            except (DatabaseError, OSError):
                log.exception("the embedded database did not restart")
        for child in self.children:
            if child.process and child.process.is_alive():
                continue
            if child.process:
                log.error("a process died", name=child.name, code=child.process.exitcode)
            child.process = multiprocessing.get_context("fork").Process(
                target=_run_child,
                args=[child, self._listeners, self.hub.settings.pool_idle_seconds],
            )
            child.process.start()
            log.info("process started", name=child.name, pid=child.process.pid)

    def _drain(self, processes: list[BaseProcess]) -> None:
        """Asks the processes to stop, and kills those that outlast `drain_seconds`."""
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + self.hub.settings.drain_seconds + 1
        for process in processes:
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()


def _run_child(child: _Child, listeners: list[socket.socket], idle_seconds: int) -> None:
    end_with_parent()
    if not child.serves_http:
        for listener in listeners:
            listener.close()
    # A thread that holds a database lock, or drains a pipe, must not wait 5 ms for each turn.
    sys.setswitchinterval(0.0005)
    tune_for_records()
    threading.Thread(target=close_idle_connections, args=[idle_seconds], daemon=True).start()
    child.task()
