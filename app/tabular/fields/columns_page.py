"""Writes the manual's page that lists every column which a table may have."""

from app.iso20022.model.simple_types import Text
from app.tabular.fields import parties, venue_codes
from app.tabular.fields.code_meanings import CODE_MEANINGS
from app.tabular.fields.events import EVENTS
from app.tabular.fields.layout import AS_SENT, ENTITY, REPORT_ID, Heading, Kind, Layout
from app.tabular.fields.totals import DAILY_TOTALS

_INTRODUCTION = """\
# Columns of a table

This page lists the columns that the hub reads from a table, which is a CSV, Excel or Parquet file.
A table contains either order events or daily totals.

As a column's heading, you can use its name, its title in the law, or its field number. For example,
`limit_price`, `Limit price` and `24` all mean the same column. To use any other heading,
[make a mapping](../how-to/tables.md), which tells the hub how to read your table.

A table must have every column that is marked *required*. If such a column has the same value in
every row, the mapping can give that value as a constant instead. The [rules](../rules.md) say when
the hub expects the other columns.

The field numbers come from two regulatory technical standards, RTS 24 and RTS 1. A column without a
number is not in the law. The hub [adds those columns](tables.md#added-columns) so that a table can
contain everything that an XML message can. You rarely need to fill them in.

The formats use these terms:

- An LEI (legal entity identifier) names a firm, a MIC (market identifier code) names a venue, and
  an ISIN (international securities identification number) names an instrument.
- `AGGR` marks an order that combines the orders of several clients. `PNAL` marks an order that is
  not yet allocated to a client.
- LIS means large in scale. It describes an order or a trade that is much larger than usual.
- `NORE` means that the decision was made outside the member's firm.
- A column that ends in `_scheme` gives the type of an id or a code, such as a passport number. A
  column that ends in `_issuer` says who gave out that id or code.
- For a person, `_scheme` has ISO's code for the type of id, such as `CCPT` for a passport.
  `_proprietary_scheme` has your own name for the type.
- In a column that ends in `_kind`, the value `CODE` stands for `AGGR`, `PNAL` or `NORE`.

This page is generated from `app/tabular/fields/`.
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
    "epoch": "The time as a number of nanoseconds since the start of 1970",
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
    **{
        coded.name: "A listed code, or the venue's own code of 4 characters"
        for coded in venue_codes.CODED
    },
    "order_restriction": "Listed codes or the venue's own codes, with commas between them",
    "order_status": "Codes with commas between them",
    **{f"{name}_kind": "`LEI`, `PERSON`, `ALGORITHM` or `CODE`" for name in parties.PATHS},
    "empty_elements": "Names of XML elements that were sent empty, with spaces between them",
    "verbatim": "Columns whose text looks damaged but is correct, with spaces between their names",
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
        return f"The value of `{name.removesuffix(AS_SENT)}`, exactly as the sender wrote it"
    node = layout.record.nodes.get(heading.path)
    if heading.kind == "text" and node and isinstance(node.element.type, Text):
        return f"Text of up to {node.element.type.longest} characters"
    return _FORMATS_BY_KIND[heading.kind]
