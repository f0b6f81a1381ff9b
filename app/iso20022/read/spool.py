"""Holds items that were read too early, until it is their turn.

The keys of a JSON object may come in any order, but items must be yielded in schema order. If a
million records precede their header, they have to wait, so they are moved to a temporary file.
"""

import pickle
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import IO, Any

from app.iso20022.items import Item, Run, Unit
from app.iso20022.model.base import Element

_CHARACTERS_IN_MEMORY = 2_000_000
_ITEM_OVERHEAD = 200


class _ItemPickler(pickle.Pickler):
    """Pickles items, but writes only the id of each `Element`, and keeps the element in memory.

    Elements are compared by identity, so an unpickled copy would not equal the original.
    """

    elements_by_id: dict[int, Element]

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Element):
            return None
        self.elements_by_id[id(value)] = value
        return id(value)


class _ItemUnpickler(pickle.Unpickler):
    """Unpickles items, and gives them back their original elements."""

    elements_by_id: dict[int, Element]

    def persistent_load(self, identity: Any) -> Element:
        return self.elements_by_id[identity]


def _characters(item: Item) -> int:
    """Returns about how much text the item holds."""
    if isinstance(item, Run):
        return item.size
    return len(item.json) if isinstance(item, Unit) else 0


class Spool:
    """Reads all the given items at once, and yields them again later. It can be iterated once."""

    def __init__(self, items: Iterator[Item]) -> None:
        self._file: IO[bytes] | None = None
        self._batches = 0
        self._in_memory: list[Item] = []
        self._elements_by_id: dict[int, Element] = {}
        size = 0
        for item in items:
            self._in_memory.append(item)
            size += _ITEM_OVERHEAD + _characters(item)
            if size > _CHARACTERS_IN_MEMORY:
                self._write()
                size = 0

    def __iter__(self) -> Iterator[Item]:
        if self._file:
            with self._file as file:
                file.seek(0)
                for _ in range(self._batches):
                    reader = _ItemUnpickler(file)
                    reader.elements_by_id = self._elements_by_id
                    yield from reader.load()
        yield from self._in_memory

    def _write(self) -> None:
        """Moves the items that are in memory to the file, as one pickle."""
        self._file = self._file or TemporaryFile()  # noqa: SIM115  (closed once it has been read)
        writer = _ItemPickler(self._file)
        writer.elements_by_id = self._elements_by_id
        writer.dump(self._in_memory)
        self._batches += 1
        self._in_memory = []
