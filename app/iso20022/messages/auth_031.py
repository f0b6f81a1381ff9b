"""auth.031.001.01: the status advice that answers a submission."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.codes import ReportingMessageStatus1Code, ReportingRecordStatus1Code
from app.iso20022.components import SupplementaryData1
from app.iso20022.datatypes import (
    ExternalValidationRuleIdentification1Code,
    ISODate,
    Max15NumericText,
    Max35Text,
    Max140Text,
    Max350Text,
)


class ValidationRuleSchemeName1Choice(Choice):
    code: ExternalValidationRuleIdentification1Code | None = optional("Cd")
    proprietary: Max35Text | None = optional("Prtry")


class GenericValidationRuleIdentification1(Component):
    id: Max35Text = required("Id")
    description: Max350Text | None = optional("Desc")
    scheme_name: ValidationRuleSchemeName1Choice | None = optional("SchmeNm")
    issuer: Max35Text | None = optional("Issr")


class NumberOfRecordsPerStatus1(Component):
    count: Max15NumericText = required("DtldNbOfRcrds")
    status: ReportingRecordStatus1Code = required("DtldSts")


class OriginalReportStatistics3(Component):
    total: Max15NumericText = required("TtlNbOfRcrds")
    per_status: list[NumberOfRecordsPerStatus1] = required("NbOfRcrdsPerSts", least=1)


class StatusAdviceReport3(Component):
    status: ReportingMessageStatus1Code = required("Sts")
    rules: list[GenericValidationRuleIdentification1] | None = optional("VldtnRule")
    message_date: ISODate | None = optional("MsgDt")
    statistics: OriginalReportStatistics3 | None = optional("Sttstcs")


class StatusReportRecord3(Component):
    """The verdict on one report or record."""

    original_record_id: Max140Text = required("OrgnlRcrdId")
    status: ReportingRecordStatus1Code = required("Sts")
    rules: list[GenericValidationRuleIdentification1] | None = optional("VldtnRule")
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData")


class MessageReportHeader4(Component):
    """The verdict on one message."""

    message_id: Max140Text | None = optional("MsgRptIdr")
    message_status: StatusAdviceReport3 | None = optional("MsgSts")
    record_statuses: list[StatusReportRecord3] | None = optional("RcrdSts")
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData")


class FinancialInstrumentReportingStatusAdviceV01(Component):
    advices: list[MessageReportHeader4] = required("StsAdvc", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData")


class Auth031Document(Component):
    report: FinancialInstrumentReportingStatusAdviceV01 = required("FinInstrmRptgStsAdvc")
