"""Drafts a mapping from the first rows of a table, for its sender to complete.

A mapping (see `options.Mapping`) translates a sender's own headings and codes to ours. A draft
keeps what an earlier mapping says, and adds the guesses of the package `guessing`. It is written as
TOML, whose comments mark each guess, and each place that the sender must fill in.
"""

import json
from collections.abc import Iterator
from typing import Any

from app.iso20022.items import Limits
from app.tabular.fields import parties
from app.tabular.files.detection import Format
from app.tabular.guessing.codes import allowed_codes
from app.tabular.guessing.draft import Draft, draft_of
from app.tabular.options import TableOptions

_GUESS = "  # a guess: check it"


def draft_mapping(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits
) -> str:
    """Returns a mapping as TOML. It keeps what `options.mapping` says, and adds what is missing."""
    return as_toml(draft_of(format, chunks, options, limits))


def as_toml(draft: Draft) -> str:
    mapping = draft.mapping
    lines = [f"# A mapping for {draft.layout.rows_are}.", *_list_lines(draft)]
    lines += ["", "[columns]", *_column_lines(draft)]
    lines += _section("[time]", list(_time_lines(draft)))
    lines += _section("[scale]", _entries(mapping.scale))
    lines += _section("[skip]", _entries(mapping.skip))
    missing = [f'# {name} = ""  # if no column has it' for name in draft.missing]
    lines += _section("[constants]", _entries(mapping.constants) + missing)
    for name in dict.fromkeys([*draft.foreign_codes, *mapping.codes]):
        lines += _code_lines(draft, name)
    return "\n".join([*lines, ""])


def _quoted(value: object) -> str:
    """Writes a text or a list of texts as TOML. That is JSON, except that DEL must be escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _quoted(name)


def _entries(values: dict[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_quoted(value)}" for name, value in values.items()]


def _section(title: str, lines: list[str]) -> list[str]:
    return ["", title, *lines] if lines else []


def _list_lines(draft: Draft) -> Iterator[str]:
    """Yields the mapping's top-level lists: `ignore`, and the others where they are needed."""
    mapping = draft.mapping
    if mapping.header:
        yield "# The file has no header, so its first row is data. These name its columns."
        yield f"header = {_quoted(mapping.header)}"
    yield f"ignore = {_quoted(mapping.ignore)}"
    if mapping.empty:
        yield f"empty = {_quoted(mapping.empty)}"
    if mapping.trim:
        yield "trim = true"
    deciders = [
        identifier
        for name in parties.PATHS
        if name != "client"
        for identifier in draft.values_of(name)
    ]
    if mapping.algorithms or mapping.persons or not all(map(parties.decider_kind, deciders)):
        yield '# Ids that could be either, as patterns such as "ALGO*"; "*" is all the rest.'
        yield f"algorithms = {_quoted(mapping.algorithms)}"
        yield f"persons = {_quoted(mapping.persons)}"


def _column_lines(draft: Draft) -> Iterator[str]:
    for heading, name in draft.mapping.columns.items():
        note = _GUESS if heading in draft.guessed_headings else ""
        if not name:
            note = "  # name its column, or move it to `ignore`"
        yield f"{_quoted(heading)} = {_quoted(name)}{note}"


def _time_lines(draft: Draft) -> Iterator[str]:
    time = draft.mapping.time
    if time.format:
        yield f"format = {_quoted(time.format)}{'' if draft.given.time.format else _GUESS}"
    else:
        yield from (f"# format = {_quoted(each)}  # choose one" for each in draft.time_formats)
    if time.zone:
        yield f"zone = {_quoted(time.zone)}"
    elif draft.times_lack_zone:
        yield '# zone = "Europe/Berlin"  # the times carry no zone: name theirs, or "UTC"'


def _code_lines(draft: Draft, name: str) -> list[str]:
    """Returns a column's `[codes]` section, with a comment for each value that we do not know."""
    mapped = draft.mapping.codes.get(name, {})
    lines = [
        f"{_quoted(code)} = {_quoted(ours)}{_GUESS if (name, code) in draft.guessed_codes else ''}"
        for code, ours in mapped.items()
    ]
    unknown = (code for code in draft.foreign_codes.get(name, ()) if code not in mapped)
    lines += [f'# {_quoted(code)} = ""' for code in unknown]
    heading = draft.layout.headings.get(name)
    about = f"  # {', '.join(allowed)}" if heading and (allowed := allowed_codes(heading)) else ""
    return _section(f"[codes.{_key(name)}]{about}", lines)
