"""The models of auth.120.001.01, which reports the status of instruments, such as a suspension.

Venues send this message to the consolidated tape, and the tape publishes it.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import (
    SecurityStatus3Code,
    TradingSystemPhase1Code,
    TradingSystemType1Code,
)
from app.iso20022.model.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    CancelReport1,
    SecuritiesMarketReportHeader5,
    SupplementaryData1,
)
from app.iso20022.model.datatypes import (
    ActiveOrHistoricCurrencyCode,
    ISINOct2015Identifier,
    ISODateTime,
    Max140Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class FinancialInstrumentAttributes140(Component):
    isin: ISINOct2015Identifier = required(
        "ISIN", "The instrument (Annex II Tables 2 and 4, field 1)."
    )
    currency: ActiveOrHistoricCurrencyCode | None = optional(
        "Ccy", "What it trades in (Annex II Tables 2 and 4, field 3)."
    )


class TradingSystemData3(Component):
    type: TradingSystemType1Code = required(
        "Tp", "How orders meet (Annex II Tables 2 and 4, field 7)."
    )
    phase: TradingSystemPhase1Code | None = optional(
        "Phs", "The phase, for shares and ETFs (Annex II Table 4, field 8)."
    )


class InstrumentData1(Component):
    """An instrument's status on one venue (Regulation 2025/1155, Annex II, Tables 2 and 4)."""

    instrument: FinancialInstrumentAttributes140 = required("Instrm", "Whose status this is.")
    status: SecurityStatus3Code = required(
        "Sts", "Active, halted, suspended or removed (Annex II Tables 2 and 4, field 5)."
    )
    start_time: ISODateTime = required(
        "StsStartDtTm", "When it takes effect (Annex II Tables 2 and 4, field 2)."
    )
    venue: MICIdentifier = required("TradgVn", "Where it holds (Annex II Tables 2 and 4, field 6).")
    trading_system: TradingSystemData3 | None = optional("TradgSys", "The system, and its phase.")
    most_relevant_market: TrueFalseIndicator | None = optional(
        "MostRlvntMkt",
        "Set by the tape: this venue is the most relevant market (Annex II Table 4, field 9).",
    )
    dissemination_time: ISODateTime | None = optional(
        "DssmntnDtTm", "Set by the tape, as it publishes (Annex II Tables 2 and 4, field 4)."
    )


class InstrumentReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[InstrumentData1] = required("Instrm", "Statuses, each judged alone.", least=1)


class InstrumentReport1Choice(Choice):
    new: InstrumentReport1 | None = optional("New", "Adds records.")
    cancellation: CancelReport1 | None = optional("Cxl", "Withdraws earlier records.")


class FinancialInstrumentStatusReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional(
        "RptHdr", "Without it, the entity is the key's."
    )
    reports: list[InstrumentReport1Choice] = required(
        "InstrmRpt", "New and cancelled reports.", least=1
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth120Document(Component):
    report: FinancialInstrumentStatusReportV01 = required(
        "FinInstrmStsRpt", "Instruments' statuses."
    )
