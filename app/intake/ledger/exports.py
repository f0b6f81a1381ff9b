"""What the exports of both ledgers share: options, pinning, paging and the audit entry."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Annotated, Any, ClassVar, NamedTuple

from fastapi import Depends, Query, Request, Response

from app.access import audit
from app.access.grants import Grant, while_in_force
from app.access.scope import Caller
from app.hub import Hub
from app.intake.api import submitting
from app.intake.ledger import positions, purged
from app.iso20022 import values
from app.iso20022.definitions import Definition
from app.iso20022.write.compose import Json, Piece, app_header, compose
from app.iso20022.write.writer import Syntax
from app.problems import bad_parameter
from app.web.requests.dependencies import AnyReader, TheHub
from app.web.requests.parameters import AsOf, Entity, Period
from app.web.responses import downloads, file_formats
from app.web.responses.downloads import Download, Format
from app.web.responses.errors import problems
from app.web.responses.file_formats import Column, Rows

# For a route's `responses`.
GONE: dict[int | str, dict[str, Any]] = {
    410: problems(409)[409]
    | {"description": "The answer cannot be whole, because of a purge or a change of requests."}
}
_ABOUT_PSEUDONYMS = (
    '<Pseudonyms xmlns="urn:mifir-hub:export">An identifier of 20 characters that starts with '
    "PSEU stands for that of a natural person.</Pseudonyms>"
)


class ExportOptions(NamedTuple):
    entity: str | None
    format: Format
    envelope: bool
    page_size: int
    as_of: int | None
    since: int | None
    cursor: str | None


def _position_at(hub: Hub, entity: str, instant: str) -> int:
    with hub.engine.connect() as connection:
        return positions.at_time(connection, entity, values.to_datetime(values.instant(instant)))


async def _options(
    request: Request,
    hub: TheHub,
    caller: AnyReader,
    entity: Entity = None,
    format: Format = "xml",
    envelope: Annotated[bool, Query(description="Include the business header.")] = True,
    page_size: Annotated[
        int, Query(ge=1, le=100_000_000, description="Records a page; CSV and Parquet have one.")
    ] = 250_000,
    as_of: AsOf = None,
    since: Annotated[
        int | None, Query(ge=0, lt=10**18, description="Only the net change after this position.")
    ] = None,
    cursor: Annotated[str | None, Query(description="Set by the `Link` header.")] = None,
) -> ExportOptions:
    position: int | None
    if as_of and not as_of.isdigit():
        # Here, before the export has a thread or a connection, since it may wait out an apply.
        finding = partial(_position_at, hub, caller.one_entity(entity, or_granted=True), as_of)
        position = await submitting.when_free(request.app.state.shares.verdicts, caller, finding)
    else:
        position = int(as_of) if as_of else None
    return ExportOptions(entity, format, envelope, page_size, position, since, cursor)


Exporting = Annotated[ExportOptions, Depends(_options)]


class ExportPage(NamedTuple):
    number: int
    header: Json
    pieces: Iterator[Piece]
    next_cursor: str | None


class LedgerExport(ABC):
    """Reads in short queries at one pinned position, so no download holds a transaction open."""

    definition: ClassVar[Definition]
    file_type: ClassVar[str]
    columns: ClassVar[Sequence[Column]]
    has_cancellations: ClassVar[bool] = False
    # Whether it keeps to a caller's requests, and so may be of an entity that they alone cover.
    keeps_to_grants: ClassVar[bool] = False
    pseudonymisation: str | None = None
    # The requests that it keeps to. None if it is of the whole entity.
    grants: tuple[Grant, ...] | None = None
    # The one report that it is narrowed to, where a purge of the others does not concern it.
    report_id: str | None = None

    def __init__(
        self,
        hub: Hub,
        caller: Caller,
        options: ExportOptions,
        period: Period,
        *,
        is_filtered: bool,
    ) -> None:
        self.hub, self.caller, self.options = hub, caller, options
        self.period, self.is_filtered = period, is_filtered
        self.syntax: Syntax = "json" if options.format == "json" else "xml"
        self.entity = self.sender = caller.one_entity(
            options.entity, or_granted=self.keeps_to_grants
        )
        with hub.engine.connect() as connection:
            self.position = positions.resolve(connection, self.entity, options.as_of)
        if (options.since or 0) > self.position:
            raise bad_parameter("since", f"The ledger is only at position {self.position}.")

    def require_unpurged(self) -> None:
        """The present is whatever is kept; only a question about the past can have lost part."""
        with self.hub.engine.connect() as connection:
            is_plain = self.options.as_of is None and self.options.since is None
            if is_plain and positions.current(connection, self.entity) == self.position:
                return
            asked = purged.Question(
                self.entity,
                self.definition.identifier,
                self.has_cancellations,
                self.position,
                self.options.since,
                *self.period,
                self.report_id,
                None if self.grants is None else tuple((g.start, g.end) for g in self.grants),
            )
            naming = self.caller.may_read(self.entity) and not self.pseudonymisation
            purged.require_whole(connection, asked, naming=naming)

    @abstractmethod
    def page(self, cursor: str | None) -> ExportPage | None: ...

    @abstractmethod
    def rows(self) -> Rows:
        """Batches of rows for `columns`; no batch is empty."""

    def respond(self, request: Request, **filters: Any) -> Response:
        self.require_unpurged()
        download = self._download()
        if download is None:
            # A purge that has just ended may be why nothing was found.
            self.require_unpurged()
        with self.hub.engine.begin() as connection:
            facts = {"position": self.position, "file": download and download.name}
            facts |= {"since": self.options.since, "type": self.definition.identifier}
            action = downloads.audited_as(request, "download")
            audit.record(connection, self.caller.key_id, action, self.entity, **facts, **filters)
        if download:
            download.chunks = self._ending_only_if_whole(download.chunks)
        if download and self.grants:
            download.chunks = while_in_force(self.hub.engine, self.grants, download.chunks)
        return downloads.ledger_export(request, download, self.position)

    def _ending_only_if_whole(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Breaks the download off before its last chunk if a purge took part of it meanwhile."""
        held = next(chunks, b"")
        for chunk in chunks:
            yield held
            held = chunk
        self.require_unpurged()
        yield held

    def _download(self) -> Download | None:
        wanted = self.options.format
        if write := file_formats.TABLE_WRITERS.get(wanted):
            batches = iter(self.rows())
            first = next(batches, None)
            chunks = first and write(self.columns, chain([first], batches))
            return Download(self._name(self._extent, wanted), chunks) if chunks else None
        page = self.page(self.options.cursor)
        if page and wanted == "zip":
            extent = self._extent if page.number == 1 else f"from-{page.number:05}"
            chunks = file_formats.zip_file(self._pages_from(page))
            return Download(self._name(extent, wanted), chunks)
        return page and self._message(page)

    @property
    def _extent(self) -> str:
        """What the name of a file without pages says that it holds."""
        if self.is_filtered:
            return "filtered"
        return "changes" if self.options.since else "all"

    def _pages_from(self, page: ExportPage | None) -> Iterator[Download]:
        while page:
            yield self._message(page)
            page = self.page(page.next_cursor) if page.next_cursor else None

    def _message(self, page: ExportPage) -> Download:
        recipient = downloads.party_name(self.caller)
        envelope = app_header(self.definition, self.hub.settings.hub_name, recipient)
        label = self.pseudonymisation
        chunks = compose(
            self.definition,
            self.syntax,
            page.header,
            page.pieces,
            envelope if self.options.envelope else None,
            {"PlcAndNm": label, "Envlp": _ABOUT_PSEUDONYMS} if label else None,
        )
        return Download(self._name(f"{page.number:05}", self.syntax), chunks, page.next_cursor)

    def _name(self, part: str, extension: str) -> str:
        recipient = downloads.party_name(self.caller)
        if self.pseudonymisation:
            part += "-" + self.pseudonymisation.lower().replace(" ", "-")
        parts = (self.sender, self.file_type, recipient, f"{self.position:06}", part)
        return downloads.file_name(*parts, extension=extension)
