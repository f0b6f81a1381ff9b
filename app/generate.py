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

This page is generated from `app/rules/catalogue.py`; `GET /v1/rules` gives the same list with
your hub's severities. An **error** rejects what it is found in: an order-book report, an activity
or tape record, or, outside those, the whole message. A **warning** accepts and tells.

An operator can change the severity of any rule that is not marked *fixed*:
`MIFIR_RULE_SEVERITIES='{"OBK-022": "error"}'`. Each submission records the version of the
catalogue and of the reference data that judged it.
"""
# The title of each section of the page, by the prefixes of its rules' ids.
_FAMILIES = {
    "FIL": "File and structure",
    "ISO": "ISO 20022 constraints",
    "HUB": "Any message",
    "OBK": "Order book (auth.113)",
    "ETQ EQA": "Trading activity (auth.040)",
    "TAP": "Tape (auth.120, 121, 122 and 124)",
}


def _json(content: object) -> bytes:
    return (json.dumps(content, indent=1) + "\n").encode()


def _rules_page() -> str:
    page = _RULES_INTRODUCTION
    untitled = {rule.id[:3] for rule in CATALOGUE.values()} - {*" ".join(_FAMILIES).split()}
    for prefixes, title in (_FAMILIES | {prefix: prefix for prefix in sorted(untitled)}).items():
        page += f"\n## {title}\n\n| Rule | Severity | What must hold | What to do | Source |\n"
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
