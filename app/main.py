"""Puts the FastAPI application together from the routes and message types of all packages."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts

from app import domains
from app.console.routes import add_console
from app.hub import Hub
from app.intake.api import routes as intake
from app.intake.api.fair_slots import SlotPools
from app.intake.mappings import routes as mappings
from app.intake.store import MessageTypes
from app.intake.submission import DECIDED_CHANNEL
from app.iso20022.definitions import TRADING_ACTIVITY
from app.openapi.document import openapi_document, operation_id
from app.openapi.guide import INTRODUCTION
from app.openapi.viewer import add_viewer
from app.orderbook.events.cache import results
from app.processes import share_one_allocator
from app.supervision import administration, coverage, deliveries, reconciliation, search
from app.supervision.operator import audit_trail, people, status
from app.supervision.reference_data import tape_profiles
from app.supervision.requests import routes as requests
from app.supervision.requests.venue_moves import end_requests_of_past_moves
from app.supervision.tape_corrections import reports_of_trades
from app.surveillance.alerts import routes as alerts
from app.surveillance.evidence import routes as evidence
from app.surveillance.participants import routes as participants
from app.surveillance.scans import routes as scans
from app.tape.feed.live import LiveTape
from app.web import public_routes
from app.web.requests.dependencies import RateLimit
from app.web.responses.errors import handle_errors
from app.web.server.middleware import RequestMiddleware
from app.web.server.wakeups import Wakeups

# No domain imports another, so the hooks that carry data between them are attached here. New
# daily totals can change an instrument's most relevant market, which the tape must be told.
_CROSS_DOMAIN_HOOKS: dict[str, dict[str, Any]] = {
    TRADING_ACTIVITY.identifier: {
        "after_apply": tape_profiles.refresh_after_totals,
        "upkeep": tape_profiles.refresh_for_new_day,
    }
}

MESSAGE_TYPES: MessageTypes = {
    each.identifier: each._replace(**_CROSS_DOMAIN_HOOKS.get(each.identifier, {}))
    for store in domains.import_each("store")
    for each in store.MESSAGE_TYPES
}


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    url = app.state.hub.settings.database_url
    listener = asyncio.create_task(app.state.wakeups.listen(url, DECIDED_CHANNEL))
    app.state.live_tape.start()
    yield
    listener.cancel()
    app.state.live_tape.close()


def describe_api() -> FastAPI:
    """Returns the application with its routes but no database, as the OpenAPI document needs."""
    app = FastAPI(
        title="mifir-hub",
        version=version("mifir-hub"),
        description=INTRODUCTION,
        lifespan=_lifespan,
        generate_unique_id_function=operation_id,
        docs_url=None,
        redoc_url=None,
    )
    for router in (
        intake.router,
        mappings.router,
        *(router for api in domains.import_each("api") for router in api.ROUTERS),
        reconciliation.router,
        coverage.router,
        deliveries.router,
        search.router,
        requests.router,
        evidence.router,
        participants.router,
        scans.router,
        alerts.router,
        administration.router,
        people.router,
        audit_trail.router,
        status.router,
        administration.instruments_router,
        public_routes.router,
    ):
        app.include_router(router)
    add_console(app)
    add_viewer(app)
    app.openapi = cache(partial(openapi_document, app, MESSAGE_TYPES))  # type: ignore[method-assign]
    app.add_middleware(RequestMiddleware)
    handle_errors(app)
    # FastAPI prepares a router's routes when they are first looked at. Looking at them here does
    # that once, before the HTTP processes are forked, and not in each one's first request.
    list(iter_route_contexts(app.routes))
    return app


def create_app(
    hub: Hub, stopping: Callable[[], bool] = lambda: False, *, has_sequencer: bool = False
) -> FastAPI:
    """Returns the application, ready to serve this hub.

    `stopping` tells long requests that the server is shutting down. Set `has_sequencer` if another
    process on this machine stands by to be the tape's sequencer; otherwise a thread does so.
    """
    with hub.engine.begin() as connection:
        end_requests_of_past_moves(connection, hub.references)
    results.budget = hub.settings.cache_bytes
    share_one_allocator()
    app = describe_api()
    app.state.hub, app.state.stopping = hub, stopping
    app.state.message_types = MESSAGE_TYPES
    # The order book's list of trades says which of them were cancelled or amended on the tape.
    app.state.find_tape_reports = reports_of_trades
    app.state.wakeups = Wakeups()
    app.state.live_tape = app.state.real_time_writer = LiveTape(hub, has_sequencer=has_sequencer)
    app.state.slot_pools = SlotPools()
    app.state.rate_limit = RateLimit(hub.settings.max_requests_per_second)
    return app
