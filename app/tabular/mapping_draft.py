"""Drafts a mapping from a sample. What the sample does not settle is left for its sender."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from app import patterns
from app.iso20022.batch.arrays import listed
from app.iso20022.items import Limits
from app.tabular.convert.notation import BOOLEANS
from app.tabular.fields import parties
from app.tabular.fields.events import EVENTS
from app.tabular.fields.headings import Columns, Headings, suggestion
from app.tabular.fields.layout import Heading
from app.tabular.fields.totals import DAILY_TOTALS
from app.tabular.files.detection import Format
from app.tabular.files.grid import unmarked
from app.tabular.files.opening import open_grid
from app.tabular.options import Mapping, TableOptions

_BLOCKS_READ, _MOST_CODES = 5, 40
_ISIN = re.compile(patterns.ISIN)
# More than a day's totals have.
_MOST_COLUMNS_OF_TOTALS = 12


def draft_mapping(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits
) -> str:
    """TOML. It keeps what `options.mapping` already says, and adds what is still open."""
    mapping = options.parsed_mapping()
    with open_grid(format, chunks, options, limits) as grid:
        headings = [unmarked(cell).strip() for cell in grid.header.cells]
        samples: list[dict[str, None]] = [{} for _ in headings]
        for block in islice(grid.blocks, _BLOCKS_READ):
            for sample, column in zip(samples, block.columns, strict=False):
                texts = (unmarked(text).strip() for text in listed(column.unique()))
                sample.update(dict.fromkeys(t for t in texts if t and t not in mapping.empty))
        columns = Headings(mapping).columns(grid)
        if columns.layout is DAILY_TOTALS and len(columns.indices) < 4:
            is_wide = len(headings) > _MOST_COLUMNS_OF_TOTALS
            columns = Headings(mapping).columns(grid, EVENTS if is_wide else None)
    named = [f"{_quoted(own)} = {_quoted(name)}" for own, name in mapping.columns.items() if name]
    for index in columns.unknown:
        if name := _likely(columns, headings[index], list(samples[index])):
            columns.indices[name] = index
        note = "a guess: check it" if name else "name its column, or move it to `ignore`"
        named.append(f"{_quoted(headings[index])} = {_quoted(name or '')}  # {note}")
    by_name = {name: list(samples[index]) for name, index in columns.indices.items()}
    lines = [f"# A mapping for {columns.layout.rows_are}.", *_lists(mapping, by_name)]
    lines += ["", "[columns]", *named, *_constants(columns)]
    for name, values in by_name.items():
        lines += _codes(columns.layout.headings[name], values, columns.codes.get(name, {}))
    return "\n".join([*lines, ""])


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _likely(columns: Columns, heading: str, sample: list[str]) -> str | None:
    """By its heading, or else as the one column that takes such values."""
    free = [each for each in columns.layout.headings.values() if each.name not in columns]
    fitting = [each.name for each in free if sample and set(sample) <= set(each.codes)]
    if sample and all(map(_ISIN.fullmatch, sample)):
        fitting = ["isin"]
    name = fitting[0] if len(fitting) == 1 else suggestion(columns.layout, heading)
    return None if name is None or name in columns else name


def _lists(mapping: Mapping, samples: dict[str, list[str]]) -> Iterator[str]:
    yield f"ignore = {_quoted(mapping.ignore)}"
    if mapping.empty:
        yield f"empty = {_quoted(mapping.empty)}"
    deciders = [
        each for name in parties.PATHS if name != "client" for each in samples.get(name, ())
    ]
    if mapping.algorithms or mapping.persons or not all(map(parties.decider_kind, deciders)):
        yield '# Ids that could be either, as patterns such as "ALGO*"; "*" is all the rest.'
        yield f"algorithms = {_quoted(mapping.algorithms)}"
        yield f"persons = {_quoted(mapping.persons)}"


def _constants(columns: Columns) -> list[str]:
    headings = columns.layout.headings
    wanted = [name for name, each in headings.items() if each.is_required]
    wanted += ["price_currency"] * ("price_currency" in headings)
    lines = [f"{name} = {_quoted(value)}" for name, value in columns.constants.items()]
    lines += [f'# {name} = ""  # if no column has it' for name in wanted if name not in columns]
    return ["", "[constants]", *lines] if lines else []


def _codes(heading: Heading, sample: list[str], mapped: dict[str, str]) -> list[str]:
    if heading.kind == "boolean":
        allowed, own = ["true", "false"], [t for t in sample if t.lower() not in BOOLEANS]
    else:
        flags = dict.fromkeys(flag.strip() for text in sample for flag in text.split(","))
        allowed = list(heading.codes)
        own = [flag for flag in flags if allowed and flag not in allowed]
    lines = [f"{_quoted(code)} = {_quoted(value)}" for code, value in mapped.items()]
    lines += [f'# {_quoted(code)} = ""' for code in own[:_MOST_CODES] if code not in mapped]
    about = f"  # {', '.join(allowed)}" if allowed else ""
    return ["", f"[codes.{heading.name}]{about}", *lines] if lines else []
