"""Cuts thousands of records at a time into markup and values, without parsing them.

Parsing every tag in Python is slow, and a venue's records differ in little but their values. So
about two million characters are cut at once, with NumPy. Each distinct markup (a record's text
without its values) is parsed only once, to give a template. For example:

    text:     <R><A>12</A></R> <R><A>3</A></R> <R><B>4</B></R>
    values:   12, 3, 4
    markups:  <R><A>?</A></R> for records 0 and 1, and <R><B>?</B></R> for record 2

A record is "known" if its markup has a template, and its values are plain: free of any character
that means something in XML or JSON. The text between two records is a "gap". A "run" is a series of
known records whose gaps hold only space, or in JSON a comma.

This is safe because a run is taken only when the reader, which does parse, stands exactly at the
start of one of its records. Everything that is not in a run is left to that reader.

The text that is cut at once is a "slice". A slice ends where the next record seems to start, so the
following slices are known early, and child processes can cut them. If the reader does not arrive
exactly at the start of the next slice, the guess was wrong, and slicing starts again from where the
reader is. The slices are the same for any number of processes.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.iso20022.batch.arrays import bytes_of, distinct, interleaved, listed, offsets_of, spans
from app.iso20022.batch.columns import Indices
from app.iso20022.items import Limits, Run, Unit
from app.iso20022.read.bulk import boundaries
from app.iso20022.read.bulk.templates import SLOT, Dialect, Template, Templates
from app.iso20022.read.shapes import LONGEST_RECORD
from app.iso20022.read.text_window import TextWindow
from app.process_pool import NO_POOL, ProcessPool

# With less text than this, it is quicker to read record by record.
LEAST_CHARACTERS = 32_768
_MOST_CHARACTERS = 2_200_000
_XML_START = re.compile(r"[ \t\n]{0,500}(?=<([\w.:-]{1,200}))")
# How a record begins: with its tag and the character after it, or with a brace and its first key.
_OPENING = re.compile(r'<[\w.:-]{1,200}[\s>]|\{\s{0,500}"\w{1,200}"')
_XML_GAP, _JSON_GAP = re.compile(rb"[ \t\n]*"), re.compile(rb"[ \t\n]*,[ \t\n]*")
# The bytes that a plain value may hold. 0xEF is left out because it starts U+FFFE and U+FFFF,
# which XML cannot hold.
_PLAIN = bytes(set(range(0x20, 0x100)) - set(b'<>&"\\\xef'))
_IS_PLAIN = np.isin(np.arange(0x100), list(_PLAIN))
_templates = Templates()

_Flags = NDArray[np.bool_]


@dataclass(eq=False)
class Cutting:
    """The result of cutting one stretch of text, from which `batch.builder` makes columns.

    `values` has the values of all records, in order. For each record, `first_values` has the index
    of its first value, and `template_numbers` has the index of its template.
    """

    dialect: Dialect
    records: boundaries.Spans
    values: pa.Array
    first_values: Indices
    templates: Sequence[Template | None]
    template_numbers: Indices
    # The line on which each record starts, counted from the first. Line breaks inside values
    # are not counted, so only the difference between two records of one run is reliable.
    lines: Indices

    def __getstate__(self) -> dict[str, Any]:
        """Pickles only the markup of each template, because each process has its own cache."""
        if isinstance(self.templates, _TemplatesByMarkup):
            return vars(self)
        markups = [template.markup if template else None for template in self.templates]
        return vars(self) | {"templates": _TemplatesByMarkup(self.dialect, markups)}

    def parsed(self, record: int) -> Unit:
        """Puts the text of the record at this index together again, and parses it in full."""
        template, first = self.templates[self.template_numbers[record]], self.first_values[record]
        assert template
        markup = template.markup.split(SLOT)
        values = [*listed(self.values[first : first + len(markup) - 1]), b""]
        text = b"".join(chain.from_iterable(zip(markup, values, strict=True)))
        unit = self.dialect.parse(text.decode())
        assert unit, "a record of a known shape, with plain values, is always well-formed"
        return unit


@dataclass
class _TemplatesByMarkup(Sequence[Template | None]):
    """The templates of a cutting that another process made. Each is found when it is needed."""

    dialect: Dialect
    markups: list[bytes | None]

    def __len__(self) -> int:
        return len(self.markups)

    def __getitem__(self, index: Any) -> Any:
        markup = self.markups[index]
        return markup and _templates.find(self.dialect, markup, is_promising=True)


class _Places(NamedTuple):
    """Where each record of a cutting lies, in lists that are quick to look into.

    `starts` and `ends` count characters from the start of the message. `run_ends` is as `_run_ends`
    returns it, and `last_lines` has the line on which each record ends.
    """

    starts: list[int]
    ends: list[int]
    run_ends: list[int]
    last_lines: list[int]


class _CutSlice(NamedTuple):
    """The result of cutting a slice. `cutting` is None if the slice could not be cut."""

    cutting: Cutting | None
    places: _Places
    # Where the slice ends, in characters from the start of the message.
    end: int


class _Split(NamedTuple):
    """Some records, separated into their values and their markup."""

    records: boundaries.Spans
    values: pa.Array
    # Record n has the values from `first_values[n]` up to `end_values[n]`.
    first_values: Indices
    end_values: Indices
    # The distinct markups, of both the records and the gaps.
    markups: list[bytes]
    # The index in `markups` for each record, and for each gap. Gap n follows record n.
    record_markups: Indices
    gap_markups: Indices


class Cutter:
    """Shares a reader's window of text, and takes runs of known records out of it."""

    def __init__(self, window: TextWindow, limits: Limits, pool: ProcessPool = NO_POOL) -> None:
        self._window, self._pool = window, pool
        self._longest = min(LONGEST_RECORD, limits.record_bytes // 2)
        self._slice = _CutSlice(None, _Places([], [], [], []), 0)
        self._cut_until = 0
        # The slices after `_slice`, and the scope and the record's tag with which they are cut.
        self._following: Iterator[_CutSlice] = iter(())
        self._following_kind: tuple[object, str] | None = None

    @property
    def is_ahead(self) -> bool:
        """Whether the text ahead has been cut already.

        If so, the reader need not learn the shapes of its records one at a time as well.
        """
        return self._window.consumed < self._cut_until

    def run(self, dialect: Dialect, parent: str, number: int) -> Run | None:
        """Returns the run that starts at the window's position, and moves the window past it.

        Returns None if no known record starts there. `parent` is the path of the records'
        container, and `number` is the first record's number within it.
        """
        window, start, tag = self._window, self._window.position, ""
        if not dialect.is_json:
            opening = _XML_START.match(window.text, start, start + self._longest)
            if not opening or opening[1].rpartition(":")[2] != dialect.record.root.element.tag:
                return None
            start, tag = opening.end(), opening[1]
        here = window.consumed + start - window.position
        if here >= self._cut_until and len(window.text) - start >= LEAST_CHARACTERS:
            self._next_slice(dialect, tag, here)
        cutting, places, _ = self._slice
        first = bisect_left(places.starts, here)
        if not cutting or places.starts[first : first + 1] != [here]:
            return None
        # The slice may reach beyond the window, but a run must not.
        in_window = bisect_right(places.ends, here + len(window.text) - start)
        end = min(places.run_ends[first], in_window)
        if end <= first or cutting.dialect.scope != dialect.scope:
            return None
        line = window.line_at(start)
        window.position = start + places.ends[end - 1] - here
        window.line = line + places.last_lines[end - 1] - int(cutting.lines[first])
        return Run(cutting, first, end - first, parent, number, line)

    def _next_slice(self, dialect: Dialect, tag: str, here: int) -> None:
        """Moves on to a slice that starts with the record `here` characters into the message."""
        kind = dialect.scope, tag
        was_foreseen = here == self._slice.end and kind == self._following_kind
        cut = next(self._following, None) if was_foreseen else None
        if cut is None:
            jobs = (
                (dialect, tag, self._longest, start, text)
                for start, text in _slices(self._window, here)
            )
            self._following, self._following_kind = self._pool.map(_cut, jobs), kind
            cut = next(self._following)
        self._slice, self._cut_until = cut, cut.end
        if cut.cutting:
            # The next cut may start after the last complete record. But if a wrong guess ended the
            # records early, nearly the same text must not be cut again and again.
            self._cut_until = max(cut.places.ends[-1], cut.end - LONGEST_RECORD)


def _slices(window: TextWindow, start: int) -> Iterator[tuple[int, str]]:
    """Yields the start and the text of consecutive slices. A record must begin at `start`.

    A slice ends before the last text in it that begins as its first record does. If its second half
    has no such text, it is the last slice.
    """
    while True:
        text = window.preview(start, _MOST_CHARACTERS)
        opening = _OPENING.match(text) if len(text) == _MOST_CHARACTERS else None
        end = text.rfind(opening[0], len(text) // 2) if opening else -1
        if end < 0:
            yield start, text
            return
        yield start, text[:end]
        start += end


def _cut(dialect: Dialect, tag: str, longest: int, start: int, text: str) -> _CutSlice:
    """Cuts a slice that begins with a record, `start` characters into the message.

    A record or a gap of more than `longest` bytes is left to the reader.
    """
    data = text.encode()
    guess = boundaries.in_json(data) if dialect.is_json else boundaries.in_xml(data, tag.encode())
    split = _split(data, guess)
    if split is None:
        return _CutSlice(None, _Places([], [], [], []), start + len(text))
    templates = _find_templates(dialect, split, longest)
    are_known = _are_known(split, templates, longest)
    first_lines, last_lines = _lines(split)
    starts, ends = split.records if text.isascii() else _in_characters(data, split.records)
    places = _Places(
        starts=(starts + start).tolist(),
        ends=(ends + start).tolist(),
        run_ends=_run_ends(are_known, _are_joined(dialect, split, longest)).tolist(),
        last_lines=last_lines.tolist(),
    )
    cutting = Cutting(
        dialect=dialect,
        records=split.records,
        values=split.values,
        first_values=split.first_values,
        templates=templates,
        template_numbers=split.record_markups,
        lines=first_lines,
    )
    return _CutSlice(cutting, places, start + len(text))


def _find_templates(dialect: Dialect, split: _Split, longest: int) -> list[Template | None]:
    """Returns the template of each markup, or None where it has none, as for a gap."""
    counts = np.bincount(split.record_markups, minlength=len(split.markups)).tolist()
    # If most records share their markup with another, a lone one will probably recur too.
    mostly_repeat = 2 * counts.count(1) < len(split.record_markups)
    return [
        _templates.find(dialect, markup, is_promising=mostly_repeat or count > 1)
        if count and len(markup) < longest
        else None
        for markup, count in zip(split.markups, counts, strict=True)
    ]


def _are_known(split: _Split, templates: list[Template | None], longest: int) -> _Flags:
    """Tells, for each record, whether it has a template, plain values and a modest length."""
    has_template = np.array([template is not None for template in templates])
    is_short = split.records.ends - split.records.starts <= longest
    are_known: _Flags = has_template[split.record_markups] & is_short & _are_plain(split)
    return are_known


def _are_joined(dialect: Dialect, split: _Split, longest: int) -> _Flags:
    """Tells, for each gap, whether it is short, and does nothing but separate two records."""
    separator = _JSON_GAP if dialect.is_json else _XML_GAP
    is_separator = np.array([bool(separator.fullmatch(markup)) for markup in split.markups])
    is_short = split.records.starts[1:] - split.records.ends[:-1] <= longest
    are_joined: _Flags = is_separator[split.gap_markups] & is_short
    return are_joined


def _split(data: bytes, guess: boundaries.Boundaries) -> _Split | None:
    r"""Separates the values from the markup, or returns None if the guess cannot be used.

    >>> data = b"<R>12</R> <R>3</R>"
    >>> split = _split(data, boundaries.in_xml(data, b"R"))
    >>> listed(split.values), split.markups
    ([b'12', b'3'], [b'<R>\xff</R>', b' '])
    >>> split.record_markups.tolist(), split.gap_markups.tolist()
    ([0, 0], [1])
    """
    if not (len(guess.records.ends) and len(guess.values.ends)):
        return None
    # The edges are each record's start and then its end. So a record begins at every even edge,
    # and a gap begins at every odd one.
    edges = interleaved(*guess.records)
    at_starts, at_ends = slice(0, None, 2), slice(1, None, 2)
    values_before = np.searchsorted(guess.values.starts, edges)
    previous_value_ends = np.append(0, guess.values.ends)[values_before]
    if (previous_value_ends > edges).any():
        # An edge lies inside a value, so the guess is wrong.
        return None
    markups, codes = distinct(_markup(data, guess.values, edges, values_before))
    return _Split(
        records=guess.records,
        values=spans(data, *guess.values),
        first_values=values_before[at_starts],
        end_values=values_before[at_ends],
        markups=markups,
        record_markups=codes[at_starts],
        gap_markups=codes[at_ends],
    )


def _run_ends(is_known: _Flags, is_joined: _Flags) -> Indices:
    """Returns, for each record, the index after the last record of the run that it can start.

    `is_joined` has a flag for each gap. An unknown record gets its own index: its run is empty.
    In this example, record 2 is unknown, and something stands between records 3 and 4.

    >>> is_known = np.array([True, True, False, True, True])
    >>> _run_ends(is_known, np.array([True, True, True, False])).tolist()
    [2, 2, 2, 4, 5]
    """
    continues = is_joined & is_known[1:]
    breaks = np.flatnonzero(np.append(~continues, True)) + 1
    records = np.arange(len(is_known))
    return np.where(is_known, breaks[np.searchsorted(breaks, records, "right")], records)


def _lines(split: _Split) -> tuple[Indices, Indices]:
    r"""Returns the first and the last line of each record, counted from 0.

    >>> data = b"<R>\n<A>1</A></R>\n<R><A>2</A></R>"
    >>> _lines(_split(data, boundaries.in_xml(data, b"R")))
    (array([0, 2]), array([1, 2]))
    """
    line_breaks = np.array([markup.count(b"\n") for markup in split.markups])
    in_records, in_gaps = line_breaks[split.record_markups], line_breaks[split.gap_markups]
    first_lines = np.append(0, (in_records[:-1] + in_gaps).cumsum())
    return first_lines, first_lines + in_records


def _in_characters(data: bytes, records: boundaries.Spans) -> boundaries.Spans:
    """Converts offsets in UTF-8 bytes to offsets in characters.

    >>> _in_characters("€ab".encode(), boundaries.Spans(np.array([3]), np.array([5])))
    Spans(starts=array([1]), ends=array([3]))
    """
    # Every byte of a character except its first starts with the bits 10.
    extra_bytes = np.flatnonzero(np.frombuffer(data, np.uint8) & 0xC0 == 0x80)
    return boundaries.Spans(
        records.starts - np.searchsorted(extra_bytes, records.starts),
        records.ends - np.searchsorted(extra_bytes, records.ends),
    )


def _markup(
    data: bytes, values: boundaries.Spans, edges: Indices, values_before: Indices
) -> pa.Array:
    """Returns the text from each edge to the next, with `SLOT` in place of each value.

    The first byte of each value is overwritten with `SLOT`, and its other bytes are left out.
    `values_before` says how many values precede each edge. `_split` has an example.
    """
    marked = np.frombuffer(data, np.uint8).copy()
    marked[values.starts] = SLOT[0]
    kept = spans(marked, np.append(0, values.ends), np.append(values.starts + 1, len(data)))
    removed = np.append(0, (values.ends - values.starts - 1).cumsum())
    offsets = (edges - removed[values_before]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), kept.buffers()[2]]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def _are_plain(split: _Split) -> _Flags:
    """Tells, for each record, whether all its values are free of markup characters.

    >>> data = b"<R>a&amp;b</R><R>c</R>"
    >>> _are_plain(_split(data, boundaries.in_xml(data, b"R"))).tolist()
    [False, True]
    """
    content = bytes_of(split.values)
    # Usually nothing is left when the plain bytes are deleted, and that is quick to find out.
    if not content.translate(None, _PLAIN):
        return np.ones(len(split.first_values), bool)
    not_plain = np.flatnonzero(~_IS_PLAIN[np.frombuffer(content, np.uint8)])
    offsets = offsets_of(split.values)
    count_at_start = np.searchsorted(not_plain, offsets[split.first_values])
    count_at_end = np.searchsorted(not_plain, offsets[split.end_values])
    are_plain: _Flags = count_at_start == count_at_end
    return are_plain
