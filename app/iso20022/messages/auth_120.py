"""auth.120.001.01: instrument statuses, into and out of the tape."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.codes import SecurityStatus3Code, TradingSystemPhase1Code, TradingSystemType1Code
from app.iso20022.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    SET_BY_THE_TAPE,
    CancelReport1,
    SecuritiesMarketReportHeader5,
    SupplementaryData1,
)
from app.iso20022.datatypes import (
    ActiveOrHistoricCurrencyCode,
    ISINOct2015Identifier,
    ISODateTime,
    Max140Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class FinancialInstrumentAttributes140(Component):
    isin: ISINOct2015Identifier = required("ISIN")
    currency: ActiveOrHistoricCurrencyCode | None = optional("Ccy")


class TradingSystemData3(Component):
    type: TradingSystemType1Code = required("Tp")
    phase: TradingSystemPhase1Code | None = optional("Phs")


class InstrumentData1(Component):
    """An instrument's status on one venue (Annex II, Tables 2 and 4)."""

    instrument: FinancialInstrumentAttributes140 = required("Instrm")
    status: SecurityStatus3Code = required("Sts")
    start_time: ISODateTime = required("StsStartDtTm")
    venue: MICIdentifier = required("TradgVn")
    trading_system: TradingSystemData3 | None = optional("TradgSys")
    most_relevant_market: TrueFalseIndicator | None = optional("MostRlvntMkt")
    dissemination_time: ISODateTime | None = optional("DssmntnDtTm", SET_BY_THE_TAPE)


class InstrumentReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[InstrumentData1] = required("Instrm", least=1)


class InstrumentReport1Choice(Choice):
    new: InstrumentReport1 | None = optional("New")
    cancellation: CancelReport1 | None = optional("Cxl")


class FinancialInstrumentStatusReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional("RptHdr")
    reports: list[InstrumentReport1Choice] = required("InstrmRpt", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth120Document(Component):
    report: FinancialInstrumentStatusReportV01 = required("FinInstrmStsRpt")
