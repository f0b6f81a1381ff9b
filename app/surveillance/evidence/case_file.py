"""Puts together the files of an alert's evidence, and writes them as a signed zip."""

from collections.abc import Iterator

from app.access.scope import Caller
from app.hub import Hub
from app.intake.ledger.exports import about_pseudonyms
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.values import utc_day
from app.iso20022.write.compose import compose, now_text, report_header
from app.orderbook.events.selection import Selection
from app.orderbook.export import OrderBookExport
from app.surveillance.alerts.schemas import Alert
from app.surveillance.evidence.records import (
    EntityRecords,
    receipts_of,
    records_of,
    why_receipts_are_withheld,
)
from app.surveillance.evidence.summary import Contents, summary_page
from app.surveillance.scans.schemas import Scan
from app.web.responses.downloads import Download, file_name
from app.web.responses.file_formats import csv_file, zip_file


def evidence_zip(
    hub: Hub, caller: Caller, alert: Alert, scan: Scan, selections: list[Selection]
) -> Iterator[bytes]:
    """Returns the zip's chunks. It reads all the data first, so no error can cut the zip short.

    `selections` are those of the alert's entities, as its scan read them.
    """
    found = (records_of(alert, selection) for selection in selections)
    by_entity = [records for records in found if records.rows]
    contents = Contents()
    if alert.episodes_note:
        limit = "This zip has events only for the orders and trades that the alert keeps."
        contents.withheld.append(f"{alert.episodes_note} {limit}")
    files: list[Download] = []

    def add(name: str, chunks: Iterator[bytes], description: str) -> None:
        files.append(Download(name, chunks))
        contents.files[name] = description

    as_json = alert.model_dump_json(indent=1, by_alias=True).encode()
    add("alert.json", iter([as_json]), "The alert, as the API gives it.")
    table = csv_file(OrderBookExport.columns, (records.rows for records in by_entity))
    add("events.csv", table, "The events of the messages below, as one table.")
    for number, records in enumerate(by_entity, 1):
        entity, position = records.selection.entity, records.selection.position
        # The number keeps apart two entities whose names differ only in their punctuation.
        name = file_name("events", number, entity, extension="xml")
        description = f"{len(records.rows):,} events of {entity} at ledger position {position}"
        add(name, _message(records), f"{description}, as an auth.113 message.")
        contents.withheld += _limits_of(records.selection)
    with hub.engine.connect() as connection:
        for records in by_entity:
            entity = records.selection.entity
            if reason := why_receipts_are_withheld(caller, records.selection):
                contents.withheld.append(f"The receipts of {entity} are withheld. {reason}")
                continue
            receipts = receipts_of(connection, caller, records)
            for submission, receipt in receipts.items():
                description = f"The receipt of a file that brought some of {entity}'s events."
                add(f"receipt_{submission}.json", iter([receipt.encode()]), description)
            if lacking := len(records.submissions) - len(receipts):
                contents.withheld.append(
                    f"The hub has no receipt for {lacking} of {entity}'s files."
                )
    page = summary_page(hub, caller, alert, scan, contents)
    summary = Download("summary.html", iter([page.encode()]))
    return zip_file([summary, *files], hub.signer.sign_digests)


def _message(records: EntityRecords) -> Iterator[bytes]:
    """Writes one entity's events as an auth.113 message, each in the report that brought it."""
    first_day, last_day = (utc_day(records.places[end].time) for end in (0, -1))
    header = report_header(ORDER_BOOK, records.selection.entity, first_day, last_day)
    header["SubmissnDtTm"] = now_text()
    header["NbRcrds"] = str(len(records.rows))
    supplement = about_pseudonyms(records.selection.visibility.label)
    return compose(ORDER_BOOK, "xml", header, records.pieces, supplement=supplement)


def _limits_of(selection: Selection) -> list[str]:
    """Says how the events of this selection fall short of what the entity sent."""
    entity, visibility = selection.entity, selection.visibility
    limits = []
    if visibility.grants is not None:
        requests = ", ".join(grant.request for grant in visibility.grants)
        limits.append(
            f"Only those events of {entity} were read that these requests cover: {requests}."
        )
    if visibility.hides_persons:
        limits.append(
            f"In the events of {entity}, an id that starts with PSEU is a pseudonym. It stands "
            "for the id of a natural person, which this key may not see."
        )
    if visibility.renames_reports:
        limits.append(f"If a report id of {entity} may name a person, a pseudonym replaces it.")
    return limits
