"""The routes under `/v1/tape`, which read the tape: lists, an export, a stream and statistics.

Any API key may read the outputs. Only the quality statistics depend on who asks. Data for the tape
does not come in here, but through `POST /v1/submissions`.
"""

from collections.abc import Callable, Coroutine, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import chain
from typing import Annotated, Any, Literal

import orjson
import sqlalchemy as sa
from anyio import to_thread
from fastapi import Depends, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.access import audit
from app.iso20022.values import instant
from app.iso20022.write.compose import app_header, compose
from app.problems import bad_parameter
from app.tape import current_state, quality, queries, schemas, tables
from app.tape.engine.inputs import Feed, Json
from app.tape.feed import formats
from app.tape.feed.stream import RETRY, Form, Start, Stream, Subscription
from app.tape.journal import replay, restores
from app.tape.journal.restores import Restore
from app.tape.queries import TapeFilter
from app.web.requests.dependencies import (
    AnyKey,
    AnyReader,
    KeyFirstRoute,
    TheHub,
    guarded_router,
    look_up,
)
from app.web.requests.parameters import (
    EMPTY_IS_NONE,
    Currency,
    During,
    Entity,
    Instant,
    Isin,
    Venue,
)
from app.web.responses import downloads, file_formats
from app.web.responses.errors import as_problem
from app.web.responses.paging import Listing, Page, Paged, matching, page_of

router = guarded_router("/v1/tape", "Tape")
ROUTERS = [router]

_EVENTS = "text/event-stream"
_SEQUENCE: dict[str, Any] = {"ge": 0, "lt": 10**18}
After = Annotated[int | None, Query(**_SEQUENCE, description="Start after this sequence number.")]


class EbboList(Page[schemas.Ebbo]):
    pass


class AuctionList(Page[schemas.Auction]):
    pass


class TradeList(Page[schemas.Trade]):
    pass


class InstrumentStatusList(Page[schemas.InstrumentStatus]):
    pass


class SystemStatusList(Page[schemas.SystemStatus]):
    pass


class HaltList(Page[schemas.Halt]):
    pass


class OutageList(Page[schemas.Outage]):
    pass


class QualityList(Page[schemas.Quality]):
    pass


async def _filter(
    period: During, isin: Isin = None, currency: Currency = None, venue: Venue = None
) -> TapeFilter:
    return TapeFilter(period, isin, currency, venue)


Filtered = Annotated[TapeFilter, Depends(_filter)]


def _json(page: Listing[Any]) -> Response:
    """Returns a page as JSON without validating it again. The route's model only documents it."""
    return Response(orjson.dumps(page), media_type="application/json")


@router.get("/ebbo", response_model=EbboList)
def get_ebbo(
    hub: TheHub,
    _: AnyKey,
    paging: Paged,
    isin: Isin = None,
    currency: Currency = None,
    at: Annotated[
        Instant | None,
        Query(description="An earlier instant. By default, you get the current prices."),
    ] = None,
) -> Response:
    """Returns the European best bid and offer of each instrument, in each currency."""
    with hub.engine.connect() as connection:
        current_state.wait_for_profiles(connection, isin)
        then = instant(at) if at else None
        return _json(current_state.ebbos(connection, isin, currency, then, paging))


@router.get("/halts", response_model=HaltList)
def list_halts(
    hub: TheHub, _: AnyKey, paging: Paged, isin: Isin = None, venue: Venue = None
) -> Listing[Json]:
    """Lists the halts, suspensions and removals that are in force, by instrument and venue."""
    with hub.engine.connect() as connection:
        return current_state.halts(connection, isin, venue, paging)


@router.get("/outages", response_model=OutageList)
def list_outages(hub: TheHub, _: AnyKey, paging: Paged, venue: Venue = None) -> Listing[Json]:
    """Lists the full and partial outages that are in force, by venue and trading system."""
    with hub.engine.connect() as connection:
        return current_state.outages(connection, venue, paging)


def _add_list(feed: Feed, model: type[Page[Any]], description: str) -> None:
    """Adds the route that lists one feed's outputs, exactly as they are stored."""

    def list_feed(
        hub: TheHub, _: AnyKey, paging: Paged, tape_filter: Filtered, newest_first: bool = False
    ) -> Response:
        query, key = tape_filter.query(feed), [tables.outputs.c.sequence]
        with hub.engine.connect() as connection:
            return _json(
                page_of(
                    connection,
                    query,
                    key,
                    paging,
                    lambda row: orjson.Fragment(row.flat),
                    descending=newest_first,
                )
            )

    name = f"list_{feed.replace('-', '_')}"
    router.get(f"/{feed}", name=name, response_model=model, description=description)(list_feed)


_add_list(
    "auctions",
    AuctionList,
    "Lists each change of a consolidated auction price, in the order of publication.",
)
_add_list(
    "trades",
    TradeList,
    "Lists the tape's trades in the order of publication, with their corrections.",
)
_add_list(
    "instrument-statuses",
    InstrumentStatusList,
    "Lists the statuses of instruments, such as halts, in the order of publication.",
)
_add_list(
    "system-statuses",
    SystemStatusList,
    "Lists the statuses of trading systems in the order of publication.",
)


@router.get(
    "/export",
    response_class=Response,
    responses=downloads.file_responses(
        ["xml", "csv"], *dict.fromkeys(formats.FEED_MESSAGES.values())
    )
    | {204: {"description": "Nothing matches."}},
)
def export_tape(
    request: Request,
    hub: TheHub,
    caller: AnyKey,
    feed: Feed,
    tape_filter: Filtered,
    format: Literal["xml", "json", "csv"] = "xml",
    envelope: bool = True,
    after: After = None,
) -> Response:
    """Returns one feed of the tape as a file: an ISO 20022 message, or CSV."""
    query, action = tape_filter.query(feed), downloads.audited_as(request, "download.tape")
    with hub.engine.begin() as connection:
        last = queries.last_sequence(connection)
        audit.record(connection, caller.key_id, action, feed, sequence=last, isin=tape_filter.isin)
    rows = queries.batches(hub.engine, query, after or 0, last)
    content: Iterator[Any] = (
        (formats.csv_rows(feed, batch) for batch in rows)
        if format == "csv"
        else formats.iso_pieces(chain.from_iterable(rows))
    )
    headers, first = {"Ledger-Position": str(last)}, next(content, None)
    if first is None:
        return Response(status_code=204, headers=headers)
    definition = formats.FEED_MESSAGES[feed]
    sender, recipient = hub.settings.hub_name, downloads.party_name(caller)
    if format == "csv":
        chunks = file_formats.csv_file(formats.csv_columns(feed), chain([first], content))
    else:
        header = app_header(definition, sender, recipient) if envelope else None
        chunks = compose(definition, format, None, chain([first], content), header)
    name = downloads.file_name(sender, "DATCTP", recipient, feed, last, extension=format)
    return downloads.attachment(downloads.Download(name, chunks), headers)


class _StreamRoute(KeyFirstRoute):
    """A route that answers with an empty stream where another would answer 429 or 503.

    A browser's EventSource gives up for ever on any status except 200, but it reconnects after an
    empty stream.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_retry(request: Request) -> Response:
            try:
                return await handle(request)
            except Exception as error:
                if (problem := as_problem(error)).status not in (429, 503):
                    raise
                return Response(
                    f": {problem.detail}\n".encode() + RETRY + b"\n", media_type=_EVENTS
                )

        return handle_or_retry


async def stream_tape(
    request: Request,
    hub: TheHub,
    _: AnyKey,
    feed: Feed | None = None,
    isin: Isin = None,
    format: Annotated[
        Form,
        Query(
            description="`flat` gives simple JSON objects. `json` and `xml` give ISO 20022 "
            "messages."
        ),
    ] = "flat",
    after: After = None,
    resume: Annotated[int | None, Header(alias="Last-Event-ID", **_SEQUENCE), EMPTY_IS_NONE] = None,
) -> Response:
    """Sends the tape's outputs as server-sent events, starting now unless you resume.

    An event's id is its sequence number. The first event has the type `position`. An event of the
    type `reset` follows it if the hub's database has been restored.
    """

    def find_start(given: int | None, *, is_exact: bool = False) -> Start:
        """Returns where the stream starts: after the `given` sequence number, or else from now.

        A number beyond the end of the tape is taken as a sign of a restore. With `is_exact`, it is
        refused instead, unless a restore is known.
        """
        with hub.engine.connect() as connection:
            last = queries.last_sequence(connection)
            if given is None:
                return Start(last)
            restore = restores.before(connection, given)
            if given <= last:
                return Start(given, restore, replay.last_purged(connection))
        if is_exact and restore is None:
            raise bad_parameter("after", f"The tape is only at {last}.")
        restore = restore or Restore(datetime.now(UTC), last)
        return Start(restore.sequence, restore)

    async def resume_after(sequence: int) -> Start:
        return await to_thread.run_sync(find_start, sequence)

    async def may_continue() -> bool:
        is_stopping = request.app.state.stopping()
        return not is_stopping and bool(
            await to_thread.run_sync(look_up, hub, *request.state.credential)
        )

    given = after if resume is None else resume
    start = await to_thread.run_sync(partial(find_start, given, is_exact=resume is None))
    subscription = Subscription(feed, isin, format)
    tape = request.app.state.live_tape
    events = Stream(tape, subscription, resume_after, may_continue).events(start)
    return StreamingResponse(events, headers={"X-Accel-Buffering": "no"}, media_type=_EVENTS)


router.add_api_route(
    "/stream",
    stream_tape,
    response_class=Response,
    responses={200: {"content": {_EVENTS: {"schema": {"type": "string"}}}}},
    route_class_override=_StreamRoute,
)


@router.get("/quality", response_model=QualityList)
def list_quality(
    hub: TheHub, caller: AnyReader, paging: Paged, period: During, entity: Entity = None
) -> Listing[schemas.Quality]:
    """Counts each contributor's received, refused, suspicious and late records on each day."""
    days = tables.quality
    query = sa.select(days).where(caller.reads(days.c.entity), *matching(days, entity=entity))
    query = query.where(*period.holds_day(days.c.day))
    with hub.engine.connect() as connection:
        key = [days.c.day, days.c.entity]
        return page_of(connection, query, key, paging, quality.item_of, descending=True)
