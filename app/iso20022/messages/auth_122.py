"""auth.122.001.01: best quotes and auction prices, into the tape."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.codes import Side6Code, TradingSystemPhase2Code, TradingSystemType2Code
from app.iso20022.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    CancelReport1,
    FinancialInstrumentQuantity25Choice,
    SecuritiesMarketReportHeader5,
    SecuritiesTransactionPrice26Choice,
    SupplementaryData1,
)
from app.iso20022.datatypes import (
    ISINOct2015Identifier,
    ISODateTime,
    Max140Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class TradingSystemData2(Component):
    type: TradingSystemType2Code = required("Tp")
    phase: TradingSystemPhase2Code | None = optional("Phs")


class PreTradeInputData1(Component):
    """A venue's best quote on one side, or its auction price (Annex III, Table 2)."""

    isin: ISINOct2015Identifier = required("ISIN")
    empty_book: TrueFalseIndicator | None = optional(
        "MptyBookInd", "No orders on this side, or on either if no side is named."
    )
    side: Side6Code | None = optional("BuySellInd", "Buy or sell.")
    price: SecuritiesTransactionPrice26Choice | None = optional("Pric")
    quantity: FinancialInstrumentQuantity25Choice | None = optional("Qty")
    venue: MICIdentifier = required("TradgVn")
    publication_time: ISODateTime = required("PblctnDtTm")
    update_time: ISODateTime = required("UpdDtTm")
    trading_system: TradingSystemData2 = required("TradgSys")


class PreTradeInputReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[PreTradeInputData1] = required("PreTradInpt", least=1)


class PreTradeInputReport1Choice(Choice):
    new: PreTradeInputReport1 | None = optional("New")
    cancellation: CancelReport1 | None = optional("Cxl")


class PreTradeInputMarketDataReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional("RptHdr")
    reports: list[PreTradeInputReport1Choice] = required("InptDataRpt", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth122Document(Component):
    report: PreTradeInputMarketDataReportV01 = required("PreTradInptMktDataRpt")
