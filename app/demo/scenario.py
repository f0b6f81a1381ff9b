"""Fills a demo hub through its real intake, and keeps its tape moving."""

import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial

import orjson
import sqlalchemy as sa

from app.access import audit, keys
from app.access.scope import Caller
from app.demo.order_flow import OrderFlow, isin_of, order_book_message
from app.demo.quotes import VENUES, Market, tape_message, trade_report
from app.hub import Hub
from app.intake.originals import Upload
from app.intake.receive import Delivery, receive
from app.intake.tables import submissions
from app.iso20022 import definitions as messages
from app.iso20022.compose import Json, compose, now_text, report_header
from app.main import MESSAGE_TYPES
from app.service import Service
from app.supervision.reference import load_reference

_INSTRUMENTS, _DAYS, _EVENTS_A_DAY = 6, 8, 2400
_TAPE_VENUES = VENUES[:4]
_ROLES = {
    "venue": keys.KeyRequest(role="venue", entities=["XETR"]),
    "authority": keys.KeyRequest(role="authority", country="DE", entities=["XPAR"]),
    "french_authority": keys.KeyRequest(role="authority", country="FR"),
    "subscriber": keys.KeyRequest(role="subscriber"),
    "admin": keys.KeyRequest(role="admin"),
}


def start_demo(service: Service, address: str) -> str:
    """Returns what to tell the user."""
    hub = service.hub
    with hub.engine.begin() as connection:
        is_empty = not connection.scalar(sa.select(sa.exists(submissions.select())))
        if is_empty:
            rows = "".join(f"{isin_of(n + 1)},SHRS,true,\n" for n in range(_INSTRUMENTS))
            instruments = f"isin,type,liquid,most_relevant_market\n{rows}"
            load_reference(connection, instruments.encode(), audit.COMMAND_LINE)
        secrets = {
            role: _key(connection, f"Demo {role}".replace("_", " "), wanted).key
            for role, wanted in _ROLES.items()
        }
        feeds = {
            mic: keys.sender(
                connection,
                hub.references,
                _key(
                    connection, f"Simulated {mic}", keys.KeyRequest(role="venue", entities=[mic])
                ).id,
            )
            for mic in _TAPE_VENUES
        }
    if is_empty:
        _send_history(hub, feeds)
    service.add_task("demo tape", partial(_run_tape, service, feeds))
    exports = "\n".join(f"  export {role.upper()}_KEY={secret}" for role, secret in secrets.items())
    return f"""
mifir-hub is at {address}. Sign in there with one of these keys, or see {address}/docs.

{exports}

Then try:

  curl -H "Authorization: Bearer $VENUE_KEY" -F file=@examples/order-book.xml \\
    {address}/v1/submissions
  curl -H "Authorization: Bearer $AUTHORITY_KEY" -OJ "{address}/v1/order-book/export?entity=XETR"
  curl -H "Authorization: Bearer $SUBSCRIBER_KEY" -N {address}/v1/tape/stream

All data is generated. It and the log are in {hub.settings.data_dir}. Ctrl-C stops the demo.
"""


def _key(connection: sa.Connection, name: str, request: keys.KeyRequest) -> keys.NewKey:
    return keys.create_key(
        connection, request.model_copy(update={"name": name}), audit.COMMAND_LINE
    )


def _send(hub: Hub, caller: Caller, chunks: Iterable[bytes], name: str | None = None) -> None:
    with closing(Upload()) as upload:
        upload.file_name = name
        upload.write(b"".join(chunks))
        receive(hub, MESSAGE_TYPES, caller, Delivery(upload))


def _send_history(hub: Hub, feeds: dict[str, Caller]) -> None:
    today = datetime.now(UTC).date()
    weekdays = [day for n in range(14, 0, -1) if (day := today - timedelta(days=n)).weekday() < 5]
    for index, day in enumerate(weekdays[-_DAYS:]):
        for mic, size in (("XETR", _EVENTS_A_DAY), ("XPAR", _EVENTS_A_DAY // 2)):
            events = list(OrderFlow(mic, day, size, _INSTRUMENTS, seed=index * size))
            _send(
                hub,
                feeds[mic],
                order_book_message(mic, day, events, name=f"BOOK-{day}"),
                f"orders-{day}.xml",
            )
            trades = [_as_trade(event) for event in events if "TxData" in event["OrdrData"]]
            _send(hub, feeds[mic], [tape_message(messages.TRADES, trades)], f"trades-{day}.xml")
            # Something for the authority to find: a day not reported, and a trade left out.
            if (mic, index) != ("XPAR", _DAYS - 3):
                counted = trades[1:] if (mic, index) == ("XETR", _DAYS - 2) else trades
                _send(hub, feeds[mic], _activity(mic, day, counted), f"activity-{day}.xml")


def _as_trade(event: Json) -> Json:
    named, fill = event["OrdrIdData"], event["OrdrData"]["TxData"]
    place = named["TradVn"], named["FinInstrm"]["Id"], named["TmStmp"]
    return trade_report(*place, fill["TxId"], fill["TxPric"]["Pric"], fill["TraddQty"]["Unit"])


def _activity(mic: str, day: date, trades: list[Json]) -> Iterable[bytes]:
    values = defaultdict(list)
    for trade in trades:
        values[trade["ISIN"]].append(
            Decimal(trade["Pric"]["MntryVal"]["Amt"]["amt"]) * int(trade["Qty"]["Unit"])
        )
    tags = ("TxsExctd", "TxsExctdExclgPreTradWvr", "TxsExctdExclgPstTradLrgInScaleWvr")
    records = [
        {"Id": isin, "Sspnsn": False}
        | {tag: {"Nb": str(len(own)), "Vol": {"amt": str(sum(own)), "Ccy": "EUR"}} for tag in tags}
        for isin, own in sorted(values.items())
    ]
    header = report_header(messages.TRADING_ACTIVITY, mic, day, day)
    return compose(messages.TRADING_ACTIVITY, "xml", header, [list(map(orjson.dumps, records))])


def _run_tape(service: Service, feeds: dict[str, Caller]) -> None:
    market, tick = Market(_INSTRUMENTS, seed=1), 0

    def send(mic: str, definition: messages.Definition, *records: Json) -> None:
        _send(service.hub, feeds[mic], [tape_message(definition, records)])

    while not service.stopping():
        mic = _TAPE_VENUES[tick % len(_TAPE_VENUES)]
        # The last venue trades by periodic auction.
        phase = "ODAU" if mic == _TAPE_VENUES[-1] else "COTR"
        send(mic, messages.QUOTES, *(market.quote(mic, phase=phase) for _ in range(6)))
        if tick % 3 == 0:
            send(mic, messages.TRADES, market.trade(mic))
        if tick % 60 == 0:
            is_trouble, since = tick % 120 == 0, {"StsStartDtTm": now_text()}
            halt = {
                "Instrm": {"ISIN": isin_of(2)},
                "Sts": "HALT" if is_trouble else "ACTV",
                **since,
            }
            send("XPAR", messages.INSTRUMENT_STATUS, halt | {"TradgVn": "XPAR"})
            system = {
                "TradgVn": "XAMS",
                "TradgSysTp": "CLOB",
                "Sts": "OTAG" if is_trouble else "ACTV",
            }
            send("XAMS", messages.SYSTEM_STATUS, system | since)
        tick += 1
        time.sleep(0.4)
