"""The models of auth.031.001.01, the status advice with which the hub answers a submission.

An advice says whether the message and its records were accepted, and which rules they broke.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import ReportingMessageStatus1Code, ReportingRecordStatus1Code
from app.iso20022.model.components import SupplementaryData1
from app.iso20022.model.datatypes import (
    ExternalValidationRuleIdentification1Code,
    ISODate,
    Max15NumericText,
    Max35Text,
    Max140Text,
    Max350Text,
)

_NOT_WRITTEN = "The hub writes none."


class ValidationRuleSchemeName1Choice(Choice):
    code: ExternalValidationRuleIdentification1Code | None = optional(
        "Cd", "From ISO's external list."
    )
    proprietary: Max35Text | None = optional("Prtry", "A name outside that list.")


class GenericValidationRuleIdentification1(Component):
    id: Max35Text = required("Id", "The rule's id, as `GET /v1/rules` lists it.")
    description: Max350Text | None = optional("Desc", "What is wrong, and where.")
    scheme_name: ValidationRuleSchemeName1Choice | None = optional(
        "SchmeNm", "The list that the rule is from."
    )
    issuer: Max35Text | None = optional("Issr", "Who made the rule.")


class NumberOfRecordsPerStatus1(Component):
    count: Max15NumericText = required("DtldNbOfRcrds", "How many records have this status.")
    status: ReportingRecordStatus1Code = required("DtldSts", "Accepted, rejected or pending.")


class OriginalReportStatistics3(Component):
    total: Max15NumericText = required("TtlNbOfRcrds", "All the message's records.")
    per_status: list[NumberOfRecordsPerStatus1] = required(
        "NbOfRcrdsPerSts", "That total, split by status.", least=1
    )


class StatusAdviceReport3(Component):
    status: ReportingMessageStatus1Code = required("Sts", "The submission's status.")
    rules: list[GenericValidationRuleIdentification1] | None = optional(
        "VldtnRule", "Findings that belong to no one report or record."
    )
    message_date: ISODate | None = optional("MsgDt", "The UTC day on which it was received.")
    statistics: OriginalReportStatistics3 | None = optional(
        "Sttstcs", "Counts of records, if any were read."
    )


class StatusReportRecord3(Component):
    """The verdict on one report or record."""

    original_record_id: Max140Text = required(
        "OrgnlRcrdId", "Its RptId, else its TechRcrdId, else its ordinal."
    )
    status: ReportingRecordStatus1Code = required(
        "Sts", "ACPT, WARN, RJCT, or PDNG while its page waits."
    )
    rules: list[GenericValidationRuleIdentification1] | None = optional(
        "VldtnRule", "Its findings, errors first."
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", _NOT_WRITTEN)


class MessageReportHeader4(Component):
    """The verdict on one message."""

    message_id: Max140Text | None = optional("MsgRptIdr", "The submission's id.")
    message_status: StatusAdviceReport3 | None = optional("MsgSts", "The outcome as a whole.")
    record_statuses: list[StatusReportRecord3] | None = optional(
        "RcrdSts", "The reports or records with findings, and any that share their ids."
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", _NOT_WRITTEN)


class FinancialInstrumentReportingStatusAdviceV01(Component):
    advices: list[MessageReportHeader4] = required("StsAdvc", "The hub writes one.", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", _NOT_WRITTEN)


class Auth031Document(Component):
    report: FinancialInstrumentReportingStatusAdviceV01 = required(
        "FinInstrmRptgStsAdvc", "The answer to a submission."
    )
