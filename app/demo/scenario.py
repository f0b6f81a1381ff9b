"""Sets up the demo hub, and keeps sending live data to its tape.

Every message goes through the hub's real intake, so it is checked and stored as a venue's would be.
The module `planted` lists the faults that are put into the data on purpose, for a user to find,
and `abuse` the examples of market abuse.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

import sqlalchemy as sa

from app.access import audit, keys
from app.access.authentication import caller_for_key
from app.access.scope import Caller
from app.activity.calendars import TradingCalendar
from app.demo import planted
from app.demo.history import TURNS_PER_DAY, history_files
from app.demo.instruments import NAMES, fulins_file, liquidity_file
from app.demo.order_flow import isin_of
from app.demo.quotes import VENUES, Market, tape_message
from app.demo.requests import make_requests
from app.hub import Hub
from app.intake.originals import Upload
from app.intake.processing.receive import IncomingUpload, receive
from app.intake.tables import submissions
from app.iso20022 import definitions as messages
from app.iso20022.write.compose import Json, now_text
from app.main import MESSAGE_TYPES
from app.service import Service
from app.supervision.reference_data.loading import load_reference
from app.surveillance.scans.schemas import NewScan
from app.surveillance.scans.starting import start_scan

_TAPE_VENUES = VENUES[:4]
# The keys that are made for the demo's user. The key `venue` is printed as `VENUE_KEY`, and so on.
_USER_KEY_REQUESTS = {
    "venue": keys.KeyRequest(role="venue", entities=["XETR"]),
    "authority": keys.KeyRequest(role="authority", country="DE", entities=["XPAR"]),
    "french_authority": keys.KeyRequest(role="authority", country="FR"),
    "subscriber": keys.KeyRequest(role="subscriber"),
    "admin": keys.KeyRequest(role="admin"),
}


def start_demo(service: Service, address: str) -> str:
    """Makes new keys, fills and scans the hub if it is empty, and adds a task to feed the tape.

    Returns the text that tells the user the keys and what to try.
    """
    hub, today = service.hub, datetime.now(UTC).date()
    with hub.engine.begin() as connection:
        filled_at = connection.scalar(sa.select(sa.func.min(submissions.c.received_at)))
        is_empty = filled_at is None
        if is_empty:
            # FULINS is ESMA's full list of financial instruments.
            instrument_list = fulins_file((*_TAPE_VENUES, planted.SILENT_VENUE), today)
            for file in (instrument_list, liquidity_file()):
                load_reference(connection, file, audit.COMMAND_LINE)
            _venue_key(connection, planted.SILENT_VENUE)
        user_keys = {
            role: _key(connection, f"Demo {role}".replace("_", " "), request)
            for role, request in _USER_KEY_REQUESTS.items()
        }
        caller_of = partial(caller_for_key, connection, hub.references)
        feeds = {mic: caller_of(_venue_key(connection, mic).id) for mic in _TAPE_VENUES}
        german, french = (
            caller_of(user_keys["authority"].id),
            caller_of(user_keys["french_authority"].id),
        )
    overrides = hub.settings.trading_calendars
    # The keys of `TURNS_PER_DAY` are the venues that get a history of order events.
    calendars = {mic: TradingCalendar(mic, german.reference, overrides) for mic in TURNS_PER_DAY}
    days = planted.Days(calendars, filled_at.astimezone(UTC).date() if filled_at else today)
    # The example files are older than the history. The days between must not count as missing.
    for mic in TURNS_PER_DAY:
        hub.settings.deliveries_from.setdefault(mic, days.history[0])
    scan_history = None
    if is_empty:
        for venue, name, content in history_files(days):
            _send(hub, feeds[venue], content, name)
        with hub.engine.begin() as connection:
            make_requests(connection, german, french, days)
        history = NewScan.model_validate({"from": days.history[0], "to": days.yesterday})
        scan_history = partial(start_scan, hub, german, history)
    service.add_task("demo tape", partial(_run, service, feeds, scan_history))
    exports = "\n".join(f"  export {role.upper()}_KEY={key.key}" for role, key in user_keys.items())
    return f"""
mifir-hub is at {address}. Sign in there with one of these keys, or see {address}/docs.

{exports}

Then try these commands. The first needs the folder `examples` from mifir-hub's repository:

  curl --fail-with-body -sS -H "Authorization: Bearer $VENUE_KEY" \\
    -F file=@examples/order-book.xml {address}/v1/submissions
  curl --fail-with-body -sS -H "Authorization: Bearer $AUTHORITY_KEY" \\
    -OJ "{address}/v1/order-book/export?entity=XETR"
  curl --fail-with-body -sS -H "Authorization: Bearer $SUBSCRIBER_KEY" \\
    -N {address}/v1/tape/stream

All data is generated. It and the log are in {hub.settings.data_dir}. Ctrl-C stops the demo.
"""


def _key(connection: sa.Connection, name: str, request: keys.KeyRequest) -> keys.NewKey:
    return keys.create_key(
        connection, request.model_copy(update={"name": name}), audit.COMMAND_LINE
    )


def _venue_key(connection: sa.Connection, mic: str) -> keys.NewKey:
    return _key(connection, f"Simulated {mic}", keys.KeyRequest(role="venue", entities=[mic]))


def _send(hub: Hub, caller: Caller, chunks: Iterable[bytes], name: str | None = None) -> None:
    """Submits a file to the intake as `caller`, without going through HTTP."""
    with closing(Upload()) as upload:
        upload.file_name = name
        upload.write(b"".join(chunks))
        receive(hub, MESSAGE_TYPES, caller, IncomingUpload(upload))


def _run(
    service: Service, feeds: dict[str, Caller], scan_history: Callable[[], object] | None
) -> None:
    """Feeds the tape until the service stops, and starts the scan once the history is stored."""
    for _ in _feed_tape(service, feeds):
        if scan_history and not _has_queued_files(service.hub):
            scan_history()
            scan_history = None


def _has_queued_files(hub: Hub) -> bool:
    with hub.engine.connect() as connection:
        return bool(connection.scalar(sa.select(sa.exists().where(submissions.c.status == "RCVD"))))


def _feed_tape(service: Service, feeds: dict[str, Caller]) -> Iterator[None]:
    """Sends quotes, trades and statuses from each venue in turn, and yields before each turn."""
    market, tick = Market(len(NAMES), seed=1), 0

    def send(mic: str, definition: messages.Definition, *records: Json) -> None:
        _send(service.hub, feeds[mic], [tape_message(definition, records)])

    while not service.stopping():
        yield
        mic = _TAPE_VENUES[tick % len(_TAPE_VENUES)]
        # The last venue trades by periodic auction (ODAU), and the others continuously (COTR).
        phase = "ODAU" if mic == _TAPE_VENUES[-1] else "COTR"
        send(mic, messages.QUOTES, *(market.quote(mic, phase=phase) for _ in range(6)))
        if tick % 3 == 0:
            send(mic, messages.TRADES, market.trade(mic))
        if tick % 60 == 0:
            # A halt and an outage begin every 120 ticks, and end 60 ticks later.
            is_trouble, since = tick % 120 == 0, {"StsStartDtTm": now_text()}
            halt = {"Instrm": {"ISIN": isin_of(2)}, "Sts": "HALT" if is_trouble else "ACTV"}
            send("XPAR", messages.INSTRUMENT_STATUS, halt | since | {"TradgVn": "XPAR"})
            outage = {"TradgSysTp": "CLOB", "Sts": "OTAG" if is_trouble else "ACTV"}
            send("XAMS", messages.SYSTEM_STATUS, {"TradgVn": "XAMS"} | outage | since)
        tick += 1
        time.sleep(0.4)
