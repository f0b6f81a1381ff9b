"""The common part of exporting order books and daily totals: options, formats, pages and audit.

A download can take minutes, while new data keeps arriving. So an export is pinned to one position
of the entity's ledger (see `positions`), and reads the data as of that position in short queries.
It is consistent without holding a transaction open. Only a purge can change what it reads, so it
checks for one before it starts and again before its last chunk.
"""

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

# Describes status 410, for the `responses` of an export's route.
GONE: dict[int | str, dict[str, Any]] = {
    410: problems(409)[409]
    | {"description": "The answer cannot be whole, because of a purge or a change of requests."}
}
_ABOUT_PSEUDONYMS = (
    '<Pseudonyms xmlns="urn:mifir-hub:export">An identifier of 20 characters that starts with '
    "PSEU stands for that of a natural person.</Pseudonyms>"
)


def about_pseudonyms(label: str | None) -> Json | None:
    """Returns the `SplmtryData` by which a message says that it holds pseudonyms, if it does."""
    return {"PlcAndNm": label, "Envlp": _ABOUT_PSEUDONYMS} if label else None


class ExportOptions(NamedTuple):
    """The query parameters of an export. An instant in `as_of` has been turned into a position."""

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
    envelope: Annotated[
        bool, Query(description="If false, the message has no ISO 20022 header and no wrapper.")
    ] = True,
    page_size: Annotated[
        int,
        Query(
            ge=1,
            le=100_000_000,
            description="The most records in one page. CSV and Parquet are not divided into pages.",
        ),
    ] = 250_000,
    as_of: AsOf = None,
    since: Annotated[
        int | None,
        Query(
            ge=0, lt=10**18, description="Gives only what has changed after this ledger position."
        ),
    ] = None,
    cursor: Annotated[
        str | None,
        Query(
            description="This is part of the next page's address, which is in the reply's header "
            "`Link`."
        ),
    ] = None,
) -> ExportOptions:
    position: int | None
    if as_of and not as_of.isdigit():
        # Finding an instant's position may have to wait for a change to commit. So it is done
        # here, before the export occupies a thread or a connection.
        look_up = partial(_position_at, hub, caller.one_entity(entity, or_granted=True), as_of)
        position = await submitting.when_free(
            request.app.state.slot_pools.verdicts, caller, look_up
        )
    else:
        position = int(as_of) if as_of else None
    return ExportOptions(entity, format, envelope, page_size, position, since, cursor)


Exporting = Annotated[ExportOptions, Depends(_options)]


class ExportPage(NamedTuple):
    """One ISO 20022 message of an export, with the cursor of the next if there is one."""

    number: int
    header: Json
    pieces: Iterator[Piece]
    next_cursor: str | None


class LedgerExport(ABC):
    """One request for an export. A domain's subclass supplies the data, in `page` and `rows`."""

    definition: ClassVar[Definition]
    file_type: ClassVar[str]
    columns: ClassVar[Sequence[Column]]
    # Whether an export of changes lists what was withdrawn.
    has_cancellations: ClassVar[bool] = False
    # Whether the export can limit itself to what an authority's requests grant. Only then may it
    # be of an entity that the caller can read through requests alone.
    keeps_to_grants: ClassVar[bool] = False
    # The label for the file, if persons' identifiers in it are replaced by pseudonyms.
    pseudonymisation: str | None = None
    # The grants that the export is limited to. It is None if the caller may read the whole entity.
    grants: tuple[Grant, ...] | None = None
    # The one report that the export is limited to, if a purge of other reports cannot affect it.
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
        """Raises 410 if a purge has removed part of what this export should hold.

        An export of the present holds whatever is kept, so it passes while its position is the
        latest.
        """
        with self.hub.engine.connect() as connection:
            is_of_the_present = self.options.as_of is None and self.options.since is None
            if is_of_the_present and positions.current(connection, self.entity) == self.position:
                return
            scope = purged.ExportScope(
                self.entity,
                self.definition.identifier,
                self.has_cancellations,
                self.position,
                self.options.since,
                *self.period,
                self.report_id,
                None if self.grants is None else tuple((g.start, g.end) for g in self.grants),
            )
            may_name_reports = self.caller.may_read(self.entity) and not self.pseudonymisation
            purged.require_whole(connection, scope, may_name_reports=may_name_reports)

    @abstractmethod
    def page(self, cursor: str | None) -> ExportPage | None:
        """Returns the page at the cursor, or the first if that is None. None if it has no data."""

    @abstractmethod
    def rows(self) -> Rows:
        """Yields the data as batches of rows for `columns`. No batch is empty."""

    def respond(self, request: Request, **filters: Any) -> Response:
        """Adds an audit entry that names the `filters`, and returns the streaming response."""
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
        """Returns the file in the requested format, or None if there is nothing to export."""
        format = self.options.format
        if write := file_formats.TABLE_WRITERS.get(format):
            batches = iter(self.rows())
            first = next(batches, None)
            if not first:
                return None
            chunks = write(self.columns, chain([first], batches))
            return Download(self._name(self._extent, format), chunks)
        page = self.page(self.options.cursor)
        if page and format == "zip":
            extent = self._extent if page.number == 1 else f"from-{page.number:05}"
            chunks = file_formats.zip_file(self._pages_from(page))
            return Download(self._name(extent, format), chunks)
        return page and self._message(page)

    @property
    def _extent(self) -> str:
        """Returns the word by which the name of a file without pages says what it holds."""
        if self.is_filtered:
            return "filtered"
        return "changes" if self.options.since else "all"

    def _pages_from(self, page: ExportPage | None) -> Iterator[Download]:
        """Yields this page and each later one as a file, for a zip."""
        while page:
            yield self._message(page)
            page = self.page(page.next_cursor) if page.next_cursor else None

    def _message(self, page: ExportPage) -> Download:
        """Returns a page as an XML or JSON file."""
        recipient = downloads.party_name(self.caller)
        envelope = app_header(self.definition, self.hub.settings.hub_name, recipient)
        chunks = compose(
            self.definition,
            self.syntax,
            page.header,
            page.pieces,
            envelope if self.options.envelope else None,
            about_pseudonyms(self.pseudonymisation),
        )
        return Download(self._name(f"{page.number:05}", self.syntax), chunks, page.next_cursor)

    def _name(self, part: str, extension: str) -> str:
        """Returns a file name made of the sender, type, recipient, ledger position and `part`."""
        recipient = downloads.party_name(self.caller)
        if self.pseudonymisation:
            part += "-" + self.pseudonymisation.lower().replace(" ", "-")
        parts = (self.sender, self.file_type, recipient, f"{self.position:06}", part)
        return downloads.file_name(*parts, extension=extension)
