"""The message types that the hub takes. A new one is an entry here."""

from typing import NamedTuple

from app.activity.store import ActivityStore
from app.intake.store import Store
from app.iso20022.definitions import (
    INSTRUMENT_STATUS,
    ORDER_BOOK,
    QUOTES,
    SYSTEM_STATUS,
    TRADES,
    TRADING_ACTIVITY,
    Definition,
)
from app.orderbook.store import OrderBookStore
from app.rules import tape
from app.rules.activity import ActivityRules
from app.rules.common import RecordRules
from app.rules.order_book import OrderBookRules
from app.tape.store import TapeStore


class MessageKind(NamedTuple):
    definition: Definition
    rules: type[RecordRules]
    store: type[Store]
    # Has workers of its own, so that no bulk upload holds it up.
    real_time: bool = False


KINDS = {
    kind.definition.identifier: kind
    for kind in (
        MessageKind(ORDER_BOOK, OrderBookRules, OrderBookStore),
        MessageKind(TRADING_ACTIVITY, ActivityRules, ActivityStore),
        MessageKind(INSTRUMENT_STATUS, tape.InstrumentStatusRules, TapeStore, real_time=True),
        MessageKind(SYSTEM_STATUS, tape.SystemStatusRules, TapeStore, real_time=True),
        MessageKind(QUOTES, tape.QuoteRules, TapeStore, real_time=True),
        MessageKind(TRADES, tape.TradeRules, TapeStore, real_time=True),
    )
}
RULE_SETS = {kind.definition: kind.rules for kind in KINDS.values()}
