"""Estimates how much memory a result takes, so that `cache` can keep to a budget in bytes."""

import sys
from dataclasses import fields, is_dataclass

import numpy as np
from pydantic import BaseModel

from app.orderbook.events.selection import Selection

# A selection is not looked into, because it leads to the database engine, which all share.
_SELECTION_BYTES = 2000
# Of a long list, only a few runs of rows are measured. Neighbouring rows share many of their
# values, so single rows from all over the list would give too high an estimate.
_RUNS, _SHORTEST_RUN, _LONGEST_RUN = 4, 4, 250


def estimated_bytes(result: object) -> int:
    """Returns about how many bytes the result takes, together with all that it holds.

    It looks into lists, tuples, dictionaries, dataclasses and models, and knows NumPy's arrays.
    """
    return _bytes_of(result, set())


def _bytes_of(value: object, seen: set[int]) -> int:
    """Measures a value, without the objects whose ids are in `seen`. It adds to `seen`."""
    if id(value) in seen:
        return 0
    seen.add(id(value))
    size = sys.getsizeof(value)
    if isinstance(value, list):
        return size + _bytes_of_rows(value, seen)
    if isinstance(value, tuple):
        return size + sum(_bytes_of(part, seen) for part in value)
    if isinstance(value, dict):
        return size + _bytes_of_rows([*value], seen) + _bytes_of_rows([*value.values()], seen)
    if isinstance(value, np.ndarray):
        # A view has no data of its own, but keeps alive the array that it shows.
        return size + _bytes_of(value.base, seen)
    if isinstance(value, Selection):
        return _SELECTION_BYTES
    if isinstance(value, BaseModel):
        return size + sys.getsizeof(value.model_fields_set) + _bytes_of(vars(value), seen)
    if is_dataclass(value):
        return size + sum(_bytes_of(getattr(value, each.name), seen) for each in fields(value))
    return size


def _bytes_of_rows(rows: list[object], seen: set[int]) -> int:
    """Measures a list's rows. From a long list, it takes about one in 20, and at most 1,000."""
    if len(rows) <= _RUNS * _SHORTEST_RUN:
        return sum(_bytes_of(row, seen) for row in rows)
    run = min(max(len(rows) // (20 * _RUNS), _SHORTEST_RUN), _LONGEST_RUN)
    starts = (number * len(rows) // _RUNS for number in range(_RUNS))
    sample = [row for start in starts for row in rows[start : start + run]]
    return sum(_bytes_of(row, seen) for row in sample) * len(rows) // len(sample)
