"""Cuts thousands of records at a time into markup and values, without parsing them."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.iso20022.batch.arrays import bytes_of, distinct, interleaved, listed, offsets_of, spans
from app.iso20022.batch.columns import Indices
from app.iso20022.items import Limits, Run, Unit
from app.iso20022.read.bulk import boundaries
from app.iso20022.read.bulk.templates import SLOT, Dialect, Template, Templates
from app.iso20022.read.shapes import LONGEST_RECORD
from app.iso20022.read.text_window import TextWindow

# With less text than this, it is quicker to read record by record.
LEAST_CHARACTERS = 32_768
_MOST_CHARACTERS = 2_200_000
_XML_START = re.compile(r"[ \t\n]{0,500}(?=<([\w.:-]{1,200}))")
_XML_GAP, _JSON_GAP = re.compile(rb"[ \t\n]*"), re.compile(rb"[ \t\n]*,[ \t\n]*")
# 0xEF starts U+FFFE and U+FFFF, which XML cannot hold.
_PLAIN = bytes(set(range(0x20, 0x100)) - set(b'<>&"\\\xef'))
_IS_PLAIN = np.isin(np.arange(0x100), list(_PLAIN))
_templates = Templates()


@dataclass(eq=False)
class Cutting:
    """A stretch of text, and for each record in it what `assembly` needs."""

    dialect: Dialect
    records: boundaries.Spans
    values: pa.Array
    first_values: Indices
    templates: list[Template | None]
    template_numbers: Indices
    # Lines from the start of the first record. They hold only between records of one run.
    lines: Indices

    def parsed(self, record: int) -> Unit:
        """The record as the real parser reads it."""
        template, first = self.templates[self.template_numbers[record]], self.first_values[record]
        assert template
        markup = template.markup.split(SLOT)
        values = [*listed(self.values[first : first + len(markup) - 1]), b""]
        text = b"".join(chain.from_iterable(zip(markup, values, strict=True)))
        unit = self.dialect.parse(text.decode())
        assert unit, "a record of a known shape, with plain values, is always well-formed"
        return unit


class _Places(NamedTuple):
    """Of each record: its start and end among the message's characters, and where its run ends."""

    starts: list[int]
    ends: list[int]
    run_ends: list[int]
    last_lines: list[int]


class Cutter:
    """Follows one reader, and takes over wherever records of known shapes lie ahead."""

    def __init__(self, window: TextWindow, limits: Limits) -> None:
        self._window = window
        self._longest = min(LONGEST_RECORD, limits.record_bytes // 2)
        self._cutting: Cutting | None = None
        self._places = _Places([], [], [], [])
        self._cut_until = 0

    @property
    def is_ahead(self) -> bool:
        """Whether the text ahead has been cut, so that its shapes need no other learning."""
        return self._window.consumed < self._cut_until

    def run(self, dialect: Dialect, parent: str, number: int) -> Run | None:
        """Takes the records that start here. `number` is that of the first within `parent`."""
        window, start, tag = self._window, self._window.position, ""
        if not dialect.is_json:
            opening = _XML_START.match(window.text, start, start + self._longest)
            if not opening or opening[1].rpartition(":")[2] != dialect.record.root.element.tag:
                return None
            start, tag = opening.end(), opening[1]
        here = window.consumed + start - window.position
        if here >= self._cut_until and len(window.text) - start >= LEAST_CHARACTERS:
            self._cut(dialect, window.text[start : start + _MOST_CHARACTERS], here, tag)
        cutting, places = self._cutting, self._places
        first = bisect_left(places.starts, here)
        if not cutting or places.starts[first : first + 1] != [here]:
            return None
        end = places.run_ends[first]
        if end == first or cutting.dialect.scope != dialect.scope:
            return None
        line = window.line_at(start)
        window.position = start + places.ends[end - 1] - here
        window.line = line + places.last_lines[end - 1] - int(cutting.lines[first])
        return Run(cutting, first, end - first, parent, number, line)

    def _cut(self, dialect: Dialect, text: str, here: int, tag: str) -> None:
        data = text.encode()
        found = (
            boundaries.in_json(data) if dialect.is_json else boundaries.in_xml(data, tag.encode())
        )
        self._cutting, self._cut_until = None, here + len(text)
        if not (len(found.records.ends) and len(found.values.ends)):
            return
        edges = interleaved(*found.records)
        values_before = np.searchsorted(found.values.starts, edges)
        # A guess that cuts through a value is wrong.
        if (np.append(0, found.values.ends)[values_before] > edges).any():
            return
        values = spans(data, *found.values)
        markups, codes = distinct(_markup(data, found.values, edges, values_before))
        shapes, gaps = codes[::2], codes[1::2]
        times = np.bincount(shapes, minlength=len(markups)).tolist()
        mostly_repeat = 2 * times.count(1) < len(shapes)
        templates = [
            _templates.find(dialect, markup, is_promising=mostly_repeat or count > 1)
            if count and len(markup) < self._longest
            else None
            for markup, count in zip(markups, times, strict=True)
        ]
        lengths = np.diff(edges)
        is_known = np.array([template is not None for template in templates])[shapes]
        is_known &= (lengths[::2] <= self._longest) & _are_plain(values, values_before)
        gap = (_JSON_GAP if dialect.is_json else _XML_GAP).fullmatch
        follows = np.array([bool(gap(markup)) for markup in markups])[gaps]
        follows &= (lengths[1::2] <= self._longest) & is_known[1:]
        lines = np.append(0, np.array([m.count(b"\n") for m in markups])[codes].cumsum())

        rows, breaks = np.arange(len(shapes)), np.flatnonzero(np.append(~follows, True)) + 1
        run_ends = np.where(is_known, breaks[np.searchsorted(breaks, rows, "right")], rows)
        if len(data) != len(text):
            continuing = np.flatnonzero(np.frombuffer(data, np.uint8) & 0xC0 == 0x80)
            edges = edges - np.searchsorted(continuing, edges)
        places = (edges[::2] + here, edges[1::2] + here, run_ends, lines[1::2])
        self._places = _Places(*(each.tolist() for each in places))
        # A wrong guess early on must not have the same text cut again and again.
        self._cut_until = max(self._places.ends[-1], self._cut_until - LONGEST_RECORD)
        self._cutting = Cutting(
            dialect, found.records, values, values_before[::2], templates, shapes, lines[::2]
        )


def _markup(
    data: bytes, values: boundaries.Spans, edges: Indices, values_before: Indices
) -> pa.Array:
    """The text from each edge to the next, with `SLOT` in place of each value."""
    marked = np.frombuffer(data, np.uint8).copy()
    marked[values.starts] = SLOT[0]
    kept = spans(marked, np.append(0, values.ends), np.append(values.starts + 1, len(data)))
    removed = np.append(0, (values.ends - values.starts - 1).cumsum())
    offsets = (edges - removed[values_before]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), kept.buffers()[2]]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def _are_plain(values: pa.Array, values_before: Indices) -> np.ndarray:
    """For each record."""
    content, are_plain = bytes_of(values), np.ones(len(values_before) // 2, bool)
    if content.translate(None, _PLAIN):
        odd = np.flatnonzero(~_IS_PLAIN[np.frombuffer(content, np.uint8)])
        odd_before = np.searchsorted(odd, offsets_of(values)[values_before])
        are_plain = odd_before[::2] == odd_before[1::2]
    return are_plain
