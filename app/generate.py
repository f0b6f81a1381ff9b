"""Writes the committed files that are derived from the code. `make generate` runs it.

Those are the XSDs, the JSON Schemas, the OpenAPI document and the manual's pages of rules,
of columns and of indicators.
"""

import json
from pathlib import Path

from app.iso20022.definitions import DEFINITIONS
from app.iso20022.model.generated_schemas import json_schema, xml_schemas
from app.main import describe_api
from app.rules.catalogue import CATALOGUE
from app.surveillance.indicators.manual_page import indicators_page
from app.tabular.fields.columns_page import columns_page

_RULES_INTRODUCTION = """\
# Rules

This page lists the rules that the hub checks in every file. Each finding names its rule, such as
`OBK-011`. Look up that id here to learn what is wrong and what to do.

Each rule has a severity:

- An **error** rejects the part of the file that contains the fault. That part is one order book
  report, one record of daily totals, or one tape record. An error outside those parts, such as in
  the header, rejects the whole message.
- A **warning** tells you about a fault, but the hub still accepts the data.

The operator can change the severity of any rule that is not marked *fixed*. For example, the
setting `MIFIR_RULE_SEVERITIES='{"OBK-022": "error"}'` makes OBK-022 an error. `GET /v1/rules` lists
the rules with the severities of your hub. Each submission records which version of the rules and of
the reference data the hub used to check it.

The tables use these terms:

- A name such as `RptId` or `NbRcrds` is an element of an ISO 20022 message.
- A **table** is a CSV, Excel or Parquet file. A **mapping** tells the hub how to read your table.
  See [how to send a table](how-to/tables.md).
- A **MIC** (market identifier code) names a venue. A **segment MIC** names one market of a venue.
  `XOFF` means trading outside any venue. `SINT` means a systematic internaliser, which is a firm
  that trades with its clients on its own account.
- An **ISIN** (international securities identification number) names an instrument, and an **LEI**
  (legal entity identifier) names a firm.
- A **notation** says how a price or a quantity is measured, such as in money, per cent or units.
- To **give up** a page set means to discard it before all its pages have arrived.
- The **EBBO** (European best bid and offer) is the tape's best prices across the venues.
- An **RTS** is a regulatory technical standard of the EU. **ESMA** is the European Securities and
  Markets Authority. The source "Hub policy" marks a rule that comes from no law or standard.

[Concepts](concepts.md#event-codes) explains event codes such as `NEWO` and `PARF`. This page is
generated from `app/rules/checks/`.
"""
# The title of each section of the page, by the prefixes of its rules' ids.
_FAMILIES = {
    "FIL": "File and structure",
    "ISO": "ISO 20022 constraints",
    "HUB": "Any message",
    "OBK": "Order book (auth.113)",
    "ETQ EQA": "Daily totals (auth.040)",
    "TAP": "Tape (auth.120, 121, 122 and 124)",
}


def _json(content: object) -> bytes:
    return (json.dumps(content, indent=1) + "\n").encode()


def _rules_page() -> str:
    page = _RULES_INTRODUCTION
    untitled = {rule.id[:3] for rule in CATALOGUE.values()} - {*" ".join(_FAMILIES).split()}
    for prefixes, title in (_FAMILIES | {prefix: prefix for prefix in sorted(untitled)}).items():
        page += f"\n## {title}\n\n| Rule | Severity | Requirement | What to do | Source |\n"
        page += "|---|---|---|---|---|\n"
        for rule in CATALOGUE.values():
            if rule.id[:3] in prefixes.split():
                severity = rule.severity + ("" if rule.configurable else ", fixed")
                page += (
                    f"| {rule.id} | {severity} | {rule.check} | {rule.remedy} | {rule.source} |\n"
                )
    return page


def generated_files() -> dict[str, bytes]:
    """Returns the content of each generated file, by its path in the checkout."""
    return {
        **{f"schemas/{name}.xsd": xsd for name, xsd in xml_schemas().items()},
        **{f"schemas/{name}.schema.json": _json(json_schema(d)) for name, d in DEFINITIONS.items()},
        "schemas/openapi.json": _json(describe_api().openapi()),
        "docs/rules.md": _rules_page().encode(),
        "docs/indicators.md": indicators_page().encode(),
        "docs/reference/columns.md": columns_page().encode(),
    }


if __name__ == "__main__":
    for name, content in generated_files().items():
        Path(name).write_bytes(content)
