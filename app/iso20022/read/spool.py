"""Holds items that arrived before their turn, on disk once they are many."""

import pickle
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import IO, Any

from app.iso20022.items import Item, Run, Unit
from app.iso20022.model.base import Element

_CHARACTERS_IN_MEMORY = 2_000_000
_ITEM_OVERHEAD = 200


class _Writer(pickle.Pickler):
    """Elements are compared by identity, so they stay in memory and only their ids go to disk."""

    kept: dict[int, Element]

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Element):
            return None
        self.kept[id(value)] = value
        return id(value)


class _Reader(pickle.Unpickler):
    kept: dict[int, Element]

    def persistent_load(self, identity: Any) -> Element:
        return self.kept[identity]


def _characters(item: Item) -> int:
    if isinstance(item, Run):
        return item.size
    return len(item.json) if isinstance(item, Unit) else 0


class Spool:
    def __init__(self, items: Iterator[Item]) -> None:
        self._file: IO[bytes] | None = None
        self._batches = 0
        self._rest: list[Item] = []
        self._kept: dict[int, Element] = {}
        size = 0
        for item in items:
            self._rest.append(item)
            size += _ITEM_OVERHEAD + _characters(item)
            if size > _CHARACTERS_IN_MEMORY:
                self._write()
                size = 0

    def __iter__(self) -> Iterator[Item]:
        if self._file:
            with self._file as file:
                file.seek(0)
                for _ in range(self._batches):
                    reader = _Reader(file)
                    reader.kept = self._kept
                    yield from reader.load()
        yield from self._rest

    def _write(self) -> None:
        self._file = self._file or TemporaryFile()  # noqa: SIM115  (closed once it has been read)
        writer = _Writer(self._file)
        writer.kept = self._kept
        writer.dump(self._rest)
        self._batches += 1
        self._rest = []
