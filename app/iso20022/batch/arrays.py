"""Moves stretches of bytes about with Arrow and NumPy, making no Python object for any."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices

Numbers = NDArray[np.integer[Any]]


def interleaved(first: Numbers, second: Numbers, kind: type = np.intp) -> Indices:
    both: Indices = np.empty(len(first) + len(second), kind)
    both[::2], both[1::2] = first, second
    return both


def cut_at(data: Any, offsets: Numbers, kind: Any = None) -> pa.Array:
    """The stretches from each offset to the next. Copies none of `data`."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind or pa.binary(), len(offsets) - 1, buffers)


def take(array: pa.Array, indices: Numbers) -> pa.Array:
    # Not `pa.array`, which would import pandas if that is installed.
    indices = np.ascontiguousarray(indices)
    kind = pa.from_numpy_dtype(indices.dtype)
    return array.take(pa.Array.from_buffers(kind, len(indices), [None, pa.py_buffer(indices)]))


def spans(data: Any, starts: Numbers, ends: Numbers) -> pa.Array:
    """These stretches of `data`, which are in order and do not overlap, packed together."""
    pieces = cut_at(data, interleaved(starts, ends, np.int32))
    return take(pieces, np.arange(0, len(pieces), 2, dtype=np.int32))


def offsets_of(array: pa.Array) -> NDArray[np.int32]:
    return np.frombuffer(array.buffers()[1], np.int32, len(array) + 1, 4 * array.offset)


def bytes_of(array: pa.Array) -> bytes:
    offsets = offsets_of(array)
    return bytes(memoryview(array.buffers()[2])[offsets[0] : offsets[-1]])


def listed(array: pa.Array) -> list[Any]:
    items: list[Any] = array.to_numpy(zero_copy_only=False).tolist()
    return items


def distinct(array: pa.Array) -> tuple[list[Any], Indices]:
    """The distinct items, and each item's number among them."""
    encoded = array.dictionary_encode()
    return listed(encoded.dictionary), encoded.indices.to_numpy().astype(np.intp)


def ranges(firsts: Numbers, counts: Numbers) -> Indices:
    """`range(first, first + count)` for each pair, one after the other."""
    ends = counts.cumsum()
    joined: Indices = np.repeat(firsts - ends + counts, counts) + np.arange(ends[-1])
    return joined
