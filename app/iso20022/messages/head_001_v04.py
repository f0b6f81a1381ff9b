"""The models of head.001.001.04, version 4 of the business application header.

The header (`AppHdr`) says who sends a message to whom.
"""

from app.iso20022.messages.head_001_shared import (
    AddressType3Choice,
    ClearingSystemMemberIdentification2,
    DateAndPlaceOfBirth1,
    GenericFinancialIdentification1,
    ImplementationSpecification1,
    OrganisationIdentificationSchemeName1Choice,
    OtherContact1,
)
from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import (
    CopyDuplicate1Code,
    NamePrefix2Code,
    PreferredContactMethod2Code,
)
from app.iso20022.model.components import PersonIdentificationSchemeName1Choice
from app.iso20022.model.datatypes import (
    AnyBICDec2014Identifier,
    BICFIDec2014Identifier,
    BusinessMessagePriorityCode,
    CountryCode,
    ISODateTime,
    LEIIdentifier,
    Max16Text,
    Max35Text,
    Max70Text,
    Max140Text,
    Max256Text,
    Max2048Text,
    PhoneNumber,
    SignatureEnvelope,
    UnicodeChartsCode,
    YesNoIndicator,
)


class PostalAddress27(Component):
    address_type: AddressType3Choice | None = optional("AdrTp")
    care_of: Max140Text | None = optional("CareOf")
    department: Max70Text | None = optional("Dept")
    sub_department: Max70Text | None = optional("SubDept")
    street: Max140Text | None = optional("StrtNm")
    building_number: Max16Text | None = optional("BldgNb")
    building_name: Max140Text | None = optional("BldgNm")
    floor: Max70Text | None = optional("Flr")
    unit_number: Max16Text | None = optional("UnitNb")
    post_box: Max16Text | None = optional("PstBx")
    room: Max70Text | None = optional("Room")
    post_code: Max16Text | None = optional("PstCd")
    town: Max140Text | None = optional("TwnNm")
    town_location: Max140Text | None = optional("TwnLctnNm")
    district: Max140Text | None = optional("DstrctNm")
    country_subdivision: Max35Text | None = optional("CtrySubDvsn")
    country: CountryCode | None = optional("Ctry")
    address_lines: list[Max70Text] | None = optional("AdrLine", most=7)


class GenericOrganisationIdentification3(Component):
    id: Max256Text = required("Id")
    scheme_name: OrganisationIdentificationSchemeName1Choice | None = optional("SchmeNm")
    issuer: Max35Text | None = optional("Issr")


class OrganisationIdentification39(Component):
    bic: AnyBICDec2014Identifier | None = optional("AnyBIC")
    lei: LEIIdentifier | None = optional("LEI")
    other: list[GenericOrganisationIdentification3] | None = optional("Othr")


class GenericPersonIdentification2(Component):
    id: Max256Text = required("Id")
    scheme_name: PersonIdentificationSchemeName1Choice | None = optional("SchmeNm")
    issuer: Max35Text | None = optional("Issr")


class PersonIdentification18(Component):
    birth: DateAndPlaceOfBirth1 | None = optional("DtAndPlcOfBirth")
    other: list[GenericPersonIdentification2] | None = optional("Othr")


class Party52Choice(Choice):
    organisation: OrganisationIdentification39 | None = optional("OrgId")
    person: PersonIdentification18 | None = optional("PrvtId")


class Contact13(Component):
    name_prefix: NamePrefix2Code | None = optional("NmPrfx")
    name: Max140Text | None = optional("Nm")
    phone: PhoneNumber | None = optional("PhneNb")
    mobile: PhoneNumber | None = optional("MobNb")
    fax: PhoneNumber | None = optional("FaxNb")
    url: Max2048Text | None = optional("URLAdr")
    email: Max256Text | None = optional("EmailAdr")
    email_purpose: Max35Text | None = optional("EmailPurp")
    job_title: Max35Text | None = optional("JobTitl")
    responsibility: Max35Text | None = optional("Rspnsblty")
    department: Max70Text | None = optional("Dept")
    other: list[OtherContact1] | None = optional("Othr")
    preferred_method: PreferredContactMethod2Code | None = optional("PrefrdMtd")


class PartyIdentification272(Component):
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress27 | None = optional("PstlAdr")
    id: Party52Choice | None = optional("Id")
    country_of_residence: CountryCode | None = optional("CtryOfRes")
    contact: Contact13 | None = optional("CtctDtls")


class FinancialInstitutionIdentification23(Component):
    bic: BICFIDec2014Identifier | None = optional("BICFI")
    clearing_member: ClearingSystemMemberIdentification2 | None = optional("ClrSysMmbId")
    lei: LEIIdentifier | None = optional("LEI")
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress27 | None = optional("PstlAdr")
    other: GenericFinancialIdentification1 | None = optional("Othr")


class BranchData5(Component):
    id: Max35Text | None = optional("Id")
    lei: LEIIdentifier | None = optional("LEI")
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress27 | None = optional("PstlAdr")


class BranchAndFinancialInstitutionIdentification8(Component):
    institution: FinancialInstitutionIdentification23 = required("FinInstnId")
    branch: BranchData5 | None = optional("BrnchId")


class Party51Choice(Choice):
    organisation: PartyIdentification272 | None = optional("OrgId")
    financial_institution: BranchAndFinancialInstitutionIdentification8 | None = optional("FIId")


class BusinessApplicationHeader8(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet")
    sender: Party51Choice = required("Fr")
    recipient: Party51Choice = required("To")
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


class BusinessApplicationHeaderV04(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet")
    sender: Party51Choice = required("Fr")
    recipient: Party51Choice = required("To")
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
    related: list[BusinessApplicationHeader8] | None = optional("Rltd")
