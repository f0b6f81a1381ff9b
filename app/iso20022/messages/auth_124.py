"""The models of auth.124.001.01, which reports trades.

Contributors send this message to the consolidated tape, and the tape publishes it.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import TradingSystemType1Code, TradingVenue5Code
from app.iso20022.model.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    SET_BY_THE_TAPE,
    ActiveOrHistoricCurrencyAndAmount,
    CancelReport1,
    FinancialInstrumentQuantity25Choice,
    SecuritiesMarketReportHeader5,
    SecuritiesTransactionPrice26Choice,
    SupplementaryData1,
)
from app.iso20022.model.datatypes import (
    DecimalNumber,
    ExternalPostTradeBond1Code,
    ExternalPostTradeDerivative1Code,
    ExternalPostTradeEquity1Code,
    ISINOct2015Identifier,
    ISODateTime,
    Max52Text,
    Max140Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class TradingVenueIdentification4Choice(Choice):
    mic: MICIdentifier | None = optional("MktIdCd", "The segment's MIC, or XOFF off any venue.")
    systematic_internaliser: TradingVenue5Code | None = optional(
        "SystmtcIntlr", "SINT: an internaliser, not named."
    )


class ContributorPublicationData1(Component):
    reception_time: ISODateTime | None = optional(
        "RcptnDtTm", "When an APA got the report (Annex II Table 6, field 11; Table 7, field 9)."
    )
    publication_time: ISODateTime = required(
        "PblctnDtTm",
        "When the sender made it public (Annex II Table 6, field 12; Table 7, field 11).",
    )
    publication_venue: MICIdentifier = required(
        "PblctnVnId", "Who made it public (Annex II Table 6, field 13; Table 7, field 12)."
    )


class ConsolidatedTapeProviderData1(Component):
    reception_time: ISODateTime = required(
        "RcptnDtTm", "When the tape got it (Annex II Table 6, field 15; Table 7, field 14)."
    )
    dissemination_time: ISODateTime = required(
        "DssmntnDtTm", "When the tape published it (Annex II Table 6, field 16; Table 7, field 15)."
    )


class PostTradeData1Choice(Choice):
    bond: ExternalPostTradeBond1Code | None = optional("Bds", "A flag from RTS 2, for a bond.")
    derivative: ExternalPostTradeDerivative1Code | None = optional(
        "Derivs", "A flag for a derivative."
    )
    equity: ExternalPostTradeEquity1Code | None = optional(
        "Eqts", "A flag from RTS 1, for a share or an ETF."
    )


class PostTradeData1(Component):
    """One trade report (Regulation 2025/1155, Annex II, Tables 6 and 7)."""

    isin: ISINOct2015Identifier = required(
        "ISIN", "The instrument (Annex II Tables 6 and 7, field 2)."
    )
    trading_time: ISODateTime = required(
        "TradgDtTm", "When it traded (Annex II Tables 6 and 7, field 1)."
    )
    venue: TradingVenueIdentification4Choice = required(
        "TradgVn", "Where it traded (Annex II Table 6, field 9; Table 7, field 7)."
    )
    third_country_venue: MICIdentifier | None = optional(
        "ThrdCtryTradgVnId",
        "The venue, if outside the Union (Annex II Table 6, field 10; Table 7, field 8).",
    )
    transaction_id: Max52Text | None = optional(
        "TxId", "The sender's code for the trade (Annex II Table 6, field 14; Table 7, field 13)."
    )
    number_of_transactions: DecimalNumber | None = optional(
        "NbOfTxs", "How many bond trades this report sums up (Annex II Table 6, field 20)."
    )
    trading_system_type: TradingSystemType1Code = required(
        "TradgSysTp", "How it was matched (Annex II Table 6, field 19; Table 7, field 10)."
    )
    price: SecuritiesTransactionPrice26Choice | None = optional(
        "Pric",
        "The price and its currency, or why there is none "
        "(Annex II Table 6, fields 3 to 6; Table 7, fields 3 to 5).",
    )
    quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "Qty", "The size of a trade in shares or ETFs (Annex II Table 7, field 6)."
    )
    notional_amount: ActiveOrHistoricCurrencyAndAmount | None = optional(
        "NtnlAmt", "The size of a bond trade, with its currency (Annex II Table 6, fields 7 and 8)."
    )
    contributor: ContributorPublicationData1 = required(
        "Cntrbtr", "Who first published it, and when."
    )
    tape_provider: ConsolidatedTapeProviderData1 | None = optional(
        "CnsltdTapePrvdr", SET_BY_THE_TAPE
    )
    flags: list[PostTradeData1Choice] | None = optional(
        "PstTradData",
        "Flags, such as CANC or AMND (Annex II Table 6, field 17; Table 7, field 16).",
    )
    suspicious: TrueFalseIndicator | None = optional(
        "SspcsData",
        "The tape or an APA doubts the data (Annex II Table 6, field 18; Table 7, field 17).",
    )


class PostTradeReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[PostTradeData1] = required("PstTrad", "Trades, each judged alone.", least=1)


class PostTradeReport1Choice(Choice):
    new: PostTradeReport1 | None = optional("New", "Adds records.")
    cancellation: CancelReport1 | None = optional("Cxl", "Withdraws earlier records.")


class PostTradeMarketDataReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional(
        "RptHdr", "Without it, the entity is the key's."
    )
    reports: list[PostTradeReport1Choice] = required(
        "PstTradRpt", "New and cancelled reports.", least=1
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth124Document(Component):
    report: PostTradeMarketDataReportV01 = required("PstTradMktDataRpt", "Trade reports.")
