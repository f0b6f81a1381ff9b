"""Shows what a mapping makes of the first rows of a table, before anything is submitted."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import orjson

from app.hub import Hub
from app.intake.files.reading import content_of, read_file
from app.intake.mappings import schemas
from app.iso20022.items import INVALID, Close, Item, Open, Unit, Unreadable
from app.reference.data import Reference
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context
from app.rules.engine.outcome import Sink
from app.tabular.fields.code_meanings import CODE_MEANINGS
from app.tabular.fields.layout import ENTITY, REPORT_ID, Heading, Layout
from app.tabular.guessing.codes import allowed_codes
from app.tabular.guessing.draft import Draft, draft_of
from app.tabular.mapping_draft import as_toml
from app.tabular.options import LONGEST_MAPPING, TableOptions

_ROWS_SHOWN, _ROWS_CHECKED, _MOST_FINDINGS, _LONGEST_CELL = 5, 200, 100, 200


def preview(
    hub: Hub, reference: Reference, source: Callable[[], Iterator[bytes]], options: TableOptions
) -> schemas.MappingPreview | None:
    """Completes the mapping in `options` with guesses, and reads the first rows with the result.

    `source` returns the file's bytes from the start. Returns None if the file is no table.
    """
    limits = hub.settings.limits
    format, content = content_of(source(), limits)
    if format is None:
        return None
    draft = draft_of(format, content, options, limits)
    layout, text = draft.layout, as_toml(draft)
    if len(text) > LONGEST_MAPPING:
        message = f"The table's mapping would be over the limit of {LONGEST_MAPPING:,} characters."
        raise Unreadable(INVALID, message)
    records: list[Unit] = []
    checker = Checker(Context(reference, hub.rules, time.time_ns()), Sink())
    with closing(
        read_file(source(), limits, options.model_copy(update={"mapping": text}))
    ) as items:
        outcome = checker.run(_first_records(items, layout, records))
    parameters = {ENTITY: options.entity, REPORT_ID: options.report_id}
    lacking = [name for name, value in parameters.items() if not value and name not in draft.named]
    return schemas.MappingPreview(
        mapping=text,
        entries=draft.mapping.model_dump(),
        rows_are=layout.rows_are,
        columns=list(_columns(draft)),
        fields=[_field(heading) for heading in layout.headings.values()],
        codes=draft.foreign_codes,
        time_formats=draft.time_formats,
        times_lack_zone=draft.times_lack_zone,
        missing=draft.missing + [name for name in lacking if name in layout.headings],
        records=[_values_of(record, layout) for record in records[:_ROWS_SHOWN]],
        rows_checked=outcome.records,
        findings=list(islice(outcome.findings.in_order(), _MOST_FINDINGS)),
    )


def _first_records(items: Iterable[Item], layout: Layout, records: list[Unit]) -> Iterator[Item]:
    """Yields a message that ends after its first records, and appends those to `records`."""
    opened = []
    for item in items:
        yield item
        if isinstance(item, Open):
            opened.append(item.element)
        elif isinstance(item, Close):
            opened.pop()
        elif isinstance(item, Unit) and item.element is layout.definition.record:
            records.append(item)
            if len(records) == _ROWS_CHECKED:
                yield from map(Close, reversed(opened))
                return


def _columns(draft: Draft) -> Iterator[schemas.PreviewColumn]:
    for column, names in draft.names.items():
        cells = [cell[:_LONGEST_CELL] for cell in column.cells[:_ROWS_SHOWN]]
        yield schemas.PreviewColumn(heading=column.heading, cells=cells, fields=names)


def _field(heading: Heading) -> schemas.PreviewField:
    codes = {code: CODE_MEANINGS.get(code, "") for code in allowed_codes(heading)}
    return schemas.PreviewField(
        name=heading.name, number=heading.number, kind=heading.kind, codes=codes
    )


def _values_of(record: Unit, layout: Layout) -> dict[str, str]:
    """Returns the values that a record has for the law's fields, by our column names."""
    content, values = orjson.loads(record.json), {}
    for heading in layout.headings.values():
        element = content if heading.number and heading.path else None
        for tag in heading.path.split("/")[1:]:
            element = element and element.get(tag)
        if element is not None and element != {}:
            values[heading.name] = _in_words(element)
    return values


def _in_words(element: Any) -> str:
    """Joins the values within an element, such as an amount and its currency.

    >>> _in_words({"MntryVal": {"Amt": {"value": "10.5", "Ccy": "EUR"}, "Sgn": False}})
    '-10.5 EUR'
    """
    if isinstance(element, dict):
        sign = "-" if element.get("Sgn") is False else ""
        return sign + " ".join(_in_words(value) for tag, value in element.items() if tag != "Sgn")
    if isinstance(element, list):
        return ",".join(map(_in_words, element))
    return str(element).lower() if isinstance(element, bool) else str(element)
