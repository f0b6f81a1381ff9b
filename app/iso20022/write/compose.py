"""Assembles whole messages from headers, reports and records that are already valid.

The caller gives `compose` a stream of pieces, and gets the message as a stream of chunks, so an
export of any size needs little memory. The other functions make the headers.
"""

import uuid
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import orjson

from app.iso20022.definitions import ENVELOPE_HEADER, Definition, child
from app.iso20022.write.writer import AppHeader, Syntax, Written, new_writer

Json = dict[str, Any]
CHUNK_BYTES = 256 * 1024


class New(NamedTuple):
    """Starts a report. The batches of records that follow belong to it."""

    report_id: str | None


class Cancel(NamedTuple):
    """Stands for a report that cancels the earlier report with this id."""

    report_id: str


# Records come as a list of their JSON forms, or already written in the message's syntax.
Piece = New | Cancel | list[bytes] | Written


def utc_text(moment: datetime) -> str:
    """Writes a moment as an `ISODateTime` in UTC, with microseconds."""
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z"


def now_text() -> str:
    return utc_text(datetime.now(UTC))


def entity_element(entity: str) -> Json:
    """Returns the content of `RptgNtty`, the element that says who reports.

    The entity is a venue (`XETR`), an authority (`NCA:DE`), or a data reporting service (`APPA:id`
    or `CTPS:id`).
    """
    kind, colon, name = entity.partition(":")
    if not colon:
        return {"MktIdCd": entity}
    return {"NtlCmptntAuthrty": name} if kind == "NCA" else {"Othr": {"Id": name, "Tp": kind}}


def report_header(definition: Definition, entity: str, first: date, last: date) -> Json:
    """Returns the content of `RptHdr` for an entity, and the days from `first` to `last`."""
    period = child(child(definition.root, "RptHdr"), "RptgPrd")
    # auth.040 calls the range FrDtToDt, and the others FrToDt.
    range_tag = "FrDtToDt" if period.type_name == "Period4Choice" else "FrToDt"
    days = {"FrDt": first.isoformat(), "ToDt": last.isoformat()}
    return {
        "RptgNtty": entity_element(entity),
        "RptgPrd": {"Dt": days["FrDt"]} if first == last else {range_tag: days},
    }


def app_header(definition: Definition, sender: str, recipient: str) -> AppHeader:
    """Makes an `AppHdr` with a new message id and the current time.

    The names of the sender and the recipient are cut to the 35 characters that the schema allows.
    """

    def party(name: str) -> Json:
        return {"OrgId": {"Id": {"OrgId": {"Othr": [{"Id": name[:35]}]}}}}

    header = {
        "Fr": party(sender),
        "To": party(recipient),
        "BizMsgIdr": uuid.uuid4().hex,
        "MsgDefIdr": definition.identifier,
        "CreDt": now_text(),
    }
    return ENVELOPE_HEADER, orjson.dumps(header)


def compose(
    definition: Definition,
    syntax: Syntax,
    header: Json | None,
    pieces: Iterable[Piece],
    envelope: AppHeader | None = None,
    supplement: Json | None = None,
) -> Iterator[bytes]:
    """Yields a whole message, in chunks.

    `header` is the content of `RptHdr`, and `supplement` is the content of one `SplmtryData`.
    `envelope` is the business application header (`AppHdr`). If it is given, the document is put in
    an envelope together with it. The closing tags come last, so a cut-off copy is never valid.
    """
    writer = new_writer(syntax, definition)
    # The spine is the chain of nested elements from `Document` down to a record. In an order book
    # it is Document, OrdrBookRpt, OrdrRpt, New and Ordr, so `report_spine` is OrdrRpt and New.
    document, root, *report_spine, record = definition.spine
    chunk = bytearray(writer.begin(envelope) + writer.open(document) + writer.open(root))
    if header is not None:
        # `units` writes whole elements, given the JSON form of each.
        chunk += writer.units(child(root, "RptHdr"), [orjson.dumps(header)])
    in_report = False
    for piece in pieces:
        if isinstance(piece, list):
            chunk += writer.units(record, piece)
        elif isinstance(piece, Written):
            # These records are already written. `around` gives the punctuation that they need.
            before, after = writer.around(record)
            if len(piece.data) >= CHUNK_BYTES:
                yield b"".join([chunk, before, piece.data, after])
                chunk.clear()
            else:
                chunk += b"".join([before, piece.data, after])
        else:
            report_tag, new_tag = report_spine
            if in_report:
                chunk += writer.close(new_tag) + writer.close(report_tag)
            chunk += writer.open(report_tag)
            in_report = isinstance(piece, New)
            if not in_report:
                cancellation = orjson.dumps({"RptId": piece.report_id})
                chunk += writer.units(child(report_tag, "Cxl"), [cancellation]) + writer.close(
                    report_tag
                )
            else:
                chunk += writer.open(new_tag)
                if piece.report_id is not None:
                    chunk += writer.units(child(new_tag, "RptId"), [orjson.dumps(piece.report_id)])
        if len(chunk) >= CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    for element in reversed(report_spine if in_report else []):
        chunk += writer.close(element)
    if supplement:
        chunk += writer.units(child(root, "SplmtryData"), [orjson.dumps(supplement)])
    yield bytes(chunk + writer.close(root) + writer.close(document) + writer.end())
