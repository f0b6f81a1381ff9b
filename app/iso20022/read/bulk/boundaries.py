"""Guesses where records and their values lie in a stretch of XML or JSON, all at once.

A wrong guess costs only time: markup counts for nothing until the real parser has read it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices

Bytes = NDArray[np.uint8]
_SPACE = 0x20


class Spans(NamedTuple):
    starts: Indices
    ends: Indices


class Boundaries(NamedTuple):
    records: Spans
    values: Spans


def in_xml(data: bytes, tag: bytes) -> Boundaries:
    """`tag` is the record's, with its prefix."""
    text = np.frombuffer(data, np.uint8)
    # `<` and `>` differ in one bit.
    marks = np.flatnonzero(text | 2 == ord(">"))
    is_opening = text[marks] == ord("<")
    is_closing = is_opening & (text.take(marks + 1, mode="clip") == ord("/"))
    closing = np.flatnonzero(is_closing[1:] & ~is_opening[:-1])
    starts, ends = marks[closing] + 1, marks[closing + 1]
    opens = marks[is_opening ^ is_closing]
    after = text.take(opens + len(tag) + 1, mode="clip")
    opens = _followed_by(text, opens[(after == ord(">")) | (after <= _SPACE)], b"<" + tag)
    closes = _followed_by(text, ends, b"</" + tag + b">") + len(tag) + 3
    return Boundaries(
        _outermost(opens, closes), _with_currencies(text, _trimmed(text, starts, ends))
    )


def _with_currencies(text: Bytes, values: Spans) -> Spans:
    """An amount's start tag ends in `="EUR">`."""
    starts, ends = values
    amounts = np.flatnonzero(text[starts - 2] == ord('"'))
    amounts = amounts[_is_at(text, starts[amounts] - 10, b'Ccy="')]
    codes = starts[amounts] - 5
    apart = codes > np.append(0, ends)[amounts]
    amounts, codes = amounts[apart], codes[apart]
    return Spans(np.insert(starts, amounts, codes), np.insert(ends, amounts, codes + 3))


def _is_at(text: Bytes, places: Indices, wanted: bytes) -> NDArray[np.bool_]:
    found = text.take(places[:, None] + np.arange(len(wanted)), mode="clip")
    is_there: NDArray[np.bool_] = (found == np.frombuffer(wanted, np.uint8)).all(axis=1)
    return is_there


def in_json(data: bytes) -> Boundaries:
    if b"\\" in data:
        # An escaped quote ends no string. The backslash stays, so the value is still not plain.
        data = data.replace(b"\\\\", b"\\_").replace(b'\\"', b"\\_")
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    starts, ends = quotes[:-1:2] + 1, quotes[1::2]
    colon = _past_a_space(text, ends + 1)
    is_key = text.take(colon, mode="clip") == ord(":")
    # A key gives way to the boolean after it, if there is one.
    word = _past_a_space(text, colon + 1)
    letter = text.take(word, mode="clip")
    length = 4 * (letter == ord("t")) + 5 * (letter == ord("f"))
    starts, ends = np.where(is_key, word, starts), np.where(is_key, word + length, ends)
    # What only starts like a boolean must not run into the next value.
    is_apart = ends < np.append(quotes[2:-1:2], len(text))[: len(ends)]
    opens, closes = np.flatnonzero(text == ord("{")), np.flatnonzero(text == ord("}")) + 1
    return Boundaries(_outermost(opens, closes), _trimmed(text, starts[is_apart], ends[is_apart]))


def _past_a_space(text: Bytes, places: Indices) -> Indices:
    past: Indices = places + (text.take(places, mode="clip") == _SPACE)
    return past


def _followed_by(text: Bytes, places: Indices, wanted: bytes) -> Indices:
    for offset in range(len(wanted) - 1, 0, -1):
        places = places[text.take(places + offset, mode="clip") == wanted[offset]]
    return places


def _outermost(opens: Indices, closes: Indices) -> Spans:
    """The spans at the depth of the first. `closes` are the places just after each end."""
    # Doubled, so that an end sorts before a start at the same place.
    events = np.sort(np.concatenate([opens * 2 + 1, closes * 2]), kind="stable")
    is_open = events & 1
    depth = (is_open * 2 - 1).cumsum()
    edges = events[depth == is_open] >> 1
    return Spans(edges[:-1:2], edges[1::2])


def _trimmed(text: Bytes, starts: Indices, ends: Indices) -> Spans:
    """Space at either end may need trimming, so such a value is left in the markup."""
    is_filled = starts < ends
    starts, ends = starts[is_filled], ends[is_filled]
    is_trimmed = (text[starts] > _SPACE) & (text[ends - 1] > _SPACE)
    return Spans(starts[is_trimmed], ends[is_trimmed])
