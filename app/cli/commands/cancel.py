"""`mifir cancel`, which cancels order-book reports by their ids.

It writes an auth.113 message with a cancellation (`Cxl`) for each report, and submits that like any
file. The message is written here, and not by the hub, so that a key which must sign its submissions
can sign it.
"""

import json
import re
from datetime import UTC, date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from app import patterns
from app.cli.client.api import DEFAULT_URL, Api, Key, Retries, Url
from app.cli.client.resume_notes import FileNote, Journal
from app.cli.client.submit_run import (
    DryRun,
    PrivateKey,
    Run,
    exit_with,
    keys_for,
    print_result,
    signer_from,
)
from app.cli.client.upload import Uploader, sha256_of
from app.cli.common import REJECTED, Output, fail
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.write.compose import Cancel, compose, report_header
from app.rules.engine.rejections import LONGEST_ID, is_report_id

_FILE = Path("cancellation.xml")
_REPORTS = "/v1/order-book/reports"


def cancel(
    report_ids: Annotated[
        list[str],
        typer.Argument(metavar="REPORT_ID...", help="Cancel the reports with these ids (RptId)."),
    ],
    key: Key,
    url: Url = DEFAULT_URL,
    entity: Annotated[
        str | None,
        typer.Option(
            help="Name the entity that owns the reports. You need this only if several of your "
            "entities have reports with these ids."
        ),
    ] = None,
    dry_run: DryRun = False,
    private_key: PrivateKey = None,
    retries: Retries = 6,
    output: Output = "text",
    idempotency_key: Annotated[
        str | None,
        typer.Option(
            help="Give this cancellation a name of your choice. If you repeat the command with "
            "the same name and reports, the hub cancels them only once."
        ),
    ] = None,
) -> None:
    """Cancel order book reports by their ids.

    The command sends one message for all the reports. It exits with 1 if any of them was not
    active. If the command is interrupted, run it again: nothing is submitted twice.
    """
    report_ids = list(dict.fromkeys(report_ids))
    _check_names(report_ids, entity)
    api = Api(url, key, retries)
    uploader = Uploader(api, signer_from(private_key), dry_run=dry_run)
    (request_key,) = keys_for(idempotency_key, 1)
    versions = _versions(api, report_ids, entity)
    entity = entity or _entity_of(versions, report_ids)
    day = _first_day(versions)
    header = report_header(ORDER_BOOK, entity, day, day)
    with TemporaryDirectory() as folder:
        path = folder / _FILE
        path.write_bytes(b"".join(compose(ORDER_BOOK, "xml", header, map(Cancel, report_ids))))
        entry = FileNote(sha256=sha256_of(path), idempotency_key=request_key)
        if dry_run:
            result = uploader.send(path, entry)
            print_result(_FILE, result, output)
            exit_with([result])
        sender = json.dumps([key.strip(), "cancel"])
        journal = Journal(sender, [entry], keys_were_given=idempotency_key is not None)
        results = Run(uploader, [path], journal, output, shown_as=lambda _: _FILE).finish()
    # The verdict may be that of an earlier run, and the report may have been sent again since.
    if journal.resumes or (idempotency_key and results[0]["status"] != "RJCT"):
        for report in _versions(api, report_ids, entity, status="active"):
            again = f"report {report['report_id']!r} was sent again after this cancellation"
            how = "use a new --idempotency-key" if idempotency_key else "run this command again"
            fail(f"{again}, and is active; to cancel it, {how}", REJECTED)
    exit_with(results)


def _check_names(report_ids: list[str], entity: str | None) -> None:
    """Ends the command if the entity or a report id is malformed."""
    if entity is not None and not re.fullmatch(patterns.ENTITY, entity):
        fail(
            f"{entity!r} is not a valid entity: give a MIC in capitals, NCA:CC, APPA:id or CTPS:id"
        )
    for name in report_ids:
        if not is_report_id(name):
            fail(f"{name!r} is not a valid report id: give 1 to {LONGEST_ID} characters of text")


def _versions(api: Api, report_ids: list[str], entity: str | None, **filters: str) -> list[Any]:
    """Returns the versions of these reports that the hub holds and that match the filters.

    A report id has several versions if it was cancelled and then sent again.
    """
    filters |= {"entity": entity} if entity else {}
    return [
        version for name in report_ids for version in api.items(_REPORTS, report_id=name, **filters)
    ]


def _entity_of(versions: list[Any], report_ids: list[str]) -> str:
    """Returns the one entity that has these reports. Ends the command if there is not just one.

    Cancelled versions count too. Otherwise a second run of the same command could cancel another
    entity's report that has the same id.
    """
    entities: list[str] = sorted({version["entity"] for version in versions})
    if not entities:
        fail(
            f"this key can find no report with the id {' or '.join(map(repr, report_ids))}",
            REJECTED,
        )
    if len(entities) > 1:
        fail(f"{' and '.join(entities)} have reports with these ids; choose one with --entity")
    return entities[0]


def _first_day(versions: list[Any]) -> date:
    """Returns the day for the message's header: that of the oldest version's first event.

    The entity's MIC was active on that day. Later versions do not change the day, so a repeated
    command writes the same bytes, and is recognised as a repeat.
    """
    if not versions:
        return datetime.now(UTC).date()
    first = min(versions, key=lambda version: version["position"])
    return date.fromisoformat(first["first_event_at"][:10])
