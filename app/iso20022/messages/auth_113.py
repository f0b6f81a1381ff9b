"""The models of auth.113.001.01, in which a venue reports its order book, event by event.

A message holds reports. A report is either new, with its order events, or cancels an earlier one.
The field numbers are those of RTS 24, the EU's technical standard on order records.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import (
    NoReasonCode,
    OrderEventType1Code,
    OrderRestrictionType1Code,
    OrderStatus10Code,
    OrderStatus11Code,
    OrderType3Code,
    PartyExceptionType1Code,
    PassiveOrAgressiveType1Code,
    RegulatoryTradingCapacity1Code,
    Side6Code,
    ValidityPeriodType1Code,
)
from app.iso20022.model.components import (
    ABOUT_COUNT,
    ABOUT_ENTITY,
    ABOUT_REPORT_ID,
    ABOUT_SIGN,
    ABOUT_SUPPLEMENT,
    ActiveOrHistoricCurrencyAndAmount,
    AmountAndDirection61,
    FinancialInstrumentQuantity25Choice,
    GenericIdentification30,
    GenericPersonIdentification1,
    Pagination1,
    Period11Choice,
    SecuritiesTransactionPrice1,
    SupplementaryData1,
    TradingVenueIdentification1Choice,
)
from app.iso20022.model.datatypes import (
    ActiveOrHistoricCurrencyCode,
    DecimalNumber,
    ISINOct2015Identifier,
    ISODate,
    ISODateTime,
    LEIIdentifier,
    Max35Text,
    Max50Text,
    Max52Text,
    Max140Text,
    MICIdentifier,
    Number,
    PercentageRate,
    PlusOrMinusIndicator,
    PositiveNumber,
    TrueFalseIndicator,
)


class SecuritiesMarketReportHeader3(Component):
    reporting_entity: TradingVenueIdentification1Choice = required("RptgNtty", ABOUT_ENTITY)
    reporting_period: Period11Choice = required("RptgPrd", "The time that the data covers.")
    isins: list[ISINOct2015Identifier] | None = optional(
        "ISIN", "The instruments that the message covers."
    )
    submission_time: ISODateTime | None = optional("SubmissnDtTm", "When the sender sent it.")
    pagination: Pagination1 | None = optional("MsgPgntn", "Only for a message sent in pages.")
    number_of_records: Number | None = optional("NbRcrds", ABOUT_COUNT)


class OrderPriority1(Component):
    timestamp: ISODateTime | None = optional("TmStmp", "Time priority (RTS 24 field 13).")
    size: PositiveNumber | None = optional("Sz", "Size priority (RTS 24 field 14).")


class FinancialInstrument99Choice(Choice):
    isin: ISINOct2015Identifier | None = optional("Id", "One instrument's ISIN.")
    strategy_instruments: list[ISINOct2015Identifier] | None = optional(
        "StrtgyInstrms", "The ISINs of a strategy's legs.", least=2
    )


class ValidityPeriod1Choice(Choice):
    code: ValidityPeriodType1Code | None = optional(
        "VldtyPrdCd", "One of RTS 24's codes, such as DAVY for the day."
    )
    proprietary: GenericIdentification30 | None = optional("Prtry", "A code of the venue's own.")


class OrderRestriction1Choice(Choice):
    code: OrderRestrictionType1Code | None = optional(
        "OrdrRstrctnCd", "SESR: closing price session; VFAR: auctions; VFCR: continuous trading."
    )
    proprietary: GenericIdentification30 | None = optional("Prtry", "A code of the venue's own.")


class OrderEventType1Choice(Choice):
    code: OrderEventType1Code | None = optional(
        "Cd", "One of RTS 24's codes, such as NEWO for a new order."
    )
    proprietary: GenericIdentification30 | None = optional("Prtry", "A code of the venue's own.")


class OrderIdentification2(Component):
    """Which event this is: book, time, order and type."""

    order_book_id: Max35Text = required(
        "OrdrBookId", "The venue's code for the book (RTS 24 field 17)."
    )
    sequence_number: PositiveNumber = required(
        "SeqNb", "Rises with each event of the day (RTS 24 field 15)."
    )
    priority: OrderPriority1 | None = optional("Prty", "The order's place in the queue.")
    timestamp: ISODateTime = required("TmStmp", "When the event happened (RTS 24 field 9).")
    venue: MICIdentifier = required(
        "TradVn", "Segment MIC, or else operating MIC (RTS 24 field 16)."
    )
    instrument: FinancialInstrument99Choice = required(
        "FinInstrm", "What the order is for (RTS 24 field 18)."
    )
    order_id: Max50Text | None = optional(
        "OrdrId", "The venue's code for the order (RTS 24 field 20)."
    )
    date_of_receipt: ISODate | None = optional(
        "DtOfRct", "When the order first arrived (RTS 24 field 19)."
    )
    validity_period: ValidityPeriod1Choice | None = optional(
        "VldtyPrd", "How long the order stands (RTS 24 field 10)."
    )
    restrictions: list[OrderRestriction1Choice] | None = optional(
        "OrdrRstrctn", "Phases that the order is limited to (RTS 24 field 11)."
    )
    validity_time: ISODateTime | None = optional(
        "VldtyDtTm", "When the order starts or ends (RTS 24 field 12)."
    )
    event_type: OrderEventType1Choice | None = optional(
        "EvtTp", "What happened to the order (RTS 24 field 21)."
    )


class AmountAndDirection53(Component):
    amount: ActiveOrHistoricCurrencyAndAmount = required("Amt", "The price and its currency.")
    sign: PlusOrMinusIndicator | None = optional("Sgn", ABOUT_SIGN)


class SecuritiesTransactionPrice21Choice(Choice):
    monetary_value: AmountAndDirection53 | None = optional("MntryVal", "In money.")
    percentage: PercentageRate | None = optional("Pctg", "In per cent.")
    yield_rate: PercentageRate | None = optional("Yld", "As a yield, in per cent.")
    basis_points: DecimalNumber | None = optional("BsisPts", "In basis points.")
    nominal_value: ActiveOrHistoricCurrencyAndAmount | None = optional(
        "NmnlVal", "As a face value."
    )


class AuctionData2(Component):
    """The trading phase and an auction's indication."""

    trading_phase: Max50Text | None = optional(
        "TradgPhs", "The venue's name for the phase (RTS 24 field 49)."
    )
    indicative_price: SecuritiesTransactionPrice21Choice | None = optional(
        "IndctvAuctnPric", "Where the auction would uncross now (RTS 24 field 50)."
    )
    indicative_volume: FinancialInstrumentQuantity25Choice | None = optional(
        "IndctvAuctnVol", "What would trade at that price (RTS 24 field 51)."
    )


class PersonOrOrganisation4Choice(Choice):
    lei: LEIIdentifier | None = optional("LEI", "A client that is a legal entity.")
    person: GenericPersonIdentification1 | None = optional(
        "Prsn", "A client who is a natural person."
    )
    exception: PartyExceptionType1Code | None = optional(
        "XcptnId", "AGGR for several clients' orders in one, PNAL if not yet allocated."
    )


class ExecutingParty2Choice(Choice):
    person: GenericPersonIdentification1 | None = optional("Prsn", "A person in the member's firm.")
    algorithm: Max50Text | None = optional("Algo", "The member's code for an algorithm.")
    client: NoReasonCode | None = optional("Clnt", "NORE: someone outside the firm.")


class OrderClassification2(Component):
    order_type: Max50Text | None = optional(
        "OrdrTp", "The venue's own name for the type (RTS 24 field 22)."
    )
    classification: OrderType3Code | None = optional(
        "OrdrTpClssfctn", "Limit or stop (RTS 24 field 23)."
    )


class SecuritiesTransactionPrice2Choice(Choice):
    monetary_value: AmountAndDirection61 | None = optional("MntryVal", "In money.")
    percentage: PercentageRate | None = optional("Pctg", "In per cent.")
    yield_rate: PercentageRate | None = optional("Yld", "As a yield, in per cent.")
    basis_points: DecimalNumber | None = optional("BsisPts", "In basis points.")


class OrderPriceData2(Component):
    """The order's prices."""

    limit_price: SecuritiesTransactionPrice2Choice | None = optional(
        "LmtPric", "The worst price accepted (RTS 24 field 24)."
    )
    stop_price: SecuritiesTransactionPrice2Choice | None = optional(
        "StopPric", "The price that wakes the order (RTS 24 field 26)."
    )
    additional_limit_price: SecuritiesTransactionPrice2Choice | None = optional(
        "AddtlLmtPric", "Any second limit (RTS 24 field 25)."
    )
    pegged_price: SecuritiesTransactionPrice2Choice | None = optional(
        "PggdPric", "The limit of a pegged order (RTS 24 field 27)."
    )
    second_leg_currency: ActiveOrHistoricCurrencyCode | None = optional(
        "CcyScndLeg", "For swaps in two currencies (RTS 24 field 30)."
    )


class MinimumExecutable1(Component):
    size: FinancialInstrumentQuantity25Choice | None = optional(
        "Sz", "The size of the smallest fill (RTS 24 field 41)."
    )
    first_execution_only: TrueFalseIndicator | None = optional(
        "FrstExctnOnly", "The minimum binds only the first fill (RTS 24 field 42)."
    )


class OrderInstructionData2(Component):
    """Side, status and quantities."""

    side: Side6Code | None = optional("BuySellInd", "Buy or sell (RTS 24 field 32).")
    validity_status: OrderStatus10Code | None = optional(
        "OrdrVldtySts", "Whether the order can trade now (RTS 24 field 33)."
    )
    statuses: list[OrderStatus11Code] | None = optional(
        "OrdrSts", "Firm, indicative, implied or routed (RTS 24 field 33)."
    )
    initial_quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "InitlQty", "The order's full size (RTS 24 field 36)."
    )
    remaining_quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "RmngQty", "What is left, hidden part included (RTS 24 field 37)."
    )
    displayed_quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "DispdQty", "What the market can see (RTS 24 field 38)."
    )
    minimum_acceptable_quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "MinAccptblQty", "The least that must fill in all (RTS 24 field 40)."
    )
    minimum_executable: MinimumExecutable1 | None = optional(
        "MinExctbl", "The least that one fill may be (RTS 24 field 41)."
    )
    passive_only: TrueFalseIndicator | None = optional(
        "PssvOnlyInd", "Must not trade on entry (RTS 24 field 43)."
    )
    self_execution_prevention: TrueFalseIndicator | None = optional(
        "SlfExctnPrvntn", "Must not meet the member's own orders (RTS 24 field 45)."
    )
    routing_strategy: Max50Text | None = optional(
        "RtgStrtgy", "The venue's name for the routing used (RTS 24 field 47)."
    )


class SecuritiesTransactionPrice4Choice(Choice):
    price: SecuritiesTransactionPrice2Choice | None = optional("Pric", "The price, where known.")
    no_price: SecuritiesTransactionPrice1 | None = optional("NoPric", "Why there is no price.")


class TransactionData3(Component):
    """The trade that a fill reports."""

    price: SecuritiesTransactionPrice4Choice | None = optional(
        "TxPric", "The price of the fill (RTS 24 field 28)."
    )
    traded_quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "TraddQty", "The size of the fill (RTS 24 field 39)."
    )
    passive_or_aggressive: PassiveOrAgressiveType1Code | None = optional(
        "PssvOrAggrssvInd", "Resting, or taking liquidity (RTS 24 field 44)."
    )
    strategy_linked_order_id: Max50Text | None = optional(
        "StrtgyLkdOrdrId", "Ties a strategy's orders together (RTS 24 field 46)."
    )
    transaction_id: Max52Text | None = optional(
        "TxId", "The venue's code for the trade (RTS 24 field 48)."
    )


class OrderData4(Component):
    """The order as it stands after the event."""

    submitting_entity: LEIIdentifier | None = optional(
        "SubmitgNtty", "The member that sent the order (RTS 24 field 1)."
    )
    direct_electronic_access: TrueFalseIndicator | None = optional(
        "DrctElctrncAccs", "Sent over direct electronic access (RTS 24 field 2)."
    )
    client: PersonOrOrganisation4Choice | None = optional(
        "ClntId", "The member's client, if any (RTS 24 field 3)."
    )
    investment_decision: ExecutingParty2Choice | None = optional(
        "InvstmtDcsnPrsn", "Who decided to invest (RTS 24 field 4)."
    )
    executing_party: ExecutingParty2Choice | None = optional(
        "ExctgPrsn", "Who decided how to execute (RTS 24 field 5)."
    )
    non_executing_broker: LEIIdentifier | None = optional(
        "NonExctgBrkr", "A member that only routed the order (RTS 24 field 6)."
    )
    trading_capacity: RegulatoryTradingCapacity1Code | None = optional(
        "TradgCpcty", "The capacity in which the member acts (RTS 24 field 7)."
    )
    liquidity_provision: TrueFalseIndicator | None = optional(
        "LqdtyPrvsnActvty", "Part of market making or the like (RTS 24 field 8)."
    )
    classification: OrderClassification2 | None = optional("OrdrClssfctn", "The type of order.")
    prices: OrderPriceData2 | None = optional(
        "OrdrPrics", "Each gives its own currency and notation (RTS 24 fields 29 and 31)."
    )
    instruction: OrderInstructionData2 | None = optional(
        "InstrData",
        "Side, status and quantities. Each quantity gives its own notation and currency "
        "(RTS 24 fields 34 and 35).",
    )
    transaction: TransactionData3 | None = optional("TxData", "The trade, on a fill.")


class OrderData3(Component):
    """One event in an order book: an order's change, or an auction's indication."""

    identification: OrderIdentification2 = required("OrdrIdData", "What happened, where and when.")
    auction: AuctionData2 | None = optional("AuctnData", "The phase, and any auction's indication.")
    order: OrderData4 | None = optional("OrdrData", "Parties, prices and quantities.")


class NewOrderReport2(Component):
    """A report that is accepted, rejected and cancelled as a whole."""

    report_id: Max140Text = required("RptId", ABOUT_REPORT_ID)
    orders: list[OrderData3] = required(
        "Ordr", "The report's events, in the order they happened.", least=1
    )


class CancelOrderReport1(Component):
    """Withdraws every event of an active report."""

    report_id: Max140Text = required("RptId", ABOUT_REPORT_ID)


class OrderReport2Choice(Choice):
    new: NewOrderReport2 | None = optional("New", "Adds a report.")
    cancellation: CancelOrderReport1 | None = optional("Cxl", "Withdraws an earlier report.")


class OrderBookReportV01(Component):
    """New and cancelled order reports of one entity."""

    header: SecuritiesMarketReportHeader3 = required("RptHdr", "Who reports, and for which period.")
    reports: list[OrderReport2Choice] = required("OrdrRpt", "Applied in this order.", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth113Document(Component):
    report: OrderBookReportV01 = required("OrdrBookRpt", "A venue's order events.")
