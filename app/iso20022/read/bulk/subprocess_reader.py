"""Reads a large message in a second process, while this one checks what has been read."""

import io
import multiprocessing
import pickle
import signal
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from multiprocessing.connection import Connection
from queue import Queue
from typing import Any

from app.iso20022.definitions import APP_HEADERS, DEFINITIONS, Definition
from app.iso20022.items import Fault, Item, Limits, Run, Unit, Unreadable
from app.iso20022.model.base import Element, elements
from app.iso20022.read.bulk.templates import Template
from app.iso20022.read.reader import read_message
from app.processes import PIPE_BYTES, end_with_parent, switch_threads_often, wide_pipe

_WORTH_A_PROCESS = 3_000_000
_PARCEL_CHARACTERS = PIPE_BYTES
_ITEM_CHARACTERS = 300
_TEMPLATES_KEPT = 4096
_PARCELS_AHEAD = 10
_END, _FAILED = b"end", b"failed"


class _InputFailed(Exception):
    """The chunks gave out with an error, which the first process holds."""


def read_ahead(chunks: Iterator[bytes], limits: Limits, processes: int) -> Generator[Item]:
    """The items of `read_message`, with runs. With `processes`, a thread goes through `chunks`."""
    start, size = [], 0
    try:
        while processes and size < _WORTH_A_PROCESS and (chunk := next(chunks, None)) is not None:
            start.append(chunk)
            size += len(chunk)
    except Exception as error:
        chunks = _raising(error)
    if size < _WORTH_A_PROCESS:
        yield from read_message(chain(start, chunks), limits, runs=True)
    else:
        yield from _in_a_fork(chain(start, chunks), limits)


def _raising(error: Exception) -> Iterator[bytes]:
    yield from ()
    raise error


def _in_a_fork(chunks: Iterator[bytes], limits: Limits) -> Iterator[Item]:
    forks, shared = multiprocessing.get_context("fork"), _Shared()
    (text_in, text_out), (items_in, items_out) = wide_pipe(), wide_pipe()
    switch_threads_often()
    reader = forks.Process(target=_read, args=(text_in, items_out, limits, shared), daemon=True)
    reader.start()
    text_in.close()
    items_out.close()
    failures: list[Exception] = []
    feeder = threading.Thread(target=_feed, args=(chunks, text_out, failures), daemon=True)
    feeder.start()
    try:
        while isinstance(parcel := shared.loads(items_in.recv_bytes()), list):
            yield from parcel
        if isinstance(parcel, Fault):
            raise Unreadable(parcel.rule, parcel.message, parcel.line, parcel.path)
        if parcel == _FAILED:
            raise failures[0]
    finally:
        reader.kill()
        reader.join()
        feeder.join()
        items_in.close()


def _feed(chunks: Iterator[bytes], pipe: Connection, failures: list[Exception]) -> None:
    with pipe, suppress(BrokenPipeError):
        while True:
            try:
                chunk = next(chunks, None)
            except Exception as error:
                failures.append(error)
                chunk = None
            if chunk is None:
                pipe.send_bytes(b"")
                pipe.send_bytes(_FAILED if failures else _END)
                return
            if chunk:
                pipe.send_bytes(chunk)


def _read(text: Connection, items: Connection, limits: Limits, shared: "_Shared") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()

    def chunks() -> Iterator[bytes]:
        yield from iter(text.recv_bytes, b"")
        if text.recv_bytes() == _FAILED:
            raise _InputFailed

    def send() -> None:
        for data in iter(outbox.get, None):
            items.send_bytes(data)

    # The first process takes several parcels at a time, then checks them.
    outbox: Queue[memoryview | None] = Queue(_PARCELS_AHEAD)
    (sender := threading.Thread(target=send, daemon=True)).start()

    parcel: list[Item] = []
    ending: bytes | Fault = _END
    cutting, size = None, 0
    try:
        for item in read_message(chunks(), limits, runs=True):
            # The runs of one cutting travel together, so that it is sent once.
            if size > _PARCEL_CHARACTERS or (isinstance(item, Run) and item.cutting is not cutting):
                outbox.put(shared.dumps(parcel))
                parcel, size, cutting = [], 0, getattr(item, "cutting", cutting)
            parcel.append(item)
            size += _ITEM_CHARACTERS + (len(item.json) if isinstance(item, Unit) else 0)
    except Unreadable as unreadable:
        ending = unreadable.fault
    except _InputFailed:
        ending = _FAILED
    for data in (shared.dumps(parcel), shared.dumps(ending), None):
        outbox.put(data)
    sender.join()


class _Shared:
    """What both processes hold travels as a number: the schemas, and templates once sent."""

    def __init__(self) -> None:
        parts: list[Definition | Element] = [*DEFINITIONS.values(), *APP_HEADERS.values()]
        for definition in DEFINITIONS.values():
            parts.append(definition.spine[0])
            for container in definition.containers:
                assert container.component
                parts += elements(container.component).values()
        self._by_number: dict[int, Any] = dict(enumerate(parts, _TEMPLATES_KEPT))
        self._numbers: dict[Any, int] = {part: n for n, part in self._by_number.items()}
        self._templates_sent = 0

    def dumps(self, content: object) -> memoryview:
        pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        reducers = {Definition: self._known, Element: self._known, Template: self._template}
        pickler.dispatch_table = reducers
        pickler.dump(content)
        return file.getbuffer()

    def loads(self, data: bytes) -> Any:
        unpickler = _Unpickler(io.BytesIO(data))
        unpickler.by_number = self._by_number
        return unpickler.load()

    def _known(self, part: object) -> tuple[Any, ...]:
        return _numbered, (self._numbers[part],)

    def _template(self, template: Template) -> tuple[Any, ...]:
        if template in self._numbers:
            return self._known(template)
        number, self._templates_sent = (
            self._templates_sent % _TEMPLATES_KEPT,
            self._templates_sent + 1,
        )
        self._numbers.pop(self._by_number.get(number), None)
        self._by_number[number], self._numbers[template] = template, number
        return _numbered, (number, *vars(template).values())


def _numbered(by_number: dict[int, Any], number: int, *template: Any) -> Any:
    """A pickle names it without `by_number`, which `_Unpickler` supplies."""
    if template:
        by_number[number] = Template(*template)
    return by_number[number]


class _Unpickler(pickle.Unpickler):
    by_number: dict[int, Any]

    def find_class(self, module: str, name: str) -> Any:
        # Not a method: the memo would hold it, and that cycle would keep the whole parcel alive.
        if name == _numbered.__name__:
            return partial(_numbered, self.by_number)
        return super().find_class(module, name)
