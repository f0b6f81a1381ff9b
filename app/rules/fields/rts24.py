"""The 51 fields of RTS 24's Annex, Table 2, as auth.113 carries them.

Rules, storage, replay, lists, CSV and Parquet all read an order event through these.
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
EVENT = Record.of(ORDER_BOOK.record)
ID, ORDER, AUCTION = "/OrdrIdData", "/OrdrData", "/AuctnData"
PRICES, INSTRUCTION, TRADE = f"{ORDER}/OrdrPrics", f"{ORDER}/InstrData", f"{ORDER}/TxData"


class AnnexField(NamedTuple):
    # None for what a table needs beyond the law's fields.
    number: int | None
    name: str
    type: Type
    value: Field

    @property
    def path(self) -> str:
        return self.value.path


class Restriction(NamedTuple):
    code: str
    is_standard: bool


TABLE: list[AnnexField] = []


def _field(number: int | None, name: str, type: Type, value: Field | str) -> Field:
    TABLE.append(AnnexField(number, name, type, EVENT(value) if isinstance(value, str) else value))
    return TABLE[-1].value


def _either(path: str, *branches: str) -> Field:
    """Whichever branch of a party's or a code's choice is there, as one identifier."""
    return first_of(path, *(EVENT(f"{path}/{branch}") for branch in branches))


def _listed(array: str) -> tuple[str, ...]:
    return tuple(orjson.loads(array))


def _restrictions(array: str) -> tuple[Restriction, ...]:
    return tuple(
        Restriction(choice.get("OrdrRstrctnCd") or choice["Prtry"]["Id"], "Prtry" not in choice)
        for choice in orjson.loads(array)
    )


def _status(validity: str | None, others: tuple[str, ...] | None) -> str:
    return ",".join(filter(None, (validity, *(others or ()))))


# The parts that some fields are made of.
TIME = Time(EVENT(f"{ID}/TmStmp"))
SINGLE_ISIN = EVENT(f"{ID}/FinInstrm/Id")
LEGS = EVENT(f"{ID}/FinInstrm/StrtgyInstrms").map(_listed)
STANDARD_EVENT, OWN_EVENT = EVENT(f"{ID}/EvtTp/Cd"), EVENT(f"{ID}/EvtTp/Prtry/Id")
STANDARD_VALIDITY = EVENT(f"{ID}/VldtyPrd/VldtyPrdCd")
RESTRICTIONS = EVENT(f"{ID}/OrdrRstrctn").map(_restrictions)
VALIDITY_STATUS = EVENT(f"{INSTRUCTION}/OrdrVldtySts")
STATUSES = EVENT(f"{INSTRUCTION}/OrdrSts").map(_listed)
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
_PRICE_UNIT = first_of(
    PRICES, *(price.unit for price in (LIMIT, ADDITIONAL_LIMIT, STOP, PEGGED_LIMIT, TRADED_AT))
)
_QUANTITY_UNIT = first_of(
    INSTRUCTION,
    *(quantity.unit for quantity in (INITIAL, REMAINING, DISPLAYED, MINIMUM_ACCEPTABLE, TRADED)),
)
_DECIDERS = ("Prsn/Id", "Algo", "Clnt")

# fmt: off
MEMBER = _field(1, "member", "text", f"{ORDER}/SubmitgNtty")
_field(2, "direct_electronic_access", "boolean", f"{ORDER}/DrctElctrncAccs")
CLIENT = _field(3, "client", "text", _either(f"{ORDER}/ClntId", "LEI", "Prsn/Id", "XcptnId"))
_field(4, "investment_decision", "text", _either(f"{ORDER}/InvstmtDcsnPrsn", *_DECIDERS))
_field(5, "execution_within_firm", "text", _either(f"{ORDER}/ExctgPrsn", *_DECIDERS))
BROKER = _field(6, "non_executing_broker", "text", f"{ORDER}/NonExctgBrkr")
CAPACITY = _field(7, "trading_capacity", "text", f"{ORDER}/TradgCpcty")
_field(8, "liquidity_provision", "boolean", f"{ORDER}/LqdtyPrvsnActvty")
_field(9, "time", "instant", TIME.text)
_field(10, "validity_period", "text", _either(f"{ID}/VldtyPrd", "VldtyPrdCd", "Prtry/Id"))
_field(11, "order_restriction", "text",
       RESTRICTIONS.map(lambda given: ",".join(each.code for each in given)))
VALIDITY_TIME = _field(12, "validity_time", "any_instant", f"{ID}/VldtyDtTm")
PRIORITY_TIME = _field(13, "priority_time", "instant", f"{ID}/Prty/TmStmp")
_field(14, "priority_size", "integer", EVENT(f"{ID}/Prty/Sz").map(values.whole))
SEQUENCE_NUMBER = _field(15, "sequence_number", "integer", EVENT(f"{ID}/SeqNb").map(values.whole))
VENUE = _field(16, "venue", "text", f"{ID}/TradVn")
BOOK = _field(17, "order_book", "text", f"{ID}/OrdrBookId")
_field(18, "isin", "text", first_of(f"{ID}/FinInstrm", SINGLE_ISIN, LEGS.map(",".join)))
RECEIPT_DATE = _field(19, "date_of_receipt", "date", f"{ID}/DtOfRct")
ORDER_ID = _field(20, "order_id", "text", f"{ID}/OrdrId")
_field(21, "event_type", "text", first_of(f"{ID}/EvtTp", STANDARD_EVENT, OWN_EVENT))
_field(22, "order_type", "text", f"{ORDER}/OrdrClssfctn/OrdrTp")
CLASSIFICATION = _field(23, "order_type_classification", "text",
                        f"{ORDER}/OrdrClssfctn/OrdrTpClssfctn")
_field(24, "limit_price", "decimal", LIMIT.number)
_field(25, "additional_limit_price", "decimal", ADDITIONAL_LIMIT.number)
_field(26, "stop_price", "decimal", STOP.number)
_field(27, "pegged_limit_price", "decimal", PEGGED_LIMIT.number)
_field(28, "transaction_price", "decimal", TRADED_AT.number)
_field(29, "price_currency", "text",
       first_of(PRICES, currency_in(_PRICE_UNIT), MISSING_PRICE_CURRENCY))
SECOND_LEG_CURRENCY = _field(30, "second_leg_currency", "text", f"{PRICES}/CcyScndLeg")
_field(31, "price_notation", "text", notation_in(_PRICE_UNIT))
SIDE = _field(32, "side", "text", f"{INSTRUCTION}/BuySellInd")
_field(33, "order_status", "text", combine(STATUSES.path, _status, VALIDITY_STATUS, STATUSES))
_field(34, "quantity_notation", "text", notation_in(_QUANTITY_UNIT))
_field(35, "quantity_currency", "text", currency_in(_QUANTITY_UNIT))
_field(36, "initial_quantity", "decimal", INITIAL.number)
_field(37, "remaining_quantity", "decimal", REMAINING.number)
_field(38, "displayed_quantity", "decimal", DISPLAYED.number)
_field(39, "traded_quantity", "decimal", TRADED.number)
_field(40, "minimum_acceptable_quantity", "decimal", MINIMUM_ACCEPTABLE.number)
_field(41, "minimum_executable_size", "decimal", MINIMUM_EXECUTABLE.number)
_field(42, "minimum_first_execution_only", "boolean", f"{INSTRUCTION}/MinExctbl/FrstExctnOnly")
_field(43, "passive_only", "boolean", f"{INSTRUCTION}/PssvOnlyInd")
_field(44, "passive_or_aggressive", "text", f"{TRADE}/PssvOrAggrssvInd")
_field(45, "self_execution_prevention", "boolean", f"{INSTRUCTION}/SlfExctnPrvntn")
STRATEGY_LINK = _field(46, "strategy_linked_order_id", "text", f"{TRADE}/StrtgyLkdOrdrId")
_field(47, "routing_strategy", "text", f"{INSTRUCTION}/RtgStrtgy")
TRANSACTION_ID = _field(48, "transaction_id", "text", f"{TRADE}/TxId")
_field(49, "trading_phase", "text", f"{AUCTION}/TradgPhs")
_field(50, "indicative_auction_price", "decimal",
       first_of(INDICATED_AT.path, INDICATED_AT.number, INDICATED_NOMINAL.text.map(values.compact)))
_field(51, "indicative_auction_volume", "decimal", INDICATED_VOLUME.number)
# What a decimal column cannot hold, and a time that CSV readers keep.
_field(None, "missing_transaction_price", "text", f"{TRADE}/TxPric/NoPric/Pdg")
_field(None, "time_ns", "integer", TIME.instant)
# fmt: on

BY_NAME = {entry.name: entry.value for entry in TABLE}


def is_quote(statuses: tuple[str, ...]) -> bool:
    """Field 33 gives these to quotes only."""
    return "FIRM" in statuses or "INDI" in statuses
