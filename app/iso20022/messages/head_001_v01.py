"""The models of head.001.001.01, version 1 of the business application header.

The header (`AppHdr`) says who sends a message to whom. This is the only version that ESMA's
envelope (`BizData`) admits.
"""

from app.iso20022.messages.head_001_shared import (
    ClearingSystemMemberIdentification2,
    GenericFinancialIdentification1,
    GenericOrganisationIdentification1,
)
from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import AddressType2Code, CopyDuplicate1Code, NamePrefix1Code
from app.iso20022.model.components import GenericPersonIdentification1
from app.iso20022.model.datatypes import (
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


class PostalAddress6(Component):
    address_type: AddressType2Code | None = optional("AdrTp", "Home, business or the like.")
    department: Max70Text | None = optional("Dept", "The department.")
    sub_department: Max70Text | None = optional("SubDept", "A unit within it.")
    street: Max70Text | None = optional("StrtNm", "The street.")
    building_number: Max16Text | None = optional("BldgNb", "The house number.")
    post_code: Max16Text | None = optional("PstCd", "The postcode.")
    town: Max35Text | None = optional("TwnNm", "The town.")
    country_subdivision: Max35Text | None = optional("CtrySubDvsn", "The state or region.")
    country: CountryCode | None = optional("Ctry", "The country's ISO 3166 code.")
    address_lines: list[Max70Text] | None = optional("AdrLine", "The address as free text.", most=7)


class OrganisationIdentification7(Component):
    bic: AnyBICIdentifier | None = optional("AnyBIC", "Its BIC.")
    other: list[GenericOrganisationIdentification1] | None = optional(
        "Othr", "Other ids, such as a MIC or an LEI."
    )


class DateAndPlaceOfBirth(Component):
    birth_date: ISODate = required("BirthDt", "The day of birth.")
    birth_province: Max35Text | None = optional("PrvcOfBirth", "The region of birth.")
    birth_city: Max35Text = required("CityOfBirth", "The town of birth.")
    birth_country: CountryCode = required("CtryOfBirth", "The country of birth.")


class PersonIdentification5(Component):
    birth: DateAndPlaceOfBirth | None = optional("DtAndPlcOfBirth", "When and where born.")
    other: list[GenericPersonIdentification1] | None = optional(
        "Othr", "Other ids, such as a passport's."
    )


class Party10Choice(Choice):
    organisation: OrganisationIdentification7 | None = optional("OrgId", "An organisation's ids.")
    person: PersonIdentification5 | None = optional("PrvtId", "A person's ids.")


class ContactDetails2(Component):
    name_prefix: NamePrefix1Code | None = optional("NmPrfx", "The form of address.")
    name: Max140Text | None = optional("Nm", "Whom to ask for.")
    phone: PhoneNumber | None = optional("PhneNb", "A landline.")
    mobile: PhoneNumber | None = optional("MobNb", "A mobile phone.")
    fax: PhoneNumber | None = optional("FaxNb", "A fax.")
    email: Max2048Text | None = optional("EmailAdr", "An email address.")
    other: Max35Text | None = optional("Othr", "Any other way to reach them.")


class PartyIdentification42(Component):
    name: Max140Text | None = optional("Nm", "Its name.")
    postal_address: PostalAddress6 | None = optional("PstlAdr", "Its address.")
    id: Party10Choice | None = optional("Id", "Its identifiers.")
    country_of_residence: CountryCode | None = optional("CtryOfRes", "Where it is based.")
    contact: ContactDetails2 | None = optional("CtctDtls", "How to reach it.")


class FinancialInstitutionIdentification8(Component):
    bic: BICFIIdentifier | None = optional("BICFI", "Its BIC.")
    clearing_member: ClearingSystemMemberIdentification2 | None = optional(
        "ClrSysMmbId", "Its membership of a clearing system."
    )
    name: Max140Text | None = optional("Nm", "Its name.")
    postal_address: PostalAddress6 | None = optional("PstlAdr", "Its address.")
    other: GenericFinancialIdentification1 | None = optional("Othr", "Another identifier.")


class BranchData2(Component):
    id: Max35Text | None = optional("Id", "The branch's code.")
    name: Max140Text | None = optional("Nm", "Its name.")
    postal_address: PostalAddress6 | None = optional("PstlAdr", "Its address.")


class BranchAndFinancialInstitutionIdentification5(Component):
    institution: FinancialInstitutionIdentification8 = required("FinInstnId", "The institution.")
    branch: BranchData2 | None = optional("BrnchId", "One of its branches.")


class Party9Choice(Choice):
    organisation: PartyIdentification42 | None = optional("OrgId", "Any organisation or person.")
    financial_institution: BranchAndFinancialInstitutionIdentification5 | None = optional(
        "FIId", "A financial institution."
    )


class BusinessApplicationHeader1(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet", "Scripts used besides Latin.")
    sender: Party9Choice = required("Fr", "Who sends it.")
    recipient: Party9Choice = required("To", "Whom it is for.")
    business_message_id: Max35Text = required("BizMsgIdr", "The sender's name for the message.")
    message_definition: Max35Text = required("MsgDefIdr", "Its type, such as auth.113.001.01.")
    business_service: Max35Text | None = optional("BizSvc", "The service that it is sent under.")
    created: ISONormalisedDateTime = required("CreDt", "When it was made, in UTC.")
    copy_or_duplicate: CopyDuplicate1Code | None = optional(
        "CpyDplct", "Marks a copy, or a repeat."
    )
    possible_duplicate: YesNoIndicator | None = optional(
        "PssblDplct", "It may have been sent before."
    )
    priority: BusinessMessagePriorityCode | None = optional("Prty", "Urgency, in agreed codes.")
    signature: SignatureEnvelope | None = optional("Sgntr", "An XML signature, as a string.")


class BusinessApplicationHeaderV01(Component):
    character_set: UnicodeChartsCode | None = optional("CharSet", "Scripts used besides Latin.")
    sender: Party9Choice = required("Fr", "Who sends it.")
    recipient: Party9Choice = required("To", "Whom it is for.")
    business_message_id: Max35Text = required("BizMsgIdr", "The sender's name for the message.")
    message_definition: Max35Text = required("MsgDefIdr", "Its type, such as auth.113.001.01.")
    business_service: Max35Text | None = optional("BizSvc", "The service that it is sent under.")
    created: ISONormalisedDateTime = required("CreDt", "When it was made, in UTC.")
    copy_or_duplicate: CopyDuplicate1Code | None = optional(
        "CpyDplct", "Marks a copy, or a repeat."
    )
    possible_duplicate: YesNoIndicator | None = optional(
        "PssblDplct", "It may have been sent before."
    )
    priority: BusinessMessagePriorityCode | None = optional("Prty", "Urgency, in agreed codes.")
    signature: SignatureEnvelope | None = optional("Sgntr", "An XML signature, as a string.")
    related: BusinessApplicationHeader1 | None = optional(
        "Rltd", "The header of a message that this follows from."
    )
