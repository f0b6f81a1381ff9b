"""Keeps a table's rows on disk, since only its last row may settle how its first is read."""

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
    """All is written before any is read."""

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
        self._finish()
        fields = [place for place, name in enumerate(self._names) if name in only]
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
    """On average. `nbytes` would be exact for a slice too, but takes many times as long."""
    return int(block.get_total_buffer_size()) // max(1, len(block))


def in_blocks_of(
    size: int, blocks: Iterable[pa.RecordBatch], most_bytes: int = _MOST_BLOCK_BYTES
) -> Iterator[pa.RecordBatch]:
    """Blocks of `size` rows, or of fewer where the rows are long."""
    waiting: list[pa.RecordBatch] = []
    rows = held = 0
    for block in blocks:
        a_row = row_bytes(block)
        while len(block):
            waiting.append(head := block.slice(0, size - rows))
            block, rows, held = block.slice(len(head)), rows + len(head), held + len(head) * a_row
            if rows == size or held >= most_bytes:
                yield pa.concat_batches(waiting)
                waiting, rows, held = [], 0, 0
    if waiting:
        yield pa.concat_batches(waiting)


def grouped(
    blocks: Iterable[pa.RecordBatch], group_of: Callable[[pa.RecordBatch], Indices], sizes: Indices
) -> Iterator[pa.RecordBatch]:
    """The rows of each group together, and in their own order. `sizes` has each group's bytes.

    Small groups share a bucket that is sorted in memory. A large one has a bucket to itself.
    """
    is_large = sizes > _SORTED_BYTES // 2
    starts_bucket = np.diff(sizes.cumsum() // (_SORTED_BYTES // 2), prepend=0) > 0
    buckets = (starts_bucket | is_large | np.roll(is_large, 1)).cumsum()
    pieces: dict[int, list[int]] = defaultdict(list)
    with Spool() as spool:
        for block in in_blocks_of(2**31 - 1, blocks, _SORTED_BYTES):
            groups = group_of(block)
            order = buckets[groups].argsort(kind="stable")
            keyed, own = block.append_column(_KEY, pa.array(groups)), buckets[groups][order]
            for rows in np.split(order, np.flatnonzero(np.diff(own)) + 1):
                pieces[int(buckets[groups[rows[0]]])].append(spool.count)
                spool.add(keyed.take(rows))
        large = set(buckets[is_large].tolist())
        for bucket in sorted(pieces):
            parts = spool.blocks(pieces[bucket])
            if bucket not in large:
                whole = pa.concat_batches(list(parts))
                parts = iter([whole.take(whole[_KEY].to_numpy().argsort(kind="stable"))])
            yield from (part.drop_columns([_KEY]) for part in parts)
