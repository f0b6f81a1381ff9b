"""Converts the tape's outputs into the law's two machine formats, ISO 20022 and CSV (Article 9).

An output is stored in its flat form, which is a JSON object with the law's fields and no nesting.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from app.iso20022.definitions import (
    CONSOLIDATED_QUOTES,
    INSTRUMENT_STATUS,
    SYSTEM_STATUS,
    TRADES,
    Definition,
)
from app.iso20022.write.compose import Cancel, Json, New, Piece
from app.tape.engine.inputs import Feed
from app.tape.schemas import FEED_MODELS
from app.web.responses.file_formats import Column, Kind

FEED_MESSAGES: dict[Feed, Definition] = {
    "ebbo": CONSOLIDATED_QUOTES,
    "auctions": CONSOLIDATED_QUOTES,
    "trades": TRADES,
    "instrument-statuses": INSTRUMENT_STATUS,
    "system-statuses": SYSTEM_STATUS,
}
_TEXT_FIELDS = ("transaction_id",)


def _present(**elements: Any) -> Json:
    """Returns the elements whose value is not None."""
    return {tag: value for tag, value in elements.items() if value is not None}


def _pre_trade(flat: Json) -> Json:
    """Returns the auth.123 record for a best bid and offer, or for an auction price."""
    if flat["feed"] == "ebbo":
        book = {
            "NtryDtTm": flat["entry_time"],
            "ClctnDtTm": flat["calculation_time"],
            "Bid": {"BestBid": flat["bid"], "BestBidVol": flat["bid_volume"]},
            "Offer": {"BestOffer": flat["offer"], "BestOfferVol": flat["offer_volume"]},
            "Ccy": flat["currency"],
        }
        output = {"CntnsOrdrBook": book}
    else:
        prices = {
            "Lwst": flat["lowest_price"],
            "Hghst": flat["highest_price"],
            "VolWghtd": flat["volume_weighted_price"],
            "Ccy": flat["currency"],
        }
        auction = {"IndctvPricDtTm": flat["indicative_time"], "AuctnPric": prices}
        output = {"AuctnTradgSys": auction | {"AuctnVol": flat["volume"]}}
    return {
        "ISIN": flat["isin"],
        "MostRlvntMkt": flat["most_relevant_market"],
        "OutptData": output,
        "PblctnDtTm": flat["publication_time"],
        "DssmntnDtTm": flat["dissemination_time"],
    }


def _record(flat: Json, stored: str | None) -> Json:
    """Returns the ISO record for an output of any feed. Only a trade has a `stored` record."""
    disseminated = flat["dissemination_time"]
    if stored:
        record = orjson.loads(stored)
        flags = record.pop("PstTradData", None)
        times = {"RcptnDtTm": flat["reception_time"], "DssmntnDtTm": disseminated}
        return _present(
            **record, CnsltdTapePrvdr=times, PstTradData=flags, SspcsData=flat["suspicious"]
        )
    if "report_id" in flat:
        return _pre_trade(flat)
    status = {"Sts": flat["status"], "StsStartDtTm": flat["start_time"]}
    system = flat["trading_system"]
    if flat["feed"] == "system-statuses":
        return {
            "TradgVn": flat["venue"],
            "TradgSysTp": system,
            **status,
            "DssmntnDtTm": disseminated,
        }
    return _present(
        Instrm=_present(ISIN=flat["isin"], Ccy=flat["currency"]),
        **status,
        TradgVn=flat["venue"],
        TradgSys=system and _present(Tp=system, Phs=flat["phase"]),
        MostRlvntMkt=flat["is_most_relevant_market"],
        DssmntnDtTm=disseminated,
    )


def iso_pieces(rows: Iterable[Any]) -> Iterator[Piece]:
    """Yields the pieces of an ISO message, with one report for each output.

    The report's `RptId` ends in the sequence number. A price that auth.123 cannot express, such as
    a bid without an offer, becomes a `Cxl` of the previous report, or nothing if there is none.
    """
    for row in rows:
        flat = orjson.loads(row.flat)
        if report_id := flat.get("report_id", str(row.sequence)):
            yield New(report_id)
            yield [orjson.dumps(_record(flat, row.record))]
        elif flat["cancels_report_id"]:
            yield Cancel(flat["cancels_report_id"])


def _csv_fields(feed: Feed) -> dict[str, Any]:
    """Returns the feed's fields that have a title, which is their heading in CSV."""
    return {name: field for name, field in FEED_MODELS[feed].model_fields.items() if field.title}


def csv_columns(feed: Feed) -> list[Column]:
    """Returns the feed's CSV columns.

    Only a sender's free text is marked as text, which protects it from being read as a spreadsheet
    formula. That protection would spoil a negative price, so other strings are marked as decimal.
    """

    def kind(name: str, annotation: object) -> Kind:
        if annotation is bool:
            return "boolean"
        return "text" if name in _TEXT_FIELDS else "decimal"

    return [
        Column(field.title, kind(name, field.annotation))
        for name, field in _csv_fields(feed).items()
    ]


def csv_rows(feed: Feed, rows: Iterable[Any]) -> list[Any]:
    names = list(_csv_fields(feed))
    return [
        [",".join(flat[name]) if name == "flags" else flat[name] for name in names]
        for flat in (orjson.loads(row.flat) for row in rows)
    ]
