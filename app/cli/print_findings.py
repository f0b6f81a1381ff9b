"""Prints a file's findings and its verdict, in the way that a compiler prints errors.

A finding is one error or warning about the file. The verdict is the status of the whole file.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import typer

from app.cli.terminal import printable, show
from app.rules.catalogue import CATALOGUE
from app.rules.findings import place_of

_COLOURS = {"error": "red", "warning": "yellow"}


def print_findings(file: Path, findings: Iterable[dict[str, Any]], to: TextIO) -> None:
    """Prints the findings in the order of their lines. Each rule's remedy is printed once."""
    explained = set()
    for finding in sorted(findings, key=lambda finding: finding["line"] or 0):
        rule, severity = finding["rule"], finding["severity"]
        place = f"{file}:{finding['line']}" if finding["line"] else file
        label = typer.style(printable(f"{severity} {rule}"), fg=_COLOURS[severity], bold=True)
        typer.echo(f"{printable(place)}: {label}: {printable(finding['message'])}", to)
        # A hub of an earlier release takes no tables, so its findings lack these fields.
        cell = (finding.get(name) for name in ("row", "column", "column_letter"))
        if location := place_of(None, *cell) or finding["path"]:
            report = f" (report {finding['report_id']!r})" if finding["report_id"] else ""
            show(f"    at {location}{report}", to)
        if rule not in explained and rule in CATALOGUE:
            explained.add(rule)
            show(f"    help: {CATALOGUE[rule].remedy}", to)


def print_verdict(file: Path, result: dict[str, Any]) -> None:
    """Prints one line with the file's status, and its numbers of records and findings."""
    counts, total = result["counts"], result["findings_total"]
    records = f"{counts['accepted']:,} of {counts['records']:,} records accepted"
    if result["status"] == "ACTC":
        records = f"{_counted(counts['records'], 'record')} waiting for the set's other pages"
    hidden = total - len(result["findings"])
    findings = _counted(total, "finding")
    findings += f" ({hidden:,} not shown)" if hidden else ""
    submission = f", submission {result['id']}" if "id" in result and not result["dry_run"] else ""
    overtaking_id = result.get("overtaken_by")
    overtaken = f", but overtaken by submission {overtaking_id}" if overtaking_id else ""
    show(f"{file}: {result['status']}, {records}, {findings}{submission}{overtaken}")


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
