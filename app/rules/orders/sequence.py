"""Says in which order events happened.

The law has a venue number its events in ascending order, and keep each number "for the date that
the event occurs" (RTS 24, field 15). So numbers decide, and not time stamps, but only within one
*series*: a stretch of events in which the numbers do not restart. Series follow each other in time.

The law does not say whose date is meant, so the rest is the hub's policy. A new series begins with
each UTC day. Within a day, an event may have a later time stamp than the one before it, but no
higher number. Then either the numbers restarted, or the clock stepped back. It is a restart if the
two stamps are more than two hours apart, or if two of these three signs are present:

- The stamps are more than a minute apart.
- The number fell to less than half.
- A European midnight lies between the stamps: 21:00, 22:00 or 23:00 UTC.

A *stream* is a set of events that are put in order together. An order's state depends only on the
stream of the events with its key, so every route finds the same order, whatever else it reads.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices
from app.iso20022.values import DAY, SECOND

_MINUTE = 60 * SECOND
_HOUR = 60 * _MINUTE
# This allows for a clock that is wrong by the hour of summer time.
_LONGEST_CLOCK_STEP = 2 * _HOUR
_FIRST_MIDNIGHT = 21 * _HOUR

_Numbers = NDArray[np.int64]


def passes_local_midnight(earlier_at: Any, at: Any) -> Any:
    """Tells whether a European midnight lies between two instants of one UTC day."""
    return (at // _HOUR > earlier_at // _HOUR) & (at % DAY >= _FIRST_MIDNIGHT)


def begins_series(earlier_at: Any, earlier_number: Any, at: Any, number: Any) -> Any:
    """Tells whether an event begins a new series, given the event that is stamped before it.

    The arguments are either all integers, or all arrays with one item for each pair of events.

    >>> begins_series(9 * _HOUR, 500, 23 * _HOUR, 1)
    True
    >>> begins_series(9 * _HOUR, 500, 9 * _HOUR + SECOND // 1000, 499)
    False
    """
    pause = at - earlier_at
    is_long, is_deep = pause > _MINUTE, number < earlier_number - number
    is_midnight = passes_local_midnight(earlier_at, at)
    has_two_signs = (is_long & is_deep) | (is_midnight & (is_long | is_deep))
    restarts = (number <= earlier_number) & (has_two_signs | (pause > _LONGEST_CLOCK_STEP))
    return restarts | (at // DAY > earlier_at // DAY)


def follows(earlier_at: int, earlier_number: int, at: int, number: int) -> bool:
    """Tells whether the second of two events of a stream happened after the first."""
    if at >= earlier_at:
        return number > earlier_number or begins_series(earlier_at, earlier_number, at, number)
    return number > earlier_number and not begins_series(at, number, earlier_at, earlier_number)


def in_sequence(streams: NDArray[Any], times: _Numbers, numbers: _Numbers) -> Indices:
    """Returns the rows sorted by stream, and each stream's rows in the order of their events.

    `streams` has an integer for each event. Here a clock steps back, and later the numbers restart:

    >>> times = np.array([9 * _HOUR + 1, 9 * _HOUR, 23 * _HOUR])
    >>> in_sequence(np.zeros(3, int), times, np.array([500, 501, 1])).tolist()
    [0, 1, 2]
    """
    rows = np.lexsort((numbers, times, streams))
    streams, times, numbers = streams[rows], times[rows], numbers[rows]
    is_first = np.ones(len(rows), bool)
    is_first[1:] = streams[1:] != streams[:-1]
    is_first[1:] |= begins_series(times[:-1], numbers[:-1], times[1:], numbers[1:])
    if (is_first[1:] | (numbers[1:] >= numbers[:-1])).all():
        return rows
    return rows[np.lexsort((numbers, is_first.cumsum()))]
