"""Keeps a table's blocks of rows in a temporary file, and regroups them in limited memory.

A table must be read more than once, because even its last row may decide how the first is read. For
example, it may hold the only number that shows which decimal mark the table uses.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from tempfile import TemporaryFile
from typing import Self

import numpy as np
import pyarrow as pa

from app.iso20022.batch.columns import Indices
from app.tabular.files.grid import BLOCK_BYTES

_KEY = "#key"
_MOST_BLOCK_BYTES, _SORTED_BYTES = 8 * BLOCK_BYTES, 16 * BLOCK_BYTES


class Spool:
    """A temporary file of Arrow record batches. Add all the blocks before you read any."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115  (see `__exit__`)
        self._writer: pa.RecordBatchFileWriter | None = None
        self._names: list[str] = []
        self.count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._finish()
        self._file.close()

    def add(self, block: pa.RecordBatch) -> None:
        if self._writer is None:
            options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
            self._writer = pa.ipc.new_file(self._file, block.schema, options=options)
            self._names = block.schema.names
        self._writer.write_batch(block)
        self.count += 1

    def blocks(
        self, numbers: Iterable[int] | None = None, only: Sequence[str] = ()
    ) -> Iterator[pa.RecordBatch]:
        """Reads the blocks with these numbers, counted from 0, or by default all the blocks.

        If `only` names any of the columns, the others are not read.
        """
        self._finish()
        fields = [index for index, name in enumerate(self._names) if name in only]
        options = pa.ipc.IpcReadOptions(included_fields=fields or None, use_threads=False)
        # Arrow reads on threads of its own. Given a Python file, one of them may still need the
        # interpreter while that exits, which aborts the process. So Arrow opens the file itself.
        reader = pa.ipc.open_file(pa.OSFile(f"/dev/fd/{self._file.fileno()}"), options=options)
        return map(reader.get_batch, range(self.count) if numbers is None else numbers)

    def _finish(self) -> None:
        if self._writer:
            self._writer.close()
            self._file.flush()
        self._writer = None


def row_bytes(block: pa.RecordBatch) -> int:
    """Estimates the average size of a row in the block.

    For a slice it is too high. Arrow's `nbytes` would be exact, but takes many times as long.
    """
    return int(block.get_total_buffer_size()) // max(1, len(block))


def in_blocks_of(
    size: int, blocks: Iterable[pa.RecordBatch], most_bytes: int = _MOST_BLOCK_BYTES
) -> Iterator[pa.RecordBatch]:
    """Cuts and joins blocks so that each has `size` rows, or fewer once it reaches `most_bytes`.

    >>> block = pa.record_batch({"n": [1, 2, 3]})
    >>> [part["n"].to_pylist() for part in in_blocks_of(4, [block, block])]
    [[1, 2, 3, 1], [2, 3]]
    """
    waiting: list[pa.RecordBatch] = []
    waiting_rows = waiting_bytes = 0
    for block in blocks:
        bytes_per_row = row_bytes(block)
        while len(block):
            head = block.slice(0, size - waiting_rows)
            block = block.slice(len(head))
            waiting.append(head)
            waiting_rows += len(head)
            waiting_bytes += len(head) * bytes_per_row
            if waiting_rows == size or waiting_bytes >= most_bytes:
                yield pa.concat_batches(waiting)
                waiting, waiting_rows, waiting_bytes = [], 0, 0
    if waiting:
        yield pa.concat_batches(waiting)


def grouped(
    blocks: Iterable[pa.RecordBatch], group_of: Callable[[pa.RecordBatch], Indices], sizes: Indices
) -> Iterator[pa.RecordBatch]:
    """Yields the rows sorted by group number. The rows of one group keep their order.

    `group_of` gives the group of each row in a block, and `sizes` has each group's size in bytes.

    The table may not fit in memory, so the rows are first spread over buckets on disk. Neighbouring
    small groups share a bucket, which is small enough to sort in memory. A large group has a bucket
    to itself, which needs no sorting.

    >>> block = pa.record_batch({"group": [1, 0, 1, 0], "row": ["a", "b", "c", "d"]})
    >>> parts = grouped([block], lambda rows: rows["group"].to_numpy(), np.array([10, 10]))
    >>> [part["row"].to_pylist() for part in parts]
    [['b', 'd', 'a', 'c']]
    """
    is_large = sizes > _SORTED_BYTES // 2
    # A new bucket starts where the running size passes a multiple of half the sorting limit, at a
    # large group, and after a large group. `buckets` then holds each group's bucket number.
    starts_bucket = np.diff(sizes.cumsum() // (_SORTED_BYTES // 2), prepend=0) > 0
    buckets = (starts_bucket | is_large | np.roll(is_large, 1)).cumsum()
    blocks_by_bucket: dict[int, list[int]] = defaultdict(list)
    with Spool() as spool:
        for block in in_blocks_of(2**31 - 1, blocks, _SORTED_BYTES):
            groups = group_of(block)
            order = buckets[groups].argsort(kind="stable")
            keyed, sorted_buckets = (
                block.append_column(_KEY, pa.array(groups)),
                buckets[groups][order],
            )
            # Write the block's rows to disk as one smaller block for each bucket.
            for rows in np.split(order, np.flatnonzero(np.diff(sorted_buckets)) + 1):
                blocks_by_bucket[int(buckets[groups[rows[0]]])].append(spool.count)
                spool.add(keyed.take(rows))
        large_buckets = set(buckets[is_large].tolist())
        for bucket in sorted(blocks_by_bucket):
            parts = spool.blocks(blocks_by_bucket[bucket])
            if bucket not in large_buckets:
                whole = pa.concat_batches(list(parts))
                parts = iter([whole.take(whole[_KEY].to_numpy().argsort(kind="stable"))])
            yield from (part.drop_columns([_KEY]) for part in parts)
