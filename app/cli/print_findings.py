"""Findings on a terminal, in the manner of a compiler."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import typer

from app.cli.terminal import printable, show
from app.rules.catalogue import CATALOGUE
from app.rules.findings import place_of

_COLOURS = {"error": "red", "warning": "yellow"}


def print_findings(file: Path, findings: Iterable[dict[str, Any]], to: TextIO) -> None:
    explained = set()
    for finding in sorted(findings, key=lambda finding: finding["line"] or 0):
        rule, severity = finding["rule"], finding["severity"]
        place = f"{file}:{finding['line']}" if finding["line"] else file
        label = typer.style(printable(f"{severity} {rule}"), fg=_COLOURS[severity], bold=True)
        typer.echo(f"{printable(place)}: {label}: {printable(finding['message'])}", to)
        # An earlier release of the hub knows no tables.
        cell = (finding.get(name) for name in ("row", "column", "column_letter"))
        if at := place_of(None, *cell) or finding["path"]:
            report = f" (report {finding['report_id']!r})" if finding["report_id"] else ""
            show(f"    at {at}{report}", to)
        if rule not in explained and rule in CATALOGUE:
            explained.add(rule)
            show(f"    help: {CATALOGUE[rule].remedy}", to)


def print_verdict(file: Path, result: dict[str, Any]) -> None:
    counts, total = result["counts"], result["findings_total"]
    records = f"{counts['accepted']:,} of {counts['records']:,} records accepted"
    if result["status"] == "ACTC":
        records = f"{counts['records']:,} record{'s' * (counts['records'] != 1)}"
        records += " waiting for the set's other pages"
    hidden = total - len(result["findings"])
    findings = f"{total:,} finding{'' if total == 1 else 's'}"
    findings += f" ({hidden:,} not shown)" if hidden else ""
    submission = f", submission {result['id']}" if "id" in result and not result["dry_run"] else ""
    later = result.get("overtaken_by")
    overtaken = f", but overtaken by submission {later}" if later else ""
    show(f"{file}: {result['status']}, {records}, {findings}{submission}{overtaken}")
