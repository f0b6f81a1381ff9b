"""`mifir validate`, `convert`, `receipt verify` and `evidence verify`, which need no server.

They let a venue check or convert a file before sending it, and let anyone check a receipt: the
hub's signed statement of what it received and what it decided. The evidence for an alert is
checked in the same way.
"""

import hashlib
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from app.access.receipts import read_hub_keys, verify_receipt
from app.cli import table_options
from app.cli.common import (
    FAILED,
    REJECTED,
    Output,
    fail,
    file_argument,
    read_settings,
)
from app.cli.inputs import as_file, as_files, chunks_of
from app.cli.print_findings import print_findings, print_verdict
from app.cli.terminal import show, write_document
from app.processes import tune_for_records
from app.reference.csv_files import BadReferenceFile, read_reference_file
from app.reference.data import Market, Reference, packaged
from app.reference.updates import market_updates
from app.rules.catalogue import with_overrides
from app.surveillance.evidence.verification import verify_evidence

receipt_app = typer.Typer(help="Check a receipt, without a hub.", no_args_is_help=True)
evidence_app = typer.Typer(
    help="Check the evidence for an alert, without a hub.", no_args_is_help=True
)

_PublicKey = Annotated[
    Path,
    typer.Option(
        exists=True,
        help="Read the hub's public key from this file. It may be a PEM file, or the saved reply "
        "of GET /v1/public-key.",
    ),
]


def _reference(mic_list: Path | None) -> Reference:
    """Returns the packaged reference data, updated from ISO's list of markets if one is given."""
    if mic_list is None:
        return packaged()
    try:
        entries = read_reference_file(mic_list.read_bytes())
        listed = [entry for entry in entries if isinstance(entry, Market)]
        if not listed:
            fail(f"{mic_list} lists instruments, where ISO's MIC list is expected.")
        loaded = {market.mic: market for market in market_updates(packaged(), listed)}
    except BadReferenceFile as error:
        fail(f"{mic_list}: {error}")
    return Reference({**packaged().markets, **loaded})


def validate(
    context: typer.Context,
    files: Annotated[list[Path], file_argument("Check these messages or tables.")],
    output: Output = "text",
    mic_list: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            help="Use this copy of ISO's list of markets (MICs), if it is newer than the list "
            "that comes with mifir.",
        ),
    ] = None,
    entity: table_options.Entity = None,
    report_id: table_options.ReportId = None,
    first_day: table_options.FirstDay = None,
    last_day: table_options.LastDay = None,
    decimal: table_options.Decimal = None,
    date_order: table_options.Order = None,
    encoding: table_options.Encoding = None,
    sheet: table_options.Sheet = None,
    mapping: table_options.MappingFile = None,
) -> None:
    """Check files without a hub.

    The command runs every rule, except those that depend on your key or on data that the hub has
    stored. It exits with 1 if it finds an error.
    """
    from app.intake.offline import check_file

    settings, reference = read_settings(), _reference(mic_list)
    rules = with_overrides(settings.rule_severities)
    options = table_options.read_table_options(context)
    tune_for_records()
    has_errors = False
    readable = context.with_resource(as_files(files))
    options_by_file = table_options.options_for(readable, options, settings.limits)
    for path, source, file_options in zip(files, readable, options_by_file, strict=True):
        outcome = check_file(
            chunks_of(source),
            reference,
            rules,
            settings.limits,
            settings.judge_processes,
            file_options,
        )
        findings, accepted = outcome.findings, outcome.accepted
        result: dict[str, Any] = {
            "file": str(path),
            "status": findings.status(accepted),
            "message_type": outcome.message_type,
            "entity": outcome.heading.entity,
            "counts": {
                "records": outcome.records,
                "accepted": accepted,
                "rejected": outcome.records - accepted,
            },
            "findings": [asdict(finding) for finding in findings.in_order()],
            "findings_total": findings.counts.total(),
        }
        if output == "json":
            print(json.dumps(result))
        else:
            print_findings(path, result["findings"], sys.stdout)
            print_verdict(path, result)
        has_errors |= bool(findings.errors)
    raise typer.Exit(REJECTED if has_errors else 0)


def convert(
    context: typer.Context,
    file: Annotated[Path, file_argument("Convert this message or table.")],
    to: Annotated[Literal["xml", "json"], typer.Option(help="Convert the file to this format.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", dir_okay=False, help="Write to this file instead of standard output."
        ),
    ] = None,
    entity: table_options.Entity = None,
    report_id: table_options.ReportId = None,
    first_day: table_options.FirstDay = None,
    last_day: table_options.Until = None,
    decimal: table_options.Decimal = None,
    date_order: table_options.Order = None,
    encoding: table_options.Encoding = None,
    sheet: table_options.Sheet = None,
    mapping: table_options.MappingFile = None,
) -> None:
    """Convert a message or a table to XML or JSON.

    The file must be valid under its message's schema. The command changes no value.
    """
    from app.intake.offline import Conversion

    options = table_options.read_table_options(context)
    source = context.with_resource(as_file(file))
    if output and output.exists() and output.samefile(source):
        fail("--output must not be the file that is being read")
    conversion = Conversion(lambda: chunks_of(source), read_settings().limits, options)
    print_findings(
        file, [asdict(finding) for finding in conversion.findings.in_order()], sys.stderr
    )
    if conversion.findings.errors:
        fail(f"{file} was not converted", REJECTED)
    try:
        if output:
            with output.open("wb") as target:
                target.writelines(conversion.write(to))
        else:
            write_document(conversion.write(to))
    except OSError as error:
        fail(f"cannot write {output or 'the output'}: {error.strerror}", FAILED)


def _hub_keys(file: Path) -> list[Ed25519PublicKey]:
    try:
        return read_hub_keys(file.read_text(errors="replace"))
    except (ValueError, IsADirectoryError):
        fail(f"{file} contains no Ed25519 public key")


@receipt_app.command("verify")
def verify(
    receipt: Annotated[Path, file_argument("Check the receipt in this file.")],
    public_key: _PublicKey,
    original: Annotated[
        Path | None, typer.Option(exists=True, help="Also check that the receipt is for this file.")
    ] = None,
) -> None:
    """Check that the hub signed exactly this receipt.

    The command exits with 1 if the receipt is not genuine, or is not for the --original file.
    """
    keys = _hub_keys(public_key)
    with as_file(receipt) as readable:
        content = readable.read_bytes()
    try:
        signed = verify_receipt(content, keys)
    except ValueError as error:
        fail(str(error), REJECTED)
    if original:
        with original.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != signed.sha256:
                fail(f"The receipt is genuine, but is not for {original}.", REJECTED)
    sent = f"key {signed.sender} sent {signed.sha256} at {signed.received_at}"
    show(f"The receipt is genuine: {sent}, and the verdict was {signed.status}.")


@evidence_app.command("verify")
def check_evidence(
    evidence: Annotated[Path, file_argument("Check the evidence in this zip file.")],
    public_key: _PublicKey,
) -> None:
    """Check that the hub signed exactly the files in a zip.

    The command exits with 1 if a file was changed, added or removed.
    """
    keys = _hub_keys(public_key)
    with as_file(evidence) as readable, readable.open("rb") as file:
        try:
            signed = verify_evidence(file, keys)
        except ValueError as error:
            fail(str(error), REJECTED)
    show(
        f"The evidence is genuine: the hub's key {signed.hub_key} signed its {signed.files} files."
    )
