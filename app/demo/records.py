"""What a venue reports of its matching: order events, the tape's trades, and daily totals."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

import orjson

from app.demo.matching import Event
from app.demo.order_flow import isin_of, lei_of, money
from app.demo.quotes import trade_report
from app.demo.traders import MARKET_MAKERS, MEMBERS, PERSONS
from app.iso20022.definitions import TRADING_ACTIVITY
from app.iso20022.values import instant_text
from app.iso20022.write.compose import Json, compose, report_header

_MEMBER_LEIS = [lei_of(member) for member in range(MEMBERS)]


def order_records(venue: str, books: dict[int, list[Event]]) -> list[Json]:
    """The events of each instrument's book, together in order of time."""
    isins = {instrument: isin_of(instrument) for instrument in books}
    events = [(isins[instrument], event) for instrument, own in books.items() for event in own]
    events.sort(key=lambda each: each[1].at)
    return [
        {"OrdrIdData": _identity(venue, isin, event), "OrdrData": _state(event)}
        for isin, event in events
    ]


def _identity(venue: str, isin: str, event: Event) -> Json:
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


def _state(event: Event) -> Json:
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
    if code in PERSONS:
        return {"Prsn": {"Id": code, "SchmeNm": {"Prtry": "CONCAT"}}}
    return {"LEI": code}


def trade_records(orders: list[Json]) -> list[Json]:
    trades = []
    for record in orders:
        named, fill = record["OrdrIdData"], record["OrdrData"].get("TxData")
        if fill and fill["PssvOrAggrssvInd"] == "AGRE":
            place = named["TradVn"], named["FinInstrm"]["Id"], named["TmStmp"]
            terms = fill["TxPric"]["Pric"], fill["TraddQty"]["Unit"]
            trades.append(trade_report(*place, fill["TxId"], *terms))
    return trades


def totals_message(venue: str, day: date, trades: list[Json]) -> Iterable[bytes]:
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
    header = report_header(TRADING_ACTIVITY, venue, day, day)
    return compose(TRADING_ACTIVITY, "xml", header, [list(map(orjson.dumps, records))])
