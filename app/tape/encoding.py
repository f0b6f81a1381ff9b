"""A checked record as the engine's input, with what the quality report needs to know of it."""

import hashlib
import re
from typing import Any

import orjson

from app.iso20022.measures import price_text, price_unit, quantity_text, quantity_unit
from app.iso20022.messages.auth_120 import InstrumentData1
from app.iso20022.messages.auth_121 import TradingSystemData1
from app.iso20022.messages.auth_122 import PreTradeInputData1
from app.iso20022.messages.auth_124 import PostTradeData1
from app.iso20022.values import compact, instant
from app.rules.judging import Place
from app.rules.tape import DEFERS_PUBLICATION, flags_of
from app.tape.engine import inputs

# Article 3, in nanoseconds.
_EQUITY_DEADLINE, _BOND_DEADLINE = 50_000_000, 500_000_000
# Annex IV asks for a millisecond at the least.
_HAS_MILLISECONDS = re.compile(r"\.[0-9]{3}").search

# The place, the stored input, the time by which it was due (if any), and whether it is coarse.
Row = tuple[Place, list[Any], int | None, bool]


def encode(record: Any, json: str, at: int, place: Place) -> Row:
    item: inputs.Input
    due = None
    if isinstance(record, PreTradeInputData1):
        item, time, due = _quote(record, at), record.update_time, at + _EQUITY_DEADLINE
    elif isinstance(record, PostTradeData1):
        item, time = _trade(record, json, at), record.trading_time
        due = _trade_due(record, item)
    else:
        item, time = _status(record, at), record.start_time
    return place, inputs.stored(item), due, not _HAS_MILLISECONDS(time)


def _text(code: Any) -> Any:
    """A code's plain text, which is quicker than an enum to send between processes."""
    return code and code._value_


def _quote(record: PreTradeInputData1, at: int) -> inputs.Quote:
    price, quantity, system = record.price, record.quantity, record.trading_system
    money, missing = (price.monetary_value, price.no_price) if price else (None, None)
    clears = record.empty_book or price is None or missing is not None
    size = quantity.units if quantity else None
    return inputs.Quote(
        record.isin,
        record.venue,
        _text(system.type),
        _text(system.phase),
        _text(record.side),
        None if clears or price is None else price_text(price),
        size and compact(size),
        money.amount.currency if money else missing.currency if missing else None,
        at,
        record.update_time,
        record.publication_time,
        bool(clears or (money and size)),
    )


def _status(record: InstrumentData1 | TradingSystemData1, at: int) -> inputs.Input:
    start = _text(record.status), at, record.start_time
    if isinstance(record, TradingSystemData1):
        return inputs.SystemStatus(record.venue, _text(record.trading_system_type), *start)
    system, instrument = record.trading_system, record.instrument
    kind, phase = (_text(system.type), _text(system.phase)) if system else (None, None)
    return inputs.InstrumentStatus(
        instrument.isin, record.venue, kind, phase, instrument.currency, *start
    )


def _trade(trade: PostTradeData1, json: str, at: int) -> inputs.Trade:
    record = orjson.loads(json)
    # The tape sets the first two itself, and the law makes the third an input only.
    record.pop("CnsltdTapePrvdr", None)
    record.pop("SspcsData", None)
    record["Cntrbtr"].pop("RcptnDtTm", None)
    price, quantity, notional = trade.price, trade.quantity, trade.notional_amount
    missing = price.no_price if price else None
    unit = price_unit(price) if price and not missing else ""
    size_unit = quantity_unit(quantity) if quantity else ""
    flags = trade.flags or ()
    is_equity = any(flag.equity for flag in flags) or (quantity and not notional)
    flat = {
        "isin": trade.isin,
        "asset_class": "equity" if is_equity and not any(flag.bond for flag in flags) else "bond",
        "trading_time": trade.trading_time,
        "price": price_text(price) if price else None,
        "missing_price": _text(missing.pending) if missing else None,
        "currency": missing.currency if missing else unit[5:] or None,
        "price_notation": unit[:4] or None,
        "quantity": quantity_text(quantity) if quantity else None,
        "quantity_notation": size_unit[:4] or None,
        "quantity_currency": size_unit[5:] or None,
        "notional_amount": compact(notional.value) if notional else None,
        "notional_currency": notional.currency if notional else None,
        "venue": trade.venue.mic or "SINT",
        "third_country_venue": trade.third_country_venue,
        "trading_system": _text(trade.trading_system_type),
        "publication_time": trade.contributor.publication_time,
        "publication_venue": trade.contributor.publication_venue,
        "transaction_id": trade.transaction_id,
        "number_of_transactions": trade.number_of_transactions
        and compact(trade.number_of_transactions),
        "flags": flags_of(trade),
    }
    digest = hashlib.sha256(orjson.dumps(record)).hexdigest()[:32]
    return inputs.Trade(trade.isin, at, digest, flat, record)


def _trade_due(record: PostTradeData1, trade: inputs.Trade) -> int | None:
    """A deferred report or a correction has no deadline that runs from the trade."""
    if (DEFERS_PUBLICATION | {"CANC", "AMND"}) & {*trade.flat["flags"]}:
        return None
    reported = record.contributor.reception_time
    deadline = _BOND_DEADLINE if trade.flat["asset_class"] == "bond" else _EQUITY_DEADLINE
    return (instant(reported) if reported else trade.at) + deadline
