"""The components that several versions of the business application header (`AppHdr`) share."""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.codes import AddressType2Code, NamePrefix2Code, PreferredContactMethod1Code
from app.iso20022.model.components import GenericIdentification30, GenericPersonIdentification1
from app.iso20022.model.datatypes import (
    AnyBICDec2014Identifier,
    BICFIDec2014Identifier,
    CountryCode,
    ExternalClearingSystemIdentification1Code,
    ExternalFinancialInstitutionIdentification1Code,
    ExternalOrganisationIdentification1Code,
    ISODate,
    LEIIdentifier,
    Max4Text,
    Max16Text,
    Max35Text,
    Max70Text,
    Max128Text,
    Max140Text,
    Max350Text,
    Max2048Text,
    PhoneNumber,
)


class AddressType3Choice(Choice):
    code: AddressType2Code | None = optional("Cd")
    proprietary: GenericIdentification30 | None = optional("Prtry")


class ClearingSystemIdentification2Choice(Choice):
    code: ExternalClearingSystemIdentification1Code | None = optional(
        "Cd", "From ISO's external list."
    )
    proprietary: Max35Text | None = optional("Prtry", "A name outside that list.")


class ClearingSystemMemberIdentification2(Component):
    clearing_system: ClearingSystemIdentification2Choice | None = optional(
        "ClrSysId", "Which clearing system."
    )
    member_id: Max35Text = required("MmbId", "The member's id there.")


class PostalAddress24(Component):
    address_type: AddressType3Choice | None = optional("AdrTp")
    department: Max70Text | None = optional("Dept")
    sub_department: Max70Text | None = optional("SubDept")
    street: Max70Text | None = optional("StrtNm")
    building_number: Max16Text | None = optional("BldgNb")
    building_name: Max35Text | None = optional("BldgNm")
    floor: Max70Text | None = optional("Flr")
    post_box: Max16Text | None = optional("PstBx")
    room: Max70Text | None = optional("Room")
    post_code: Max16Text | None = optional("PstCd")
    town: Max35Text | None = optional("TwnNm")
    town_location: Max35Text | None = optional("TwnLctnNm")
    district: Max35Text | None = optional("DstrctNm")
    country_subdivision: Max35Text | None = optional("CtrySubDvsn")
    country: CountryCode | None = optional("Ctry")
    address_lines: list[Max70Text] | None = optional("AdrLine", most=7)


class FinancialIdentificationSchemeName1Choice(Choice):
    code: ExternalFinancialInstitutionIdentification1Code | None = optional(
        "Cd", "From ISO's external list."
    )
    proprietary: Max35Text | None = optional("Prtry", "A name outside that list.")


class GenericFinancialIdentification1(Component):
    id: Max35Text = required("Id", "The identifier itself.")
    scheme_name: FinancialIdentificationSchemeName1Choice | None = optional(
        "SchmeNm", "What kind of identifier it is."
    )
    issuer: Max35Text | None = optional("Issr", "Who gave it out.")


class FinancialInstitutionIdentification18(Component):
    bic: BICFIDec2014Identifier | None = optional("BICFI")
    clearing_member: ClearingSystemMemberIdentification2 | None = optional("ClrSysMmbId")
    lei: LEIIdentifier | None = optional("LEI")
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress24 | None = optional("PstlAdr")
    other: GenericFinancialIdentification1 | None = optional("Othr")


class BranchData3(Component):
    id: Max35Text | None = optional("Id")
    lei: LEIIdentifier | None = optional("LEI")
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress24 | None = optional("PstlAdr")


class BranchAndFinancialInstitutionIdentification6(Component):
    institution: FinancialInstitutionIdentification18 = required("FinInstnId")
    branch: BranchData3 | None = optional("BrnchId")


class OtherContact1(Component):
    channel_type: Max4Text = required("ChanlTp")
    id: Max128Text | None = optional("Id")


class Contact4(Component):
    name_prefix: NamePrefix2Code | None = optional("NmPrfx")
    name: Max140Text | None = optional("Nm")
    phone: PhoneNumber | None = optional("PhneNb")
    mobile: PhoneNumber | None = optional("MobNb")
    fax: PhoneNumber | None = optional("FaxNb")
    email: Max2048Text | None = optional("EmailAdr")
    email_purpose: Max35Text | None = optional("EmailPurp")
    job_title: Max35Text | None = optional("JobTitl")
    responsibility: Max35Text | None = optional("Rspnsblty")
    department: Max70Text | None = optional("Dept")
    other: list[OtherContact1] | None = optional("Othr")
    preferred_method: PreferredContactMethod1Code | None = optional("PrefrdMtd")


class DateAndPlaceOfBirth1(Component):
    birth_date: ISODate = required("BirthDt")
    birth_province: Max35Text | None = optional("PrvcOfBirth")
    birth_city: Max35Text = required("CityOfBirth")
    birth_country: CountryCode = required("CtryOfBirth")


class OrganisationIdentificationSchemeName1Choice(Choice):
    code: ExternalOrganisationIdentification1Code | None = optional(
        "Cd", "From ISO's external list."
    )
    proprietary: Max35Text | None = optional("Prtry", "A name outside that list.")


class GenericOrganisationIdentification1(Component):
    id: Max35Text = required("Id", "The identifier itself.")
    scheme_name: OrganisationIdentificationSchemeName1Choice | None = optional(
        "SchmeNm", "What kind of identifier it is."
    )
    issuer: Max35Text | None = optional("Issr", "Who gave it out.")


class ImplementationSpecification1(Component):
    registry: Max350Text = required("Regy")
    id: Max2048Text = required("Id")


class OrganisationIdentification29(Component):
    bic: AnyBICDec2014Identifier | None = optional("AnyBIC")
    lei: LEIIdentifier | None = optional("LEI")
    other: list[GenericOrganisationIdentification1] | None = optional("Othr")


class PersonIdentification13(Component):
    birth: DateAndPlaceOfBirth1 | None = optional("DtAndPlcOfBirth")
    other: list[GenericPersonIdentification1] | None = optional("Othr")


class Party38Choice(Choice):
    organisation: OrganisationIdentification29 | None = optional("OrgId")
    person: PersonIdentification13 | None = optional("PrvtId")


class PartyIdentification135(Component):
    name: Max140Text | None = optional("Nm")
    postal_address: PostalAddress24 | None = optional("PstlAdr")
    id: Party38Choice | None = optional("Id")
    country_of_residence: CountryCode | None = optional("CtryOfRes")
    contact: Contact4 | None = optional("CtctDtls")


class Party44Choice(Choice):
    organisation: PartyIdentification135 | None = optional("OrgId")
    financial_institution: BranchAndFinancialInstitutionIdentification6 | None = optional("FIId")
