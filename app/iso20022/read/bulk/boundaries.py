"""Guesses where records and their values lie in a stretch of XML or JSON, using NumPy.

These functions only look for characters such as `<` and `"`, so a comment or malformed text can
mislead them. A wrong guess costs only time. Whatever is not taken as a value counts as markup, and
no markup is trusted until the full parser has read it (see `templates`).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Indices

Bytes = NDArray[np.uint8]
_SPACE = 0x20


class Spans(NamedTuple):
    """Stretches of bytes. Stretch n is `data[starts[n]:ends[n]]`."""

    starts: Indices
    ends: Indices


class Boundaries(NamedTuple):
    """Where the complete records lie in a text, and where the values lie."""

    records: Spans
    values: Spans


def in_xml(data: bytes, tag: bytes) -> Boundaries:
    """Finds the records and values in XML that starts at a record's start tag.

    `tag` is the record's tag, with its prefix if it has one. A value is the text directly before an
    end tag, or the currency of an amount.

    >>> records, values = in_xml(b"<R><A>12</A></R> <R><A>3</A></R>", b"R")
    >>> records
    Spans(starts=array([ 0, 17]), ends=array([16, 32]))
    >>> values
    Spans(starts=array([ 6, 23]), ends=array([ 8, 24]))
    """
    text = np.frombuffer(data, np.uint8)
    # `<` and `>` differ in one bit, so one comparison finds both.
    brackets = np.flatnonzero(text | 2 == ord(">"))
    starts_tag = text[brackets] == ord("<")
    starts_end_tag = starts_tag & (text.take(brackets + 1, mode="clip") == ord("/"))
    before_end_tags = np.flatnonzero(starts_end_tag[1:] & ~starts_tag[:-1])
    starts, ends = brackets[before_end_tags] + 1, brackets[before_end_tags + 1]
    opens = brackets[starts_tag ^ starts_end_tag]
    after = text.take(opens + len(tag) + 1, mode="clip")
    opens = _followed_by(text, opens[(after == ord(">")) | (after <= _SPACE)], b"<" + tag)
    closes = _followed_by(text, ends, b"</" + tag + b">") + len(tag) + 3
    return Boundaries(
        _outermost(opens, closes), _with_currencies(text, _trimmed(text, starts, ends))
    )


def _with_currencies(text: Bytes, values: Spans) -> Spans:
    """Adds the currency of each amount to the values.

    An amount is recognised by its start tag, which ends like `Ccy="EUR">`.

    >>> text = np.frombuffer(b'<Amt Ccy="EUR">12</Amt>', np.uint8)
    >>> _with_currencies(text, Spans(np.array([15]), np.array([17])))
    Spans(starts=array([10, 15]), ends=array([13, 17]))
    """
    starts, ends = values
    amounts = np.flatnonzero(text[starts - 2] == ord('"'))
    amounts = amounts[_is_at(text, starts[amounts] - 10, b'Ccy="')]
    codes = starts[amounts] - 5
    apart = codes > np.append(0, ends)[amounts]
    amounts, codes = amounts[apart], codes[apart]
    return Spans(np.insert(starts, amounts, codes), np.insert(ends, amounts, codes + 3))


def _is_at(text: Bytes, places: Indices, expected: bytes) -> NDArray[np.bool_]:
    """Tells, for each place, whether the text has the expected bytes there."""
    actual = text.take(places[:, None] + np.arange(len(expected)), mode="clip")
    is_there: NDArray[np.bool_] = (actual == np.frombuffer(expected, np.uint8)).all(axis=1)
    return is_there


def in_json(data: bytes) -> Boundaries:
    """Finds the records and values in JSON that starts at a record's opening brace.

    A value is the content of a string that is not a key, or a boolean that follows a key.

    >>> records, values = in_json(b'{"A":"12"},{"A":true}')
    >>> records
    Spans(starts=array([ 0, 11]), ends=array([10, 21]))
    >>> values
    Spans(starts=array([ 6, 16]), ends=array([ 8, 20]))
    """
    if b"\\" in data:
        # Hide escaped quotes, which do not end a string. The backslash stays in the value.
        data = data.replace(b"\\\\", b"\\_").replace(b'\\"', b"\\_")
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    opening_quotes, closing_quotes = quotes[:-1:2], quotes[1::2]
    starts, ends = opening_quotes + 1, closing_quotes
    colon = _past_a_space(text, ends + 1)
    is_key = text.take(colon, mode="clip") == ord(":")
    # A key's span is replaced by that of the `true` or `false` after it. If there is neither,
    # the span becomes empty, and `_trimmed` drops it.
    word = _past_a_space(text, colon + 1)
    letter = text.take(word, mode="clip")
    length = 4 * (letter == ord("t")) + 5 * (letter == ord("f"))
    starts, ends = np.where(is_key, word, starts), np.where(is_key, word + length, ends)
    # A word that only starts like a boolean must not reach into the next string.
    is_apart = ends < np.append(quotes[2:-1:2], len(text))[: len(ends)]
    opens, closes = np.flatnonzero(text == ord("{")), np.flatnonzero(text == ord("}")) + 1
    return Boundaries(_outermost(opens, closes), _trimmed(text, starts[is_apart], ends[is_apart]))


def _past_a_space(text: Bytes, places: Indices) -> Indices:
    """Moves each place one byte on if the text has a space there."""
    past: Indices = places + (text.take(places, mode="clip") == _SPACE)
    return past


def _followed_by(text: Bytes, places: Indices, expected: bytes) -> Indices:
    """Returns the places at which the text has the expected bytes.

    The first byte is not compared, because the caller knows that it matches.
    """
    for offset in range(len(expected) - 1, 0, -1):
        places = places[text.take(places + offset, mode="clip") == expected[offset]]
    return places


def _outermost(opens: Indices, closes: Indices) -> Spans:
    """Pairs starts with ends, and returns only the spans that are as shallow as the first.

    `closes` are the places just after each end. For the braces of `{{}}{}`:

    >>> _outermost(np.array([0, 1, 4]), np.array([3, 4, 6]))
    Spans(starts=array([0, 4]), ends=array([4, 6]))
    """
    # Each place is doubled, and the lowest bit marks a start. So an end sorts before a start at
    # the same place.
    events = np.sort(np.concatenate([opens * 2 + 1, closes * 2]), kind="stable")
    is_open = events & 1
    depth = (is_open * 2 - 1).cumsum()
    # Keep the starts that lead to depth 1, and the ends that lead back to depth 0.
    edges = events[depth == is_open] >> 1
    return Spans(edges[:-1:2], edges[1::2])


def _trimmed(text: Bytes, starts: Indices, ends: Indices) -> Spans:
    """Drops the spans that are empty, or have space at either end.

    Such a value may need trimming, so it is left in the markup for the full parser to read.

    >>> _trimmed(np.frombuffer(b"ab c", np.uint8), np.array([0, 2]), np.array([2, 4]))
    Spans(starts=array([0]), ends=array([2]))
    """
    is_filled = starts < ends
    starts, ends = starts[is_filled], ends[is_filled]
    is_trimmed = (text[starts] > _SPACE) & (text[ends - 1] > _SPACE)
    return Spans(starts[is_trimmed], ends[is_trimmed])
