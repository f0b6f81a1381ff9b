"""The routes under /v1/submissions: send a file, and read its verdict, findings and evidence."""

import uuid
from collections.abc import Iterator
from contextlib import closing
from dataclasses import fields
from pathlib import PurePath
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import Query, Request, Response
from fastapi.responses import JSONResponse

from app import patterns
from app.access import audit
from app.access.receipts import Receipt
from app.access.scope import Caller
from app.hub import Hub
from app.intake import queries, schemas
from app.intake.api import excerpts, submitting
from app.intake.api.advice import status_advice
from app.intake.api.body import (
    LONGEST_PAGE_SET_NAME,
    SubmitOptions,
    TableParameters,
    checked_signature,
    read_body,
    refuse_for_a_message,
    with_form_fields,
)
from app.intake.api.fast_route import SubmitRoute
from app.intake.mappings.saved import options_to_store
from app.intake.originals import Upload, read_original
from app.intake.processing.receive import IncomingUpload
from app.intake.schemas import Excerpt, ExcerptLine, RequestSignature
from app.intake.submission import Submission
from app.intake.tables import OFF_THE_TAPE, ON_THE_TAPE, WITH_ERRORS, findings, submissions
from app.iso20022.definitions import STATUS_ADVICE
from app.iso20022.write.compose import app_header
from app.iso20022.write.writer import Syntax
from app.problems import Problem, not_found
from app.rules.catalogue import Severity
from app.rules.findings import Finding, Status
from app.tabular.options import ABOUT
from app.web.requests.bodies import BINARY, FILE_BODY
from app.web.requests.dependencies import Reader, TheHub, guarded_router
from app.web.requests.parameters import During, Entity, Text
from app.web.responses import downloads, file_formats
from app.web.responses.downloads import Download
from app.web.responses.errors import problems
from app.web.responses.file_formats import Column
from app.web.responses.paging import Listing, Page, Paged, matching, page_of
from app.web.responses.spooling import spooled

router = guarded_router("/v1/submissions", "Submissions")

_ABOUT_REPLACE = (
    "If true, each report in an order book replaces the active report that "
    "has the same RptId. If the new report is rejected, the old one stays "
    "active. Give this with every page of a set. Daily totals do not need it, "
    "and a tape message is rejected with it."
)
_FORM = {
    "title": "SubmissionForm",
    "type": "object",
    "properties": {"file": BINARY, "mapping": {"type": "string", "description": ABOUT["mapping"]}},
}
_REQUEST_BODY = {
    "required": True,
    "description": "The file: a message in XML or JSON, or a table in CSV, xlsx or Parquet. It may "
    "be compressed with gzip or zip. The hub recognises the format by the content, so the media "
    "type does not matter. If you send a form, it may also contain the parameters.",
    "content": {
        # The OpenAPI document fills in the message types.
        "application/json": {},
        "application/octet-stream": {"schema": BINARY},
        "multipart/form-data": {"schema": _FORM | {"required": ["file"]}},
    },
}
_FILE_BODY = FILE_BODY | {
    "description": "A message as XML or JSON, or a table; plain, gzipped or zipped."
}
# A downloaded original keeps only these suffixes. With .csv or .xlsx, a spreadsheet program would
# open it and run a stranger's formulas.
_MESSAGE_SUFFIXES = (".xml", ".json", ".gz", ".zip", ".parquet")
_FINDING_COLUMNS = [
    Column(f.name, "integer" if f.name in ("line", "row") else "text") for f in fields(Finding)
]


class SubmissionList(Page[schemas.Submission]):
    pass


class FindingList(Page[Finding]):
    pass


async def submit(
    request: Request,
    caller: Reader,
    options: submitting.Submitting,
    table: TableParameters,
    page_set: Annotated[
        str | None,
        Query(
            min_length=1,
            max_length=LONGEST_PAGE_SET_NAME,
            description="Only for a file that is one page of a larger order book. If you "
            "send several such books at once, give all the pages of each the same name.",
        ),
    ] = None,
    replace: Annotated[bool, Query(description=_ABOUT_REPLACE)] = False,
) -> Response:
    """Sends a file to the hub, and returns the verdict.

    Send the file as the request's body. It may be an ISO 20022 message in XML or JSON, or a table.
    Usually you need no parameter. If you send the header `Content-Digest`, the hub verifies it.
    """
    hub: Hub = request.app.state.hub
    signed_parameters = ["replace"] if replace else []
    signature = checked_signature(request, caller, *signed_parameters)
    with closing(Upload()) as upload:
        form = await read_body(
            request, upload, hub.settings.max_upload_bytes, signed=bool(signature)
        )
        query = SubmitOptions(dry_run=options.dry_run, page_set=page_set, replace=replace)
        chosen = with_form_fields(request, query, form)
        table = with_form_fields(request, table, form)
        refuse_for_a_message(table, upload)
        incoming = IncomingUpload(
            upload, page_set_name=chosen.page_set, request_signature=signature
        )
        incoming.table_options, incoming.replace = table.given() or None, chosen.replace
        if table.mapping_name:
            retry_key = None if chosen.dry_run else options.idempotency_key
            incoming.table_options = await to_thread.run_sync(
                options_to_store, hub, caller, table, retry_key
            )
        return await submitting.receive_and_reply(
            request, caller, incoming, options._replace(dry_run=chosen.dry_run)
        )


router.add_api_route(
    "",
    submit,
    methods=["POST"],
    status_code=201,
    response_model=schemas.Submission,
    responses=submitting.RESPONSES,
    openapi_extra={"requestBody": _REQUEST_BODY},
    route_class_override=SubmitRoute,
)
# Some client generators use an operation's first media type for every body, which spoils a file.
# They can use this copy of the route, which has only one.
router.add_api_route(
    "/file",
    submit,
    name="submit_file",
    description="Sends a file as it is. It does the same as `submit`, but suits generated clients.",
    methods=["POST"],
    status_code=201,
    response_model=schemas.Submission,
    responses=submitting.RESPONSES,
    openapi_extra={"requestBody": _FILE_BODY},
    route_class_override=SubmitRoute,
)


@router.get("", response_model=SubmissionList)
def list_submissions(
    hub: TheHub,
    caller: Reader,
    paging: Paged,
    period: During,
    entity: Entity = None,
    status: Status | None = None,
    message_type: Text = None,
    tape: Annotated[
        bool | None,
        Query(description="True lists only messages for the tape. False lists all other files."),
    ] = None,
    with_errors: Annotated[
        bool, Query(description="True lists only submissions with the status RJCT, PART or CRPT.")
    ] = False,
) -> Listing[schemas.Submission]:
    """Lists the submissions that your key may see, with the newest first."""
    conditions = matching(submissions, entity=entity, status=status, message_type=message_type)
    conditions += period.holds_time(submissions.c.received_at)
    query = queries.visible_submissions(caller).where(*conditions)
    if tape is not None:
        query = query.where(ON_THE_TAPE if tape else OFF_THE_TAPE)
    if with_errors:
        query = query.where(WITH_ERRORS)
    with hub.engine.connect() as connection:
        return page_of(
            connection,
            query,
            [submissions.c.number],
            paging,
            lambda row: schemas.Submission.of(row, [], row.rule_counts),
            descending=True,
        )


@router.get("/{id}")
def get_submission(hub: TheHub, caller: Reader, id: uuid.UUID) -> schemas.Submission:
    """Returns a submission's status, the progress of its check, and its first findings."""
    with hub.engine.connect() as connection:
        return queries.read_submission(connection, caller, id)


@router.get(
    "/{id}/findings",
    response_model=FindingList,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def list_findings(
    hub: TheHub,
    caller: Reader,
    id: uuid.UUID,
    paging: Paged,
    rule: Text = None,
    severity: Severity | None = None,
    format: Annotated[
        Literal["json", "csv"], Query(description="With `csv`, you get all the rows in one file.")
    ] = "json",
) -> Listing[Finding] | Response:
    """Lists a submission's findings, with the errors first, and then in the order of their lines.

    The hub keeps the first 1,000 findings of each rule. Beyond those, it keeps the first error of
    each rejected report or record.
    """
    with hub.engine.connect() as connection:
        query = queries.findings_of(queries.find_submission(connection, caller, id))
        query = query.where(*matching(findings, rule=rule, severity=severity))
        if format == "json":
            return page_of(connection, query, [findings.c.number], paging, queries.as_finding)
        in_order = query.order_by(findings.c.number).execution_options(yield_per=2000)
        # The last column is the finding's number, which is only for ordering.
        batches = ([row[:-1] for row in rows] for rows in connection.execute(in_order).partitions())
        table = spooled(file_formats.csv_file(_FINDING_COLUMNS, batches))
    return downloads.attachment(Download(f"{id}-findings.csv", table))


@router.get(
    "/{id}/advice",
    response_class=Response,
    responses=downloads.file_responses(["xml"], STATUS_ADVICE),
)
def get_advice(
    hub: TheHub, caller: Reader, id: uuid.UUID, format: Syntax = "xml", envelope: bool = True
) -> Response:
    """Returns the verdict as an ISO 20022 status advice (auth.031)."""
    with hub.engine.connect() as connection:
        row = queries.find_submission(connection, caller, id)
        header = app_header(STATUS_ADVICE, hub.settings.hub_name, row.entity or row.key_id)
        advice = spooled(status_advice(connection, row, format, header if envelope else None))
    return downloads.attachment(Download(f"{id}-advice.{format}", advice))


def _original(
    hub: Hub, caller: Caller, submission_id: uuid.UUID, action: str
) -> tuple[Submission, Iterator[bytes]]:
    """Returns a submission that the caller may see, and its bytes, and audits the `action`.

    An authority is refused another sender's file until that file has a final status.
    """
    with hub.engine.begin() as connection:
        row = queries.find_submission(connection, caller, submission_id)
        is_another_senders = caller.role == "authority" and row.key_id != caller.key_id
        if is_another_senders and row.status in ("RCVD", "ACTC"):
            detail = "The submission has no final status yet, and may be half of a book."
            raise Problem(409, "not_final", detail)
        submission = Submission.load(hub, connection, row.number)
        audit.record(connection, caller.key_id, action, str(submission_id), entity=row.entity)
    return submission, read_original(hub.engine.connect, submission)


@router.get(
    "/{id}/original",
    response_class=Response,
    responses=downloads.file_responses([]) | problems(409),
)
def get_original(hub: TheHub, caller: Reader, id: uuid.UUID) -> Response:
    """Returns the file exactly as it was sent."""
    submission, chunks = _original(hub, caller, id, "download.original")
    # A stranger's name for the file must not decide which program opens it.
    suffix = PurePath(submission.file_name or "").suffix.lower()
    name = f"{id}{suffix if suffix in _MESSAGE_SUFFIXES else '.bin'}"
    return downloads.attachment(
        Download(name, chunks), {"Content-Length": str(submission.size)}, "bin"
    )


@router.get("/{id}/excerpt", responses=problems(409))
def get_excerpt(
    hub: TheHub,
    caller: Reader,
    id: uuid.UUID,
    lines: Annotated[str, Query(pattern=patterns.LINES, examples=["4,17"])],
) -> Excerpt:
    """Returns some lines of the submitted file as text, to show beside its findings."""
    submission, chunks = _original(hub, caller, id, "read.excerpt")
    numbers, limits = set(map(int, lines.split(","))), hub.settings.limits
    texts = excerpts.lines_of(chunks, submission.options_as_checked, limits, numbers)
    return Excerpt(lines=[ExcerptLine(line=line, text=text) for line, text in texts.items()])


@router.get("/{id}/table-options", responses=problems(409))
def get_table_options(hub: TheHub, caller: Reader, id: uuid.UUID) -> dict[str, str]:
    """Returns the parameters and the mapping that a table was sent with."""
    submission, _ = _original(hub, caller, id, "read.table_options")
    return submission.table_options or {}


@router.get("/{id}/receipt", response_model=Receipt)
def get_receipt(hub: TheHub, caller: Reader, id: uuid.UUID) -> Response:
    """Returns the receipt that the hub signed when the submission last changed its status."""
    with hub.engine.connect() as connection:
        receipt = queries.find_submission(connection, caller, id).receipt
    return Response(receipt, media_type=JSONResponse.media_type)


@router.get("/{id}/signature")
def get_signature(hub: TheHub, caller: Reader, id: uuid.UUID) -> RequestSignature:
    """Returns the sender's own signature, if the submission was signed."""
    with hub.engine.connect() as connection:
        signature = queries.find_submission(connection, caller, id).request_signature
    if signature is None:
        raise not_found("signature")
    return RequestSignature(**signature)
