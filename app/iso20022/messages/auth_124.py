"""auth.124.001.01: trades, into and out of the tape."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.codes import TradingSystemType1Code, TradingVenue5Code
from app.iso20022.components import (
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
from app.iso20022.datatypes import (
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
    mic: MICIdentifier | None = optional("MktIdCd")
    systematic_internaliser: TradingVenue5Code | None = optional("SystmtcIntlr")


class ContributorPublicationData1(Component):
    reception_time: ISODateTime | None = optional("RcptnDtTm")
    publication_time: ISODateTime = required("PblctnDtTm")
    publication_venue: MICIdentifier = required("PblctnVnId")


class ConsolidatedTapeProviderData1(Component):
    reception_time: ISODateTime = required("RcptnDtTm")
    dissemination_time: ISODateTime = required("DssmntnDtTm", SET_BY_THE_TAPE)


class PostTradeData1Choice(Choice):
    bond: ExternalPostTradeBond1Code | None = optional("Bds")
    derivative: ExternalPostTradeDerivative1Code | None = optional("Derivs")
    equity: ExternalPostTradeEquity1Code | None = optional("Eqts")


class PostTradeData1(Component):
    """One trade report (Annex II, Tables 6 and 7)."""

    isin: ISINOct2015Identifier = required("ISIN")
    trading_time: ISODateTime = required("TradgDtTm")
    venue: TradingVenueIdentification4Choice = required("TradgVn")
    third_country_venue: MICIdentifier | None = optional("ThrdCtryTradgVnId")
    transaction_id: Max52Text | None = optional("TxId", "The venue's code for the trade.")
    number_of_transactions: DecimalNumber | None = optional("NbOfTxs")
    trading_system_type: TradingSystemType1Code = required("TradgSysTp")
    price: SecuritiesTransactionPrice26Choice | None = optional("Pric")
    quantity: FinancialInstrumentQuantity25Choice | None = optional("Qty")
    notional_amount: ActiveOrHistoricCurrencyAndAmount | None = optional(
        "NtnlAmt", "The size of a bond trade."
    )
    contributor: ContributorPublicationData1 = required("Cntrbtr")
    tape_provider: ConsolidatedTapeProviderData1 | None = optional(
        "CnsltdTapePrvdr", SET_BY_THE_TAPE
    )
    flags: list[PostTradeData1Choice] | None = optional("PstTradData")
    suspicious: TrueFalseIndicator | None = optional("SspcsData", SET_BY_THE_TAPE)


class PostTradeReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[PostTradeData1] = required("PstTrad", least=1)


class PostTradeReport1Choice(Choice):
    new: PostTradeReport1 | None = optional("New")
    cancellation: CancelReport1 | None = optional("Cxl")


class PostTradeMarketDataReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional("RptHdr")
    reports: list[PostTradeReport1Choice] = required("PstTradRpt", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth124Document(Component):
    report: PostTradeMarketDataReportV01 = required("PstTradMktDataRpt")
