"""Runs the HTTP servers and the workers as child processes, and replaces any that dies."""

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
    hub: Hub
    children: list[_Child] = field(default_factory=list)
    _listeners: list[socket.socket] = field(default_factory=list)
    _stop: threading.Event = field(default_factory=threading.Event)

    def add_http(self, listeners: list[socket.socket], **tls: Any) -> None:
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
        """And, if any, one for a sender who has none, one for short work and one for the tape."""
        for lane in [Lane.BULK] * (count + 1) + [Lane.SHORT, Lane.REAL_TIME] if count else []:
            worker = Worker(self.hub, MESSAGE_TYPES, lane=lane, stopping=self._stop.is_set)
            self.add_task("tape worker" if lane is Lane.REAL_TIME else "worker", worker.run)

    def add_task(self, name: str, task: Callable[[], None]) -> None:
        self.children.append(_Child(name, task))

    def stopping(self) -> bool:
        return self._stop.is_set()

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: self._stop.set())
        self._prepare_to_fork()
        try:
            while not self.stopping():
                self._replace_the_dead()
                if wait([c.process.sentinel for c in self.children if c.process], _CHECK_SECONDS):
                    time.sleep(_CHECK_SECONDS)
        finally:
            # Or a client would wait in the backlog of a port that nobody answers any more.
            for listener in self._listeners:
                listener.close()
            # Requests first: some of them are waiting for the workers.
            for serves_http in (True, False):
                self._drain(
                    [c.process for c in self.children if c.process and c.serves_http == serves_http]
                )

    def _prepare_to_fork(self) -> None:
        """Children share what is loaded now, and must share no connection."""
        with self.hub.engine.connect() as connection:
            self.hub.references.current(connection)
        self.hub.load_signer()
        self.hub.engine.dispose()
        gc.freeze()

    def _replace_the_dead(self) -> None:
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
                target=_live, args=[child, self._listeners, self.hub.settings.pool_idle_seconds]
            )
            child.process.start()
            log.info("process started", name=child.name, pid=child.process.pid)

    def _drain(self, processes: list[BaseProcess]) -> None:
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + self.hub.settings.drain_seconds + 1
        for process in processes:
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()


def _live(child: _Child, listeners: list[socket.socket], idle_seconds: int) -> None:
    end_with_parent()
    if not child.serves_http:
        for listener in listeners:
            listener.close()
    # A thread that holds a database lock, or drains a pipe, must not wait 5 ms for each turn.
    sys.setswitchinterval(0.0005)
    tune_for_records()
    threading.Thread(target=close_idle_connections, args=[idle_seconds], daemon=True).start()
    child.task()
