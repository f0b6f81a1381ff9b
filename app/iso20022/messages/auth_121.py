"""The models of auth.121.001.01, which reports the status of a venue's trading systems.

Venues send this message to the consolidated tape, and the tape publishes it.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import TradingSystemStatus1Code, TradingSystemType1Code
from app.iso20022.model.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    CancelReport1,
    SecuritiesMarketReportHeader5,
    SupplementaryData1,
)
from app.iso20022.model.datatypes import ISODateTime, Max140Text, MICIdentifier


class TradingSystemData1(Component):
    """A trading system's status (Regulation 2025/1155, Annex II, Tables 3 and 5)."""

    venue: MICIdentifier = required(
        "TradgVn", "Who runs the system (Annex II Tables 3 and 5, field 1)."
    )
    trading_system_type: TradingSystemType1Code = required(
        "TradgSysTp", "Which of its systems (Annex II Tables 3 and 5, field 2)."
    )
    status: TradingSystemStatus1Code = required(
        "Sts", "ACTV: up; OTAG: down; POTG: partly down (Annex II Tables 3 and 5, field 5)."
    )
    start_time: ISODateTime = required(
        "StsStartDtTm", "When it takes effect (Annex II Tables 3 and 5, field 3)."
    )
    dissemination_time: ISODateTime | None = optional(
        "DssmntnDtTm", "Set by the tape, as it publishes (Annex II Tables 3 and 5, field 4)."
    )


class TradingSystemReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[TradingSystemData1] = required(
        "TradgSys", "Statuses, each judged alone.", least=1
    )


class TradingSystemReport1Choice(Choice):
    new: TradingSystemReport1 | None = optional("New", "Adds records.")
    cancellation: CancelReport1 | None = optional("Cxl", "Withdraws earlier records.")


class TradingSystemStatusReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional(
        "RptHdr", "Without it, the entity is the key's."
    )
    reports: list[TradingSystemReport1Choice] = required(
        "TradgSysRpt", "New and cancelled reports.", least=1
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth121Document(Component):
    report: TradingSystemStatusReportV01 = required("TradgSysStsRpt", "Trading systems' statuses.")
