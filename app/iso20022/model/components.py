"""The models that more than one message uses, such as amounts, periods and report headers.

Each class has the name of its type in the published XSD. Class docstrings and field descriptions
here are published in the JSON Schemas and in OpenAPI.
"""

from app.iso20022.model.base import Amount, Choice, Component, optional, required
from app.iso20022.model.codes import PriceStatus1Code, TradingVenue2Code
from app.iso20022.model.datatypes import (
    ActiveCurrencyAnd13DecimalAmount_SimpleType,
    ActiveCurrencyCode,
    ActiveOrHistoricCurrencyAndAmount_SimpleType,
    ActiveOrHistoricCurrencyCode,
    CountryCode,
    DecimalNumber,
    Exact4AlphaNumericText,
    ExternalPersonIdentification1Code,
    ISODate,
    ISODateTime,
    Max5NumericText,
    Max35Text,
    Max50Text,
    Max140Text,
    Max350Text,
    MICIdentifier,
    Number,
    PercentageRate,
    PlusOrMinusIndicator,
    SupplementaryDataEnvelope1,
    YesNoIndicator,
)

# Descriptions of elements that mean the same in several components.
ABOUT_SUPPLEMENT = "Kept with the original, and never read as records."
ABOUT_REPORT_ID = "The sender's name for the report; a cancellation quotes it."
ABOUT_SIGN = "False for a negative amount; absent means positive."
ABOUT_ENTITY = "Whose data this is."
ABOUT_COUNT = "The message's count of records, or of reports."
SET_BY_THE_TAPE = "Set by the tape."


class ActiveCurrencyAnd13DecimalAmount(Amount):
    value: ActiveCurrencyAnd13DecimalAmount_SimpleType = required(
        "amt", "The number, without a sign."
    )
    currency: ActiveCurrencyCode = required("Ccy", "The currency's ISO 4217 code.")


class ActiveOrHistoricCurrencyAndAmount(Amount):
    value: ActiveOrHistoricCurrencyAndAmount_SimpleType = required(
        "amt", "The number, without a sign."
    )
    currency: ActiveOrHistoricCurrencyCode = required("Ccy", "The currency's ISO 4217 code.")


class AmountAndDirection61(Component):
    amount: ActiveCurrencyAnd13DecimalAmount = required("Amt", "The price and its currency.")
    sign: PlusOrMinusIndicator | None = optional("Sgn", ABOUT_SIGN)


class CancelReport1(Component):
    """Withdraws the sender's records under one report id."""

    report_id: Max140Text = required("RptId", ABOUT_REPORT_ID)


class DateTimePeriod1(Component):
    from_time: ISODateTime = required("FrDtTm", "The first instant.")
    to_time: ISODateTime = required("ToDtTm", "The last instant.")


class FinancialInstrumentQuantity25Choice(Choice):
    units: DecimalNumber | None = optional("Unit", "A count of shares or contracts.")
    nominal_value: ActiveOrHistoricCurrencyAndAmount | None = optional(
        "NmnlVal", "A face value, as for bonds."
    )
    monetary_value: ActiveOrHistoricCurrencyAndAmount | None = optional(
        "MntryVal", "A sum of money."
    )


class GenericIdentification30(Component):
    id: Exact4AlphaNumericText = required("Id", "The sender's own code.")
    issuer: Max35Text = required("Issr", "Who defined the code.")
    scheme_name: Max35Text | None = optional("SchmeNm", "The list that the code is from.")


class PersonIdentificationSchemeName1Choice(Choice):
    code: ExternalPersonIdentification1Code | None = optional(
        "Cd", "NIDN for a national number, CCPT for a passport."
    )
    proprietary: Max35Text | None = optional("Prtry", "Another kind, such as CONCAT.")


class GenericPersonIdentification1(Component):
    id: Max35Text = required(
        "Id", "The person's identifier; in order data, with the country's code first."
    )
    scheme_name: PersonIdentificationSchemeName1Choice | None = optional(
        "SchmeNm", "What kind of identifier it is."
    )
    issuer: Max35Text | None = optional("Issr", "Who gave it out.")


class Pagination1(Component):
    """A page's place in a message that is sent in parts."""

    page_number: Max5NumericText = required("PgNb", "Counts from 1.")
    last_page: YesNoIndicator = required("LastPgInd", "True on the final page only.")


class Period2(Component):
    from_date: ISODate = required("FrDt", "The first day.")
    to_date: ISODate = required("ToDt", "The last day, included.")


class Period11Choice(Choice):
    date: ISODate | None = optional("Dt", "One day.")
    from_date: ISODate | None = optional("FrDt", "This day and later ones.")
    to_date: ISODate | None = optional("ToDt", "This day and earlier ones.")
    date_range: Period2 | None = optional("FrToDt", "A range of days.")
    time_range: DateTimePeriod1 | None = optional("FrToDtTm", "A range of instants.")


class TradingVenueIdentification2(Component):
    id: Max50Text = required("Id", "The service's name or code.")
    type: TradingVenue2Code = required(
        "Tp", "APPA for a publication arrangement, CTPS for a tape provider."
    )


class TradingVenueIdentification1Choice(Choice):
    """A venue, an authority, or a data reporting service."""

    mic: MICIdentifier | None = optional("MktIdCd", "A venue's MIC.")
    authority_country: CountryCode | None = optional("NtlCmptntAuthrty", "An authority's country.")
    other: TradingVenueIdentification2 | None = optional("Othr", "A data reporting service.")


class SecuritiesMarketReportHeader5(Component):
    reporting_entity: TradingVenueIdentification1Choice = required("RptgNtty", ABOUT_ENTITY)
    reporting_period: Period11Choice = required("RptgPrd", "The time that the data covers.")
    submission_time: ISODateTime | None = optional("SubmissnDtTm", "When the sender sent it.")
    pagination: Pagination1 | None = optional("MsgPgntn", "The tape ignores it.")
    number_of_records: Number | None = optional("NbRcrds", ABOUT_COUNT)


class SecuritiesTransactionPrice1(Component):
    pending: PriceStatus1Code = required(
        "Pdg", "PNDG if a price will follow, NOAP if none applies."
    )
    currency: ActiveOrHistoricCurrencyCode | None = optional("Ccy", "The currency it would be in.")


class SecuritiesTransactionPrice26Choice(Choice):
    monetary_value: AmountAndDirection61 | None = optional("MntryVal", "In money.")
    percentage: PercentageRate | None = optional("Pctg", "In per cent.")
    yield_rate: PercentageRate | None = optional("Yld", "As a yield, in per cent.")
    basis_points: DecimalNumber | None = optional("BsisPts", "In basis points.")
    no_price: SecuritiesTransactionPrice1 | None = optional("NoPric", "Why there is no price.")


class SupplementaryData1(Component):
    """Data outside the standard."""

    place_and_name: Max350Text | None = optional("PlcAndNm", "What in the message it adds to.")
    envelope: SupplementaryDataEnvelope1 = required("Envlp", "One element of XML, as a string.")
