"""head.001.001.01: the business application header."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.codes import AddressType2Code, CopyDuplicate1Code, NamePrefix1Code
from app.iso20022.components import GenericPersonIdentification1
from app.iso20022.datatypes import (
    AnyBICIdentifier,
    BICFIIdentifier,
    BusinessMessagePriorityCode,
    CountryCode,
    ISODate,
    ISONormalisedDateTime,
    Max16Text,
    Max35Text,
    Max70Text,
    Max140Text,
    Max2048Text,
    PhoneNumber,
    SignatureEnvelope,
    UnicodeChartsCode,
    YesNoIndicator,
)
from app.iso20022.messages.head_001_shared import (
    ClearingSystemMemberIdentification2,
    GenericFinancialIdentification1,
    GenericOrganisationIdentification1,
)


class PostalAddress6(Component):
    address_type: AddressType2Code | None = optional("AdrTp")
    department: Max70Text | None = optional("Dept")
    sub_department: Max70Text | None = optional("SubDept")
    street: Max70Text | None = optional("StrtNm")
    building_number: Max16Text | None = optional("BldgNb")
    post_code: Max16Text | None = optional("PstCd")
    town: Max35Text | None = optional("TwnNm")
    country_subdivision: Max35Text | None = optional("CtrySubDvsn")
    country: CountryCode | None = optional("Ctry")
    address_lines: list[Max70Text] | None = optional("AdrLine", most=7)


class OrganisationIdentification7(Component):
    bic: AnyBICIdentifier | None = optional("AnyBIC")
    other: list[GenericOrganisationIdentification1] | None = optional("Othr")


class DateAndPlaceOfBirth(Component):
    birth_date: ISODate = required("BirthDt")
    birth_province: Max35Text | None = optional("PrvcOfBirth")
    birth_city: Max35Text = required("CityOfBirth")
    birth_country: CountryCode = required("CtryOfBirth")


class PersonIdentification5(Component):
    birth: DateAndPlaceOfBirth | None = optional("DtAndPlcOfBirth")
    other: list[GenericPersonIdentification1] | None = optional("Othr")


class Party10Choice(Choice):
    organisation: OrganisationIdentification7 | None = optional("OrgId")
    person: PersonIdentification5 | None = optional("PrvtId")


class ContactDetails2(Component):
    name_prefix: NamePrefix1Code | None = optional("NmPrfx")
    name: Max140Text | None = optional("Nm")
    phone: PhoneNumber | None = optional("PhneNb")
    mobile: PhoneNumber | None = optional("MobNb")
    fax: PhoneNumber | None = optional("FaxNb")
    email: Max2048Text | None = optional("EmailAdr")
    other: Max35Text | None = optional("Othr")


class PartyIdentification42(Component):
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress6 | None = optional("PstlAdr")
    id: Party10Choice | None = optional("Id")
    country_of_residence: CountryCode | None = optional("CtryOfRes")
    contact: ContactDetails2 | None = optional("CtctDtls")


class FinancialInstitutionIdentification8(Component):
    bic: BICFIIdentifier | None = optional("BICFI")
    clearing_member: ClearingSystemMemberIdentification2 | None = optional("ClrSysMmbId")
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress6 | None = optional("PstlAdr")
    other: GenericFinancialIdentification1 | None = optional("Othr")


class BranchData2(Component):
    id: Max35Text | None = optional("Id")
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress6 | None = optional("PstlAdr")


class BranchAndFinancialInstitutionIdentification5(Component):
    institution: FinancialInstitutionIdentification8 = required("FinInstnId")
    branch: BranchData2 | None = optional("BrnchId")


class Party9Choice(Choice):
    organisation: PartyIdentification42 | None = optional("OrgId")
    financial_institution: BranchAndFinancialInstitutionIdentification5 | None = optional("FIId")


class BusinessApplicationHeader1(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet")
    sender: Party9Choice = required("Fr")
    recipient: Party9Choice = required("To")
    business_message_id: Max35Text = required("BizMsgIdr")
    message_definition: Max35Text = required("MsgDefIdr")
    business_service: Max35Text | None = optional("BizSvc")
    created: ISONormalisedDateTime = required("CreDt")
    copy_or_duplicate: CopyDuplicate1Code | None = optional("CpyDplct")
    possible_duplicate: YesNoIndicator | None = optional("PssblDplct")
    priority: BusinessMessagePriorityCode | None = optional("Prty")
    signature: SignatureEnvelope | None = optional("Sgntr")


class BusinessApplicationHeaderV01(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet")
    sender: Party9Choice = required("Fr")
    recipient: Party9Choice = required("To")
    business_message_id: Max35Text = required("BizMsgIdr")
    message_definition: Max35Text = required("MsgDefIdr")
    business_service: Max35Text | None = optional("BizSvc")
    created: ISONormalisedDateTime = required("CreDt")
    copy_or_duplicate: CopyDuplicate1Code | None = optional("CpyDplct")
    possible_duplicate: YesNoIndicator | None = optional("PssblDplct")
    priority: BusinessMessagePriorityCode | None = optional("Prty")
    signature: SignatureEnvelope | None = optional("Sgntr")
    related: BusinessApplicationHeader1 | None = optional("Rltd")
