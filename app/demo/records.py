"""Turns simulated events into what a venue reports: order events, trades and daily totals.

Records are built in the JSON form of the ISO 20022 messages, whose keys are the XML tags.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

import orjson

from app.demo.matching import BookEvent
from app.demo.order_flow import isin_of, lei_of, money
from app.demo.quotes import trade_report
from app.demo.traders import MARKET_MAKERS, MEMBERS, PERSONS
from app.iso20022.definitions import TRADING_ACTIVITY
from app.iso20022.values import instant_text
from app.iso20022.write.compose import Json, compose, report_header

_MEMBER_LEIS = [lei_of(member) for member in range(MEMBERS)]


def order_records(venue: str, books: dict[int, list[BookEvent]]) -> list[Json]:
    """Returns the records of all the events in time order. `books` is keyed by instrument."""
    isins = {instrument: isin_of(instrument) for instrument in books}
    events = [(isins[instrument], event) for instrument, book in books.items() for event in book]
    events.sort(key=lambda pair: pair[1].at)
    return [
        {"OrdrIdData": _identification_data(venue, isin, event), "OrdrData": _order_data(event)}
        for isin, event in events
    ]


def _identification_data(venue: str, isin: str, event: BookEvent) -> Json:
    """Returns the part of a record that says which order and event it is about."""
    now = instant_text(event.at)
    return {
        "OrdrBookId": isin,
        "SeqNb": str(event.sequence),
        "Prty": {"TmStmp": instant_text(event.order.priority)},
        "TmStmp": now,
        "TradVn": venue,
        "FinInstrm": {"Id": isin},
        "OrdrId": event.order.id,
        "DtOfRct": now[:10],
        "VldtyPrd": {"VldtyPrdCd": "DAVY"},
        "EvtTp": {"Cd": event.kind},
    }


def _order_data(event: BookEvent) -> Json:
    """Returns the part of a record that gives the order's parties, price, quantities and fill."""
    order, algorithm = event.order, {"Algo": f"ALGO-{event.order.member}"}
    is_market_maker = order.member < MARKET_MAKERS
    state = {
        "SubmitgNtty": _MEMBER_LEIS[order.member],
        "DrctElctrncAccs": order.member == MEMBERS - 1,
        **({"ClntId": _client(order.client)} if order.client else {"InvstmtDcsnPrsn": algorithm}),
        "ExctgPrsn": algorithm,
        "TradgCpcty": "DEAL" if is_market_maker else "AOTC",
        "LqdtyPrvsnActvty": is_market_maker,
        "OrdrClssfctn": {
            "OrdrTp": "ICEBERG" if order.peak else "LIMIT",
            "OrdrTpClssfctn": "LMTO",
        },
        "OrdrPrics": {"LmtPric": money(order.cents)},
        "InstrData": {
            "BuySellInd": order.side,
            "OrdrVldtySts": "ACTI",
            "InitlQty": {"Unit": str(order.initial)},
            "RmngQty": {"Unit": str(order.remaining)},
            "DispdQty": {"Unit": str(order.displayed)},
        },
    }
    if fill := event.fill:
        state["TxData"] = {
            "TxPric": {"Pric": money(fill.cents)},
            "TraddQty": {"Unit": str(fill.quantity)},
            "PssvOrAggrssvInd": fill.role,
            "TxId": fill.trade_id,
        }
    return state


def _client(code: str) -> Json:
    """Identifies a client: a person by a national identifier, and a firm by its LEI."""
    if code in PERSONS:
        return {"Prsn": {"Id": code, "SchmeNm": {"Prtry": "CONCAT"}}}
    return {"LEI": code}


def trade_records(orders: list[Json]) -> list[Json]:
    """Returns the tape's record of each trade in the order records, from its aggressor's fill."""
    trades = []
    for record in orders:
        identification, fill = record["OrdrIdData"], record["OrdrData"].get("TxData")
        if fill and fill["PssvOrAggrssvInd"] == "AGRE":
            venue_isin_time = (
                identification["TradVn"],
                identification["FinInstrm"]["Id"],
                identification["TmStmp"],
            )
            price_and_quantity = fill["TxPric"]["Pric"], fill["TraddQty"]["Unit"]
            trades.append(trade_report(*venue_isin_time, fill["TxId"], *price_and_quantity))
    return trades


def totals_message(venue: str, day: date, trades: list[Json]) -> Iterable[bytes]:
    """Returns the daily totals (auth.040): the number and value of each instrument's trades."""
    values_by_isin = defaultdict(list)
    for trade in trades:
        values_by_isin[trade["ISIN"]].append(
            Decimal(trade["Pric"]["MntryVal"]["Amt"]["amt"]) * int(trade["Qty"]["Unit"])
        )
    # No demo trade uses a waiver, so the totals without waived trades equal the full total.
    tags = ("TxsExctd", "TxsExctdExclgPreTradWvr", "TxsExctdExclgPstTradLrgInScaleWvr")
    records = [
        {"Id": isin, "Sspnsn": False}
        | {
            tag: {"Nb": str(len(values)), "Vol": {"amt": str(sum(values)), "Ccy": "EUR"}}
            for tag in tags
        }
        for isin, values in sorted(values_by_isin.items())
    ]
    header = report_header(TRADING_ACTIVITY, venue, day, day)
    return compose(TRADING_ACTIVITY, "xml", header, [list(map(orjson.dumps, records))])
