"""Drafts a mapping from the first rows of a table, for its sender to complete.

A mapping (see `options.Mapping`) translates a sender's own headings and codes to ours. The draft is
TOML text. Its comments mark each guess, and each place that the sender must fill in.
"""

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
# A table with more columns than this is taken for order events, if few headings are known.
_MOST_COLUMNS_OF_TOTALS = 12


def draft_mapping(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits
) -> str:
    """Returns a mapping as TOML. It keeps what `options.mapping` says, and adds what is missing."""
    mapping = options.parsed_mapping()
    with open_grid(format, chunks, options, limits) as grid:
        headings = [unmarked(cell).strip() for cell in grid.header.cells]
        # The distinct values of each column. A dict serves as a set that keeps their order.
        samples: list[dict[str, None]] = [{} for _ in headings]
        for block in islice(grid.blocks, _BLOCKS_READ):
            for sample, column in zip(samples, block.columns, strict=False):
                texts = (unmarked(text).strip() for text in listed(column.unique()))
                sample.update(
                    dict.fromkeys(value for value in texts if value and value not in mapping.empty)
                )
        columns = Headings(mapping).columns(grid)
        if columns.layout is DAILY_TOTALS and len(columns.indices) < 4:
            is_wide = len(headings) > _MOST_COLUMNS_OF_TOTALS
            columns = Headings(mapping).columns(grid, EVENTS if is_wide else None)
    column_lines = [
        f"{_quoted(heading)} = {_quoted(name)}" for heading, name in mapping.columns.items() if name
    ]
    for index in columns.unknown:
        if name := _guess_column(columns, headings[index], list(samples[index])):
            columns.indices[name] = index
        note = "a guess: check it" if name else "name its column, or move it to `ignore`"
        column_lines.append(f"{_quoted(headings[index])} = {_quoted(name or '')}  # {note}")
    by_name = {name: list(samples[index]) for name, index in columns.indices.items()}
    lines = [f"# A mapping for {columns.layout.rows_are}.", *_list_lines(mapping, by_name)]
    lines += ["", "[columns]", *column_lines, *_constant_lines(columns)]
    for name, values in by_name.items():
        lines += _code_lines(columns.layout.headings[name], values, columns.codes.get(name, {}))
    return "\n".join([*lines, ""])


def _quoted(value: object) -> str:
    """Writes a text or a list of texts as TOML. That is JSON, except that DEL must be escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _guess_column(columns: Columns, heading: str, sample: list[str]) -> str | None:
    """Guesses which of our columns, of those not yet taken, an unknown column is.

    If its values fit exactly one column, that is the guess. Otherwise a similar heading decides.
    """
    free = [column for column in columns.layout.headings.values() if column.name not in columns]
    fitting = [column.name for column in free if sample and set(sample) <= set(column.codes)]
    if sample and all(map(_ISIN.fullmatch, sample)):
        fitting = ["isin"]
    name = fitting[0] if len(fitting) == 1 else suggestion(columns.layout, heading)
    return None if name is None or name in columns else name


def _list_lines(mapping: Mapping, samples: dict[str, list[str]]) -> Iterator[str]:
    """Yields the mapping's top-level lists: `ignore`, and the others where they are needed."""
    yield f"ignore = {_quoted(mapping.ignore)}"
    if mapping.empty:
        yield f"empty = {_quoted(mapping.empty)}"
    deciders = [
        identifier
        for name in parties.PATHS
        if name != "client"
        for identifier in samples.get(name, ())
    ]
    if mapping.algorithms or mapping.persons or not all(map(parties.decider_kind, deciders)):
        yield '# Ids that could be either, as patterns such as "ALGO*"; "*" is all the rest.'
        yield f"algorithms = {_quoted(mapping.algorithms)}"
        yield f"persons = {_quoted(mapping.persons)}"


def _constant_lines(columns: Columns) -> list[str]:
    """Returns the `[constants]` section, with a comment for each needed column that is missing."""
    headings = columns.layout.headings
    needed = [name for name, heading in headings.items() if heading.is_required]
    if "price_currency" in headings:
        needed.append("price_currency")
    lines = [f"{name} = {_quoted(value)}" for name, value in columns.constants.items()]
    lines += [f'# {name} = ""  # if no column has it' for name in needed if name not in columns]
    return ["", "[constants]", *lines] if lines else []


def _code_lines(heading: Heading, sample: list[str], mapped: dict[str, str]) -> list[str]:
    """Returns a column's `[codes]` section, with a comment for each value that we do not know."""
    if heading.kind == "boolean":
        allowed, unknown = (
            ["true", "false"],
            [word for word in sample if word.lower() not in BOOLEANS],
        )
    else:
        flags = dict.fromkeys(flag.strip() for text in sample for flag in text.split(","))
        allowed = list(heading.codes)
        unknown = [flag for flag in flags if allowed and flag not in allowed]
    lines = [f"{_quoted(code)} = {_quoted(value)}" for code, value in mapped.items()]
    lines += [f'# {_quoted(code)} = ""' for code in unknown[:_MOST_CODES] if code not in mapped]
    about = f"  # {', '.join(allowed)}" if allowed else ""
    return ["", f"[codes.{heading.name}]{about}", *lines] if lines else []
