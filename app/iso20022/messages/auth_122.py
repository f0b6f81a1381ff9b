"""The models of auth.122.001.01, in which a venue sends its best quotes and auction prices.

This message is an input of the consolidated tape. The tape's output is auth.123.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import Side6Code, TradingSystemPhase2Code, TradingSystemType2Code
from app.iso20022.model.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    CancelReport1,
    FinancialInstrumentQuantity25Choice,
    SecuritiesMarketReportHeader5,
    SecuritiesTransactionPrice26Choice,
    SupplementaryData1,
)
from app.iso20022.model.datatypes import (
    ISINOct2015Identifier,
    ISODateTime,
    Max140Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class TradingSystemData2(Component):
    type: TradingSystemType2Code = required("Tp", "How orders meet (Annex III Table 2, field 8).")
    phase: TradingSystemPhase2Code | None = optional(
        "Phs", "Continuous trading, or which auction (Annex III Table 2, field 9)."
    )


class PreTradeInputData1(Component):
    """One side's best quote, or an auction price (Regulation 2025/1155, Annex III, Table 2)."""

    isin: ISINOct2015Identifier = required("ISIN", "The instrument (Annex III Table 2, field 2).")
    empty_book: TrueFalseIndicator | None = optional(
        "MptyBookInd", "No orders on this side, or on either if no side is named."
    )
    side: Side6Code | None = optional(
        "BuySellInd", "Bid or offer; needed in continuous trading (Annex III Table 2, field 3)."
    )
    price: SecuritiesTransactionPrice26Choice | None = optional(
        "Pric",
        "The best price or the auction's, with its currency (Annex III Table 2, fields 4 and 5).",
    )
    quantity: FinancialInstrumentQuantity25Choice | None = optional(
        "Qty", "The size at that price (Annex III Table 2, field 6)."
    )
    venue: MICIdentifier = required("TradgVn", "Where it is quoted (Annex III Table 2, field 7).")
    publication_time: ISODateTime = required(
        "PblctnDtTm", "When the venue made it public (Annex III Table 2, field 10)."
    )
    update_time: ISODateTime = required(
        "UpdDtTm", "When it changed; the latest stands (Annex III Table 2, field 1)."
    )
    trading_system: TradingSystemData2 = required("TradgSys", "The system, and its phase.")


class PreTradeInputReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[PreTradeInputData1] = required(
        "PreTradInpt", "Quotes, each judged alone.", least=1
    )


class PreTradeInputReport1Choice(Choice):
    new: PreTradeInputReport1 | None = optional("New", "Adds records.")
    cancellation: CancelReport1 | None = optional("Cxl", "Withdraws earlier records.")


class PreTradeInputMarketDataReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional(
        "RptHdr", "Without it, the entity is the key's."
    )
    reports: list[PreTradeInputReport1Choice] = required(
        "InptDataRpt", "New and cancelled reports.", least=1
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth122Document(Component):
    report: PreTradeInputMarketDataReportV01 = required(
        "PreTradInptMktDataRpt", "A venue's best quotes."
    )
