"""Reads a large message in a second process, while this process checks what has been read.

Reading and checking both need the CPU, and one Python process uses only one core. So a forked child
does the reading. A thread of the parent sends it the file's bytes through one pipe, and the child
sends back pickled lists of items, called parcels, through another.

The pipes and the child's queue are bounded, so the child never gets far ahead. After the last
parcel, the child says how the reading ended. The parent raises any error at that point, which is
after the items that came before it, as when reading in one process.
"""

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

# A message of fewer bytes than this is read in the calling process.
_WORTH_A_PROCESS = 3_000_000
_PARCEL_CHARACTERS = PIPE_BYTES
_ITEM_CHARACTERS = 300
_TEMPLATES_KEPT = 4096
_PARCELS_AHEAD = 10
_END, _FAILED = b"end", b"failed"


class _InputFailed(Exception):
    """Raised in the child when the parent could not get a chunk. The parent has the error."""


def read_ahead(chunks: Iterator[bytes], limits: Limits, processes: int) -> Generator[Item]:
    """Yields the same items as `read_message` with runs, using a second process if that pays.

    It does so if `processes` is not 0 and the message is large. Another thread then iterates over
    `chunks`.
    """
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
    """Returns an iterator that raises the error, so that the chunks before it are read first."""
    yield from ()
    raise error


def _in_a_fork(chunks: Iterator[bytes], limits: Limits) -> Iterator[Item]:
    """Starts the child and the thread that feeds it, and yields the child's items."""
    forks, codec = multiprocessing.get_context("fork"), _ParcelCodec()
    (text_in, text_out), (items_in, items_out) = wide_pipe(), wide_pipe()
    switch_threads_often()
    reader = forks.Process(target=_read, args=(text_in, items_out, limits, codec), daemon=True)
    reader.start()
    text_in.close()
    items_out.close()
    failures: list[Exception] = []
    feeder = threading.Thread(target=_feed, args=(chunks, text_out, failures), daemon=True)
    feeder.start()
    try:
        while isinstance(parcel := codec.loads(items_in.recv_bytes()), list):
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
    """Sends the chunks to the child, then an empty message, and then `_END` or `_FAILED`.

    This runs in a thread of the parent. An error from `chunks` is left in `failures`.
    """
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


def _read(text: Connection, items: Connection, limits: Limits, codec: "_ParcelCodec") -> None:
    """Runs in the child: reads the message from the pipe `text`, and sends parcels to `items`.

    The last thing sent is `_END`, `_FAILED`, or the fault that made the message unreadable.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()

    def chunks() -> Iterator[bytes]:
        yield from iter(text.recv_bytes, b"")
        if text.recv_bytes() == _FAILED:
            raise _InputFailed

    def send() -> None:
        for data in iter(outbox.get, None):
            items.send_bytes(data)

    # The parent takes several parcels and then checks them. A queue and a sending thread let the
    # child read on in the meantime.
    outbox: Queue[memoryview | None] = Queue(_PARCELS_AHEAD)
    sender = threading.Thread(target=send, daemon=True)
    sender.start()

    parcel: list[Item] = []
    ending: bytes | Fault = _END
    cutting, size = None, 0
    try:
        for item in read_message(chunks(), limits, runs=True):
            # The runs of one cutting travel together, so that it is sent once.
            if size > _PARCEL_CHARACTERS or (isinstance(item, Run) and item.cutting is not cutting):
                outbox.put(codec.dumps(parcel))
                parcel, size, cutting = [], 0, getattr(item, "cutting", cutting)
            parcel.append(item)
            size += _ITEM_CHARACTERS + (len(item.json) if isinstance(item, Unit) else 0)
    except Unreadable as unreadable:
        ending = unreadable.fault
    except _InputFailed:
        ending = _FAILED
    for data in (codec.dumps(parcel), codec.dumps(ending), None):
        outbox.put(data)
    sender.join()


class _ParcelCodec:
    """Pickles parcels, and sends only a number for an object that both processes have.

    Definitions and elements are compared by identity, so they must not be copied. They are numbered
    before the fork. A template is sent whole the first time, and by number after that. Templates
    use the numbers below `_TEMPLATES_KEPT` in rotation, so a new one replaces the oldest.
    """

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
        reducers = {
            Definition: self._reduce_known,
            Element: self._reduce_known,
            Template: self._reduce_template,
        }
        pickler.dispatch_table = reducers
        pickler.dump(content)
        return file.getbuffer()

    def loads(self, data: bytes) -> Any:
        unpickler = _Unpickler(io.BytesIO(data))
        unpickler.by_number = self._by_number
        return unpickler.load()

    def _reduce_known(self, part: object) -> tuple[Any, ...]:
        return _numbered, (self._numbers[part],)

    def _reduce_template(self, template: Template) -> tuple[Any, ...]:
        """Tells pickle to send a template's number, and also its fields if it is new."""
        if template in self._numbers:
            return self._reduce_known(template)
        number = self._templates_sent % _TEMPLATES_KEPT
        self._templates_sent += 1
        self._numbers.pop(self._by_number.get(number), None)
        self._by_number[number], self._numbers[template] = template, number
        return _numbered, (number, *vars(template).values())


def _numbered(by_number: dict[int, Any], number: int, *template: Any) -> Any:
    """Returns the object that has this number, after storing a new template if one was sent.

    A pickle calls this without `by_number`, which `_Unpickler` supplies.
    """
    if template:
        by_number[number] = Template(*template)
    return by_number[number]


class _Unpickler(pickle.Unpickler):
    """Unpickles a parcel, and gives `_numbered` the parent's table of objects."""

    by_number: dict[int, Any]

    def find_class(self, module: str, name: str) -> Any:
        # A bound method would not do here. The unpickler's memo would hold it, and that cycle
        # would keep the whole parcel in memory.
        if name == _numbered.__name__:
            return partial(_numbered, self.by_number)
        return super().find_class(module, name)
