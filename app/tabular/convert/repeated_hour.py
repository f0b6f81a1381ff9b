"""Decides which of its two readings a local time has, in the hour that the clocks repeat.

Rows that are in the order of their sequence numbers are also in the order of time. So if the rows
say 02:10, 02:50, 02:05 and 02:40, the clocks went back between the second and the third, and all
four are settled. If they say only 02:10 and 02:50, either could be in either hour, and both are
refused.

The rows are followed as one series if the whole table is in order, and otherwise as one series for
each order book. A series may run over any number of blocks.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from app.iso20022 import values
from app.iso20022.batch.columns import Batch, Column, Field
from app.tabular.convert.cells import CellReader, Flaw, Flaws
from app.tabular.convert.times import Repeated
from app.tabular.files.grid import ROW

_TIME, _PRIORITY_TIME, _SEQUENCE = "time", "priority_time", "sequence_number"
_BOOK = ("venue", "order_book", "isin")
# The columns that `settle` needs in a block.
NEEDED_COLUMNS = (_TIME, _SEQUENCE, *_BOOK, ROW)
# Two clocks of one venue may differ a little. So small a step back is no change of the clocks.
_JITTER = values.SECOND
_OCCURS_TWICE = (
    "occurs twice in the mapping's `zone`, because the clocks go back then, and the rows around it "
    "do not show which is meant. Write it with its offset, as in 2026-10-25T02:30:00+02:00"
)


class _Series:
    """Follows rows that should be in the order of time, and settles their repeated times."""

    def __init__(self) -> None:
        # For the number of each settled row, whether the later reading is meant.
        self.is_later: dict[int, bool] = {}
        self.is_in_order = True
        self._sequence = self._before = -np.inf
        # The rows with repeated times since `_before`, which is the last certain time.
        self._run: list[tuple[int, list[int]]] = []
        self._is_run_numbered_in_order = True

    def add(self, row: int, readings: list[int], sequence: int) -> None:
        """Adds the next row, whose time has one reading or two."""
        rises, self._sequence = sequence > self._sequence, sequence
        # Sequence numbers may start again each day.
        starts_a_day = not self._run and readings[0] - self._before > values.DAY / 24
        self._is_run_numbered_in_order &= rises or starts_a_day
        if len(readings) == 2:
            self._run.append((row, readings))
        else:
            self.end_run(readings[0])

    def end_run(self, after: float = np.inf) -> None:
        """Settles each waiting row that has only one reading which keeps the series in order."""
        options = [readings for _, readings in self._run]
        earliest = _earliest(self._before, [*options, [after]])
        self.is_in_order &= bool(earliest) and self._is_run_numbered_in_order
        if earliest and options and self._is_run_numbered_in_order:
            # With the signs and the order reversed, the earliest readings are the latest.
            mirrored = [[-later, -earlier] for earlier, later in reversed(options)]
            latest = [-reading for reading in reversed(_earliest(-after, mirrored))]
            for (row, readings), first, last in zip(self._run, earliest, latest, strict=False):
                if first == last:
                    self.is_later[row] = first == readings[1]
        self._before, self._run, self._is_run_numbered_in_order = after, [], True


def _earliest(start: float, options: Iterable[Iterable[float]]) -> list[float]:
    """Picks each row's earliest reading that does not go back in time. Returns [] if one has none.

    >>> [t // 10**9 for t in _earliest(0, [[50 * 10**9, 110 * 10**9], [5 * 10**9, 65 * 10**9]])]
    [50, 65]
    """
    picked = [start]
    for readings in options:
        possible = [reading for reading in readings if reading >= picked[-1] - _JITTER]
        if not possible:
            return []
        picked.append(possible[0])
    return picked[1:]


def settle(reader: CellReader, blocks: Iterable[pa.RecordBatch]) -> dict[int, bool]:
    """Tells, by the number of each row that can be settled, whether its later reading is meant."""
    whole, books = _Series(), defaultdict[tuple[str, ...], _Series](_Series)
    for row, readings, sequence, book in _timed_rows(reader, blocks):
        whole.add(row, readings, sequence)
        books[book].add(row, readings, sequence)
    for series in (whole, *books.values()):
        series.end_run()
    if whole.is_in_order:
        return whole.is_later
    return {row: later for series in books.values() for row, later in series.is_later.items()}


def _timed_rows(
    reader: CellReader, blocks: Iterable[pa.RecordBatch]
) -> Iterator[tuple[int, list[int], int, tuple[str, ...]]]:
    """Yields each row's number, readings, sequence number and book, unless one cannot be read."""
    for block in blocks:
        cells = reader.read(block)[0].rows(*map(Field, (_TIME, _SEQUENCE, *_BOOK)))
        for row, (time, sequence, *book) in zip(block[ROW].to_pylist(), cells, strict=True):
            texts = (time.earlier, time.later) if isinstance(time, Repeated) else (time,)
            try:
                yield row, list(map(values.instant, texts)), values.whole(sequence), tuple(book)
            except (ValueError, LookupError, TypeError, ArithmeticError):
                continue


def resolve(cells: Batch, flaws: Flaws, rows: list[int], is_later: dict[int, bool]) -> None:
    """Replaces each repeated time in a block by the reading that is meant, or else adds a flaw.

    `rows` are the numbers of the block's rows, and `is_later` is what `settle` returned.
    """
    event_times = cells.cells(Field(_TIME))
    for name, column in list(cells.sent.items()):
        if not any(isinstance(value, Repeated) for value in column.values):
            continue
        times = column.cells()
        for index, time in enumerate(times):
            if not isinstance(time, Repeated):
                continue
            times[index] = _meant(name, time, event_times[index], is_later.get(rows[index]))
            if times[index] is None:
                flaws[index].append(Flaw(name, time.local, _OCCURS_TWICE))
        cells.sent[name] = Column.of(times)
        if not any(times):
            del cells.sent[name]


def _meant(
    name: str, time: Repeated, event: Repeated | str | None, is_later: bool | None
) -> str | None:
    """Returns the reading of a time in the column `name`, given the time of its row's event."""
    if not isinstance(event, Repeated) or is_later is None:
        return None
    if time == event:
        return time.later if is_later else time.earlier
    # An order gets its priority no later than the event, which may rule out the later reading.
    event_time = values.instant(event.later if is_later else event.earlier)
    is_earlier = name == _PRIORITY_TIME and values.instant(time.later) > event_time + _JITTER
    return time.earlier if is_earlier else None
