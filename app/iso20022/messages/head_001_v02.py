"""The models of head.001.001.02, version 2 of the business application header.

The header (`AppHdr`) says who sends a message to whom.
"""

from app.iso20022.messages.head_001_shared import ImplementationSpecification1, Party44Choice
from app.iso20022.model.base import Component, optional, required
from app.iso20022.model.codes import CopyDuplicate1Code
from app.iso20022.model.datatypes import (
    BusinessMessagePriorityCode,
    ISODateTime,
    Max35Text,
    SignatureEnvelope,
    UnicodeChartsCode,
    YesNoIndicator,
)


class BusinessApplicationHeader5(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet")
    sender: Party44Choice = required("Fr")
    recipient: Party44Choice = required("To")
    business_message_id: Max35Text = required("BizMsgIdr")
    message_definition: Max35Text = required("MsgDefIdr")
    business_service: Max35Text | None = optional("BizSvc")
    created: ISODateTime = required("CreDt")
    copy_or_duplicate: CopyDuplicate1Code | None = optional("CpyDplct")
    possible_duplicate: YesNoIndicator | None = optional("PssblDplct")
    priority: BusinessMessagePriorityCode | None = optional("Prty")
    signature: SignatureEnvelope | None = optional("Sgntr")


class BusinessApplicationHeaderV02(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet")
    sender: Party44Choice = required("Fr")
    recipient: Party44Choice = required("To")
    business_message_id: Max35Text = required("BizMsgIdr")
    message_definition: Max35Text = required("MsgDefIdr")
    business_service: Max35Text | None = optional("BizSvc")
    market_practice: ImplementationSpecification1 | None = optional("MktPrctc")
    created: ISODateTime = required("CreDt")
    processing_time: ISODateTime | None = optional("BizPrcgDt")
    copy_or_duplicate: CopyDuplicate1Code | None = optional("CpyDplct")
    possible_duplicate: YesNoIndicator | None = optional("PssblDplct")
    priority: BusinessMessagePriorityCode | None = optional("Prty")
    signature: SignatureEnvelope | None = optional("Sgntr")
    related: list[BusinessApplicationHeader5] | None = optional("Rltd")
