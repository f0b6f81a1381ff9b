"""auth.121.001.01: trading system statuses, into and out of the tape."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.codes import TradingSystemStatus1Code, TradingSystemType1Code
from app.iso20022.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    SET_BY_THE_TAPE,
    CancelReport1,
    SecuritiesMarketReportHeader5,
    SupplementaryData1,
)
from app.iso20022.datatypes import ISODateTime, Max140Text, MICIdentifier


class TradingSystemData1(Component):
    """A trading system's status (Annex II, Tables 3 and 5)."""

    venue: MICIdentifier = required("TradgVn")
    trading_system_type: TradingSystemType1Code = required("TradgSysTp")
    status: TradingSystemStatus1Code = required("Sts")
    start_time: ISODateTime = required("StsStartDtTm")
    dissemination_time: ISODateTime | None = optional("DssmntnDtTm", SET_BY_THE_TAPE)


class TradingSystemReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[TradingSystemData1] = required("TradgSys", least=1)


class TradingSystemReport1Choice(Choice):
    new: TradingSystemReport1 | None = optional("New")
    cancellation: CancelReport1 | None = optional("Cxl")


class TradingSystemStatusReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional("RptHdr")
    reports: list[TradingSystemReport1Choice] = required("TradgSysRpt", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth121Document(Component):
    report: TradingSystemStatusReportV01 = required("TradgSysStsRpt")
