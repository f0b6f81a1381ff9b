"""Turns batches of checked ISO 20022 records into the engine's inputs.

`ENCODERS` has an encoder for each message type. It reads the batch column by column, and yields
each input in the form that the tape's log stores: the name of a class in `engine.inputs`, and then
the values of its fields. `mifir verify` encodes the original files again and compares them with the
log, so the results must stay the same.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import orjson

from app.iso20022 import definitions
from app.iso20022.batch.columns import JSON, Batch, Field, combine
from app.iso20022.values import compact
from app.rules.checks import tape as sent
from app.rules.fields.measures import currency_in, first_of, notation_in
from app.tape.engine import inputs

Stored = Sequence[Any]


def _rows(kind: type[inputs.Input], batch: Batch, *fields: Field) -> Iterator[Stored]:
    """Returns a stored input for each record. `fields` must be in the order of the class's."""
    return zip(repeat(kind.__name__), *map(batch.cells, fields))


_CURRENCY = first_of("/Pric", sent.PRICE.money.currency, sent.MISSING_PRICE_CURRENCY)
_SIZE = sent.QUANTITY.units.map(compact)
# A quote that reports an empty book has no price, whatever else it says.
_STANDING_PRICE = sent.PRICE.number.map(
    lambda price, is_empty: None if is_empty else price, sent.EMPTY_BOOK
)
# A quote can be used if it has no price, or has a price in money and a size in units.
_IS_CONSOLIDATED = combine(
    "",
    lambda _, price, money, size: price is None or bool(money and size),
    sent.SYSTEM,
    _STANDING_PRICE,
    sent.PRICE.money.currency,
    sent.QUANTITY.has_units,
)
_QUOTE = (
    *(sent.ISIN, sent.VENUE, sent.SYSTEM, sent.PHASE, sent.SIDE, _STANDING_PRICE, _SIZE, _CURRENCY),
    *(sent.UPDATE.instant, sent.UPDATE.text, sent.QUOTE("/PblctnDtTm"), _IS_CONSOLIDATED),
)


def _quotes(batch: Batch) -> Iterator[Stored]:
    return _rows(inputs.Quote, batch, *_QUOTE)


def quote_columns(batch: Batch) -> list[tuple[list[Any], list[int]]]:
    """Returns the same values as `_quotes`, in the form of `staged.QuoteColumns.fields`."""
    columns = [batch.column(field) or batch.constant(None) for field in _QUOTE]
    return [(values, codes.tolist()) for values, codes in columns]


_START = sent.STATUS("/Sts"), sent.START.instant, sent.START.text
_INSTRUMENT = sent.STATUS("/Instrm/ISIN"), sent.VENUE, sent.SYSTEM, sent.PHASE


def _instrument_statuses(batch: Batch) -> Iterator[Stored]:
    return _rows(inputs.InstrumentStatus, batch, *_INSTRUMENT, sent.STATUS("/Instrm/Ccy"), *_START)


def _system_statuses(batch: Batch) -> Iterator[Stored]:
    return _rows(inputs.SystemStatus, batch, sent.VENUE, sent.TRADE("/TradgSysTp"), *_START)


def _asset_class(_: str, flags: tuple[sent.Flag, ...], quantity: str, notional: str) -> str:
    """Guesses "equity" or "bond" from a trade's flags and the form of its size.

    The guess is logged, so it may not change. The engine has the last word, in `post_trade`.
    """
    tags = {flag.tag for flag in flags or ()}
    is_equity = "Eqts" in tags or (quantity and not notional)
    return "equity" if is_equity and "Bds" not in tags else "bond"


# The source of each field in a trade's flat form.
_FLAT_TRADE = {
    "isin": sent.ISIN,
    "asset_class": sent.TRADE_VENUE.map(
        _asset_class, sent.FLAGS, sent.QUANTITY.unit, sent.NOTIONAL.currency
    ),
    "trading_time": sent.EXECUTION.text,
    "price": sent.PRICE.number,
    "missing_price": sent.MISSING_PRICE,
    "currency": _CURRENCY,
    "price_notation": notation_in(sent.PRICE.unit),
    "quantity": sent.QUANTITY.number,
    "quantity_notation": notation_in(sent.QUANTITY.unit),
    "quantity_currency": currency_in(sent.QUANTITY.unit),
    "notional_amount": sent.NOTIONAL.text.map(compact),
    "notional_currency": sent.NOTIONAL.currency,
    "venue": sent.TRADE_VENUE,
    "third_country_venue": sent.THIRD_COUNTRY,
    "trading_system": sent.TRADE("/TradgSysTp"),
    "publication_time": sent.PUBLICATION.text,
    "publication_venue": sent.PUBLISHER,
    "transaction_id": sent.TRANSACTION_ID,
    "number_of_transactions": sent.TRANSACTIONS,
}


def _trades(batch: Batch) -> Iterator[Stored]:
    times = sent.EXECUTION.instant, sent.RECEPTION.instant, sent.RECEPTION.text
    others = batch.rows(JSON, sent.FLAGS, sent.IMPOSSIBILITIES, *times)
    for row, (json, flags, impossibilities, at, *reported) in zip(
        batch.rows(*_FLAT_TRADE.values()), others, strict=True
    ):
        flat = dict(zip(_FLAT_TRADE, row, strict=True), flags=[flag.code for flag in flags or ()])
        record = orjson.loads(json)
        # The tape sets the first two elements itself. The law does not let it publish the third.
        record.pop("CnsltdTapePrvdr", None)
        is_doubted = record.pop("SspcsData", False)
        record["Cntrbtr"].pop("RcptnDtTm", None)
        digest = hashlib.sha256(orjson.dumps(record)).hexdigest()[:32]
        facts = (is_doubted, bool(impossibilities), *reported)
        yield inputs.stored(inputs.Trade(flat["isin"], at, digest, flat, record, *facts))


class Encoder(NamedTuple):
    """How the records of one message type become inputs."""

    encode: Callable[[Batch], Iterator[Stored]]
    # The record's time. Without a header, a report's period is the day of its latest record.
    time: Field


ENCODERS = {
    definitions.QUOTES.identifier: Encoder(_quotes, sent.UPDATE.instant),
    definitions.TRADES.identifier: Encoder(_trades, sent.PUBLICATION.instant),
    definitions.INSTRUMENT_STATUS.identifier: Encoder(_instrument_statuses, sent.START.instant),
    definitions.SYSTEM_STATUS.identifier: Encoder(_system_statuses, sent.START.instant),
}
