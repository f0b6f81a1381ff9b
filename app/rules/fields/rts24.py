"""Maps the 51 fields that the law requires of an order event to their elements in auth.113.

RTS 24 is the regulation on the order records that a venue must keep, and Table 2 of its Annex
numbers the fields. `TABLE` lists them in that order, each with the name and type of its column in
an export. `BY_NAME` finds a field by that name, and the most used ones are also constants.

Rules, storage, replay, lists, CSV and Parquet all read an order event through these fields.
"""

from typing import Literal, NamedTuple

import orjson

from app.iso20022 import values
from app.iso20022.batch.columns import Field, combine
from app.iso20022.batch.record_schema import Record
from app.iso20022.definitions import ORDER_BOOK
from app.rules.fields.measures import (
    Amount,
    Price,
    Quantity,
    Time,
    currency_in,
    first_of,
    notation_in,
)

# An `any_instant` may be in a year that a count of nanoseconds cannot reach.
Type = Literal["text", "decimal", "integer", "boolean", "instant", "any_instant", "date"]
# `EVENT(path)` is the field at that path in an order event.
EVENT = Record.of(ORDER_BOOK.record)
ID, ORDER, AUCTION = "/OrdrIdData", "/OrdrData", "/AuctnData"
PRICES, INSTRUCTION, TRADE = f"{ORDER}/OrdrPrics", f"{ORDER}/InstrData", f"{ORDER}/TxData"


class AnnexField(NamedTuple):
    """One row of the law's table: a field's number, its column's name and type, and its value."""

    # The number is None for the extra columns that an export needs beyond the law's fields.
    number: int | None
    name: str
    type: Type
    value: Field

    @property
    def path(self) -> str:
        return self.value.path


class Restriction(NamedTuple):
    """An order restriction (field 11), whose code is either the law's or the venue's own."""

    code: str
    is_standard: bool


TABLE: list[AnnexField] = []


def _add_field(number: int | None, name: str, type: Type, value: Field | str) -> Field:
    """Appends a row to `TABLE` and returns its field. `value` is a field, or an element's path."""
    TABLE.append(AnnexField(number, name, type, EVENT(value) if isinstance(value, str) else value))
    return TABLE[-1].value


def _either(path: str, *branches: str) -> Field:
    """Returns a field for whichever of these branches of the choice at `path` a record has."""
    return first_of(path, *(EVENT(f"{path}/{branch}") for branch in branches))


def _parse_list(array: str) -> tuple[str, ...]:
    """Parses a repeatable element, which a column holds as the text of a JSON array."""
    return tuple(orjson.loads(array))


def _parse_restrictions(array: str) -> tuple[Restriction, ...]:
    return tuple(
        Restriction(choice.get("OrdrRstrctnCd") or choice["Prtry"]["Id"], "Prtry" not in choice)
        for choice in orjson.loads(array)
    )


def _joined_statuses(validity: str | None, others: tuple[str, ...] | None) -> str:
    """Joins the two elements that together make field 33 into one list with commas."""
    return ",".join(filter(None, (validity, *(others or ()))))


# These are the parts from which the law's fields below are made.
TIME = Time(EVENT(f"{ID}/TmStmp"))
SINGLE_ISIN = EVENT(f"{ID}/FinInstrm/Id")
LEGS = EVENT(f"{ID}/FinInstrm/StrtgyInstrms").map(_parse_list)
STANDARD_EVENT, OWN_EVENT = EVENT(f"{ID}/EvtTp/Cd"), EVENT(f"{ID}/EvtTp/Prtry/Id")
STANDARD_VALIDITY = EVENT(f"{ID}/VldtyPrd/VldtyPrdCd")
RESTRICTIONS = EVENT(f"{ID}/OrdrRstrctn").map(_parse_restrictions)
VALIDITY_STATUS = EVENT(f"{INSTRUCTION}/OrdrVldtySts")
STATUSES = EVENT(f"{INSTRUCTION}/OrdrSts").map(_parse_list)
LIMIT, ADDITIONAL_LIMIT, STOP, PEGGED_LIMIT = (
    Price(EVENT, f"{PRICES}/{tag}") for tag in ("LmtPric", "AddtlLmtPric", "StopPric", "PggdPric")
)
TRADED_AT = Price(EVENT, f"{TRADE}/TxPric/Pric")
MISSING_PRICE_CURRENCY = EVENT(f"{TRADE}/TxPric/NoPric/Ccy")
INITIAL, REMAINING, DISPLAYED, MINIMUM_ACCEPTABLE, MINIMUM_EXECUTABLE = (
    Quantity(EVENT, f"{INSTRUCTION}/{tag}")
    for tag in ("InitlQty", "RmngQty", "DispdQty", "MinAccptblQty", "MinExctbl/Sz")
)
TRADED = Quantity(EVENT, f"{TRADE}/TraddQty")
INDICATED_AT = Price(EVENT, f"{AUCTION}/IndctvAuctnPric")
INDICATED_NOMINAL = Amount(EVENT, f"{INDICATED_AT.path}/NmnlVal")
INDICATED_VOLUME = Quantity(EVENT, f"{AUCTION}/IndctvAuctnVol")
# The law has one notation and currency for all prices of an event, and one for all quantities. In
# auth.113 each figure has its own, so the first one that is present is used.
_PRICE_UNIT = first_of(
    PRICES, *(price.unit for price in (LIMIT, ADDITIONAL_LIMIT, STOP, PEGGED_LIMIT, TRADED_AT))
)
_QUANTITY_UNIT = first_of(
    INSTRUCTION,
    *(quantity.unit for quantity in (INITIAL, REMAINING, DISPLAYED, MINIMUM_ACCEPTABLE, TRADED)),
)
# A decision is made by a person, by an algorithm or by the client.
_DECIDERS = ("Prsn/Id", "Algo", "Clnt")

# fmt: off
MEMBER = _add_field(1, "member", "text", f"{ORDER}/SubmitgNtty")
_add_field(2, "direct_electronic_access", "boolean", f"{ORDER}/DrctElctrncAccs")
CLIENT = _add_field(3, "client", "text", _either(f"{ORDER}/ClntId", "LEI", "Prsn/Id", "XcptnId"))
_add_field(4, "investment_decision", "text", _either(f"{ORDER}/InvstmtDcsnPrsn", *_DECIDERS))
_add_field(5, "execution_within_firm", "text", _either(f"{ORDER}/ExctgPrsn", *_DECIDERS))
BROKER = _add_field(6, "non_executing_broker", "text", f"{ORDER}/NonExctgBrkr")
CAPACITY = _add_field(7, "trading_capacity", "text", f"{ORDER}/TradgCpcty")
_add_field(8, "liquidity_provision", "boolean", f"{ORDER}/LqdtyPrvsnActvty")
_add_field(9, "time", "instant", TIME.text)
_add_field(10, "validity_period", "text", _either(f"{ID}/VldtyPrd", "VldtyPrdCd", "Prtry/Id"))
_add_field(11, "order_restriction", "text",
           RESTRICTIONS.map(lambda restrictions: ",".join(item.code for item in restrictions)))
VALIDITY_TIME = _add_field(12, "validity_time", "any_instant", f"{ID}/VldtyDtTm")
PRIORITY_TIME = _add_field(13, "priority_time", "instant", f"{ID}/Prty/TmStmp")
_add_field(14, "priority_size", "integer", EVENT(f"{ID}/Prty/Sz").map(values.whole))
SEQUENCE_NUMBER = _add_field(15, "sequence_number", "integer",
                             EVENT(f"{ID}/SeqNb").map(values.whole))
VENUE = _add_field(16, "venue", "text", f"{ID}/TradVn")
BOOK = _add_field(17, "order_book", "text", f"{ID}/OrdrBookId")
_add_field(18, "isin", "text", first_of(f"{ID}/FinInstrm", SINGLE_ISIN, LEGS.map(",".join)))
RECEIPT_DATE = _add_field(19, "date_of_receipt", "date", f"{ID}/DtOfRct")
ORDER_ID = _add_field(20, "order_id", "text", f"{ID}/OrdrId")
_add_field(21, "event_type", "text", first_of(f"{ID}/EvtTp", STANDARD_EVENT, OWN_EVENT))
_add_field(22, "order_type", "text", f"{ORDER}/OrdrClssfctn/OrdrTp")
CLASSIFICATION = _add_field(23, "order_type_classification", "text",
                            f"{ORDER}/OrdrClssfctn/OrdrTpClssfctn")
_add_field(24, "limit_price", "decimal", LIMIT.number)
_add_field(25, "additional_limit_price", "decimal", ADDITIONAL_LIMIT.number)
_add_field(26, "stop_price", "decimal", STOP.number)
_add_field(27, "pegged_limit_price", "decimal", PEGGED_LIMIT.number)
_add_field(28, "transaction_price", "decimal", TRADED_AT.number)
_add_field(29, "price_currency", "text",
           first_of(PRICES, currency_in(_PRICE_UNIT), MISSING_PRICE_CURRENCY))
SECOND_LEG_CURRENCY = _add_field(30, "second_leg_currency", "text", f"{PRICES}/CcyScndLeg")
_add_field(31, "price_notation", "text", notation_in(_PRICE_UNIT))
SIDE = _add_field(32, "side", "text", f"{INSTRUCTION}/BuySellInd")
_add_field(33, "order_status", "text",
           combine(STATUSES.path, _joined_statuses, VALIDITY_STATUS, STATUSES))
_add_field(34, "quantity_notation", "text", notation_in(_QUANTITY_UNIT))
_add_field(35, "quantity_currency", "text", currency_in(_QUANTITY_UNIT))
_add_field(36, "initial_quantity", "decimal", INITIAL.number)
_add_field(37, "remaining_quantity", "decimal", REMAINING.number)
_add_field(38, "displayed_quantity", "decimal", DISPLAYED.number)
_add_field(39, "traded_quantity", "decimal", TRADED.number)
_add_field(40, "minimum_acceptable_quantity", "decimal", MINIMUM_ACCEPTABLE.number)
_add_field(41, "minimum_executable_size", "decimal", MINIMUM_EXECUTABLE.number)
_add_field(42, "minimum_first_execution_only", "boolean", f"{INSTRUCTION}/MinExctbl/FrstExctnOnly")
_add_field(43, "passive_only", "boolean", f"{INSTRUCTION}/PssvOnlyInd")
_add_field(44, "passive_or_aggressive", "text", f"{TRADE}/PssvOrAggrssvInd")
_add_field(45, "self_execution_prevention", "boolean", f"{INSTRUCTION}/SlfExctnPrvntn")
STRATEGY_LINK = _add_field(46, "strategy_linked_order_id", "text", f"{TRADE}/StrtgyLkdOrdrId")
_add_field(47, "routing_strategy", "text", f"{INSTRUCTION}/RtgStrtgy")
TRANSACTION_ID = _add_field(48, "transaction_id", "text", f"{TRADE}/TxId")
_add_field(49, "trading_phase", "text", f"{AUCTION}/TradgPhs")
_add_field(50, "indicative_auction_price", "decimal",
           first_of(INDICATED_AT.path, INDICATED_AT.number,
                    INDICATED_NOMINAL.text.map(values.compact)))
_add_field(51, "indicative_auction_volume", "decimal", INDICATED_VOLUME.number)
# Two extra columns. The first says why a trade has no price, which a decimal column cannot hold.
# The second repeats the time as an integer, because programs that read CSV may round a time.
_add_field(None, "missing_transaction_price", "text", f"{TRADE}/TxPric/NoPric/Pdg")
_add_field(None, "time_ns", "integer", TIME.instant)
# fmt: on

BY_NAME = {entry.name: entry.value for entry in TABLE}


def is_quote(statuses: tuple[str, ...]) -> bool:
    """Tells whether an order's statuses (field 33) mark it as a firm or an indicative quote."""
    return "FIRM" in statuses or "INDI" in statuses
