"""Cuts up and rearranges bytes with Arrow and NumPy, without a Python object for each piece.

An Arrow array of byte strings is one buffer of data, and a list of the offsets at which its items
start. So text can be cut into items without being copied, and `take` can then gather millions of
them, in any order, in one call.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices

Numbers = NDArray[np.integer[Any]]


def interleaved(first: Numbers, second: Numbers, kind: type = np.intp) -> Indices:
    """Returns the numbers of both arrays in turn, in an array of the type `kind`.

    >>> interleaved(np.array([1, 2]), np.array([10, 20])).tolist()
    [1, 10, 2, 20]
    """
    both: Indices = np.empty(len(first) + len(second), kind)
    both[::2], both[1::2] = first, second
    return both


def cut_at(data: Any, offsets: Numbers, kind: Any = None) -> pa.Array:
    """Returns the pieces of `data` from each offset to the next, without copying them.

    >>> listed(cut_at(b"abcdef", np.array([0, 2, 5])))
    [b'ab', b'cde']
    """
    buffers = [None, pa.py_buffer(offsets.astype(np.int32, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind or pa.binary(), len(offsets) - 1, buffers)


def take(array: pa.Array, indices: Numbers) -> pa.Array:
    """Returns the items at these indices, copied into one new buffer.

    >>> listed(take(cut_at(b"abc", np.arange(4)), np.array([2, 0, 2])))
    [b'c', b'a', b'c']
    """
    # The indices are wrapped by hand, because `pa.array` imports pandas if that is installed.
    indices = np.ascontiguousarray(indices)
    kind = pa.from_numpy_dtype(indices.dtype)
    return array.take(pa.Array.from_buffers(kind, len(indices), [None, pa.py_buffer(indices)]))


def spans(data: Any, starts: Numbers, ends: Numbers) -> pa.Array:
    """Copies `data[start:end]` for each pair. The spans must be in order, and must not overlap.

    >>> listed(spans(b"abcdef", np.array([0, 3]), np.array([2, 6])))
    [b'ab', b'def']
    """
    pieces = cut_at(data, interleaved(starts, ends, np.int32))
    return take(pieces, np.arange(0, len(pieces), 2, dtype=np.int32))


def offsets_of(array: pa.Array) -> NDArray[np.int32]:
    """Returns where each item starts in the array's buffer, and then where the last one ends.

    >>> offsets_of(cut_at(b"abcdef", np.array([0, 2, 5]))).tolist()
    [0, 2, 5]
    """
    return np.frombuffer(array.buffers()[1], np.int32, len(array) + 1, 4 * array.offset)


def bytes_of(array: pa.Array) -> bytes:
    """Returns all the items of the array, joined."""
    offsets = offsets_of(array)
    return bytes(memoryview(array.buffers()[2])[offsets[0] : offsets[-1]])


def listed(array: pa.Array) -> list[Any]:
    """Returns the items of the array as a list of Python objects."""
    items: list[Any] = array.to_numpy(zero_copy_only=False).tolist()
    return items


def distinct(array: pa.Array) -> tuple[list[Any], Indices]:
    """Returns the distinct items, and for each item of the array its index among them.

    >>> distinct(cut_at(b"aba", np.arange(4)))
    ([b'a', b'b'], array([0, 1, 0]))
    """
    encoded = array.dictionary_encode()
    return listed(encoded.dictionary), encoded.indices.to_numpy().astype(np.intp)


def ranges(firsts: Numbers, counts: Numbers) -> Indices:
    """Joins `range(first, first + count)` for each pair. There must be at least one pair.

    >>> ranges(np.array([10, 20]), np.array([2, 3])).tolist()
    [10, 11, 20, 21, 22]
    """
    ends = counts.cumsum()
    joined: Indices = np.repeat(firsts - ends + counts, counts) + np.arange(ends[-1])
    return joined
