"""Writes the manual's page that lists every column which a table may have."""

from app.iso20022.model.simple_types import Text
from app.tabular.fields import parties, venue_codes
from app.tabular.fields.code_meanings import CODE_MEANINGS
from app.tabular.fields.events import EVENTS
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID, Heading, Kind, Layout
from app.tabular.fields.totals import DAILY_TOTALS

_INTRODUCTION = """\
# Columns of a table

This page is generated from `app/tabular/fields/`. A heading may be a column's name, the law's title
for it, or its number. For any other heading, [make a mapping](../how-to/tables.md). A table must
have each column that is marked *required*, or a constant for it. The [rules](../rules.md) say when
the others are expected. Columns with no number are [our additions](tables.md#added-columns).
"""
_SECTIONS = {EVENTS: "RTS 24", DAILY_TOTALS: "RTS 1, Annex IV"}
_FORMATS_BY_KIND: dict[Kind, str] = {
    "text": "Text",
    "code": "Code",
    "decimal": "Decimal number",
    "integer": "Whole number",
    "boolean": "`true` or `false`",
    "instant": "Date and time, such as `2026-03-03T09:00:00.000001Z`",
    "date": "Date, such as `2026-03-03`",
    "epoch": "Nanoseconds since 1970",
}
_DECIDER = "A person's national id, an algorithm's id, or `NORE`"
_FORMATS_BY_NAME = {
    ENTITY: "The reporting entity, such as `XETR`",
    REPORT_ID: "Text of up to 140 characters",
    "member": "LEI",
    "non_executing_broker": "LEI",
    "client": "LEI, a person's national id, `AGGR` or `PNAL`",
    "investment_decision": _DECIDER,
    "execution_within_firm": _DECIDER,
    "venue": "MIC",
    "isin": "ISIN",
    **{coded.name: "Code, or a venue's own of 4 characters" for coded in venue_codes.CODED},
    "order_restriction": "Codes with commas between them; each may be a venue's own",
    "order_status": "Codes with commas between them",
    **{f"{name}_kind": "`LEI`, `PERSON`, `ALGORITHM` or `CODE`" for name in parties.PATHS},
    "empty_elements": "Tags, with spaces between them",
    "verbatim": "Names of columns, with spaces between them",
}


def columns_page() -> str:
    lines = [_INTRODUCTION]
    for layout, law in _SECTIONS.items():
        lines += [f"## {layout.rows_are.capitalize()}", ""]
        lines += [f"| Column | Number in {law} | Title | Format | Codes |", "|---|---|---|---|---|"]
        lines += [*(_row(layout, heading) for heading in layout.headings.values()), ""]
    return "\n".join(lines)


def _row(layout: Layout, heading: Heading) -> str:
    name = f"`{heading.name}`" + (", *required*" if heading.is_required else "")
    codes = ", ".join(f"`{code}` ({CODE_MEANINGS[code]})" for code in heading.codes)
    cells = (name, str(heading.number or ""), heading.title, _format_of(layout, heading), codes)
    return f"| {' | '.join(cells)} |"


def _format_of(layout: Layout, heading: Heading) -> str:
    name = heading.name
    if name in _FORMATS_BY_NAME:
        return _FORMATS_BY_NAME[name]
    if name.endswith("currency"):
        return "Currency code, such as `EUR`"
    if name.endswith("_unit"):
        return "Notation and currency, such as `MONE USD`"
    if name.endswith(AS_SENT):
        return f"The exact spelling of `{name.removesuffix(AS_SENT)}`"
    node = layout.record.nodes.get(heading.path)
    if heading.kind == "text" and node and isinstance(node.element.type, Text):
        return f"Text of up to {node.element.type.longest} characters"
    return _FORMATS_BY_KIND[heading.kind]
