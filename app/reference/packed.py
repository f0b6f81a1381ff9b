"""Provides a read-only mapping that keeps all its entries in one `bytes` object.

A dict of very many instruments takes much memory, and is slow to build in each process. A
`PackedTable` needs no building. Its lines are sorted and all have the same length, so a lookup is a
binary search, and only the line that is found is parsed.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

_Value = TypeVar("_Value")


class PackedTable(Mapping[str, _Value]):
    r"""A mapping over sorted ASCII lines of equal length, each of which begins with its key.

    `read` makes the value from a whole line, which it gets without the line break.

    >>> table = PackedTable(b"AA1\nBB2\n", 2, lambda line: int(line[2:]))
    >>> table["BB"], "CC" in table
    (2, False)
    """

    def __init__(self, lines: bytes, key_length: int, read: Callable[[str], _Value]) -> None:
        self._lines, self._key_length, self._read = lines, key_length, read
        # An empty table has no line, but a range needs a step above zero.
        line_length = lines.find(b"\n") + 1 or 1
        self._starts = range(0, len(lines), line_length)

    def _key_at(self, start: int) -> bytes:
        return self._lines[start : start + self._key_length]

    def __getitem__(self, key: str) -> _Value:
        # The key may be None, when a rule looks up the ISIN of a record that has none.
        key_bytes = str(key).encode(errors="replace")
        start = bisect_left(self._starts, key_bytes, key=self._key_at) * self._starts.step
        if start == len(self._lines) or self._key_at(start) != key_bytes:
            raise KeyError(key)
        return self._read(self._lines[start : start + self._starts.step - 1].decode())

    def __iter__(self) -> Iterator[str]:
        return (self._key_at(start).decode() for start in self._starts)

    def __len__(self) -> int:
        return len(self._starts)
