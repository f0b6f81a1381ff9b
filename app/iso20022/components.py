"""Components that more than one message uses."""

from app.iso20022.base import Amount, Choice, Component, optional, required
from app.iso20022.codes import PriceStatus1Code, TradingVenue2Code
from app.iso20022.datatypes import (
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
    value: ActiveCurrencyAnd13DecimalAmount_SimpleType = required("amt")
    currency: ActiveCurrencyCode = required("Ccy")


class ActiveOrHistoricCurrencyAndAmount(Amount):
    value: ActiveOrHistoricCurrencyAndAmount_SimpleType = required("amt")
    currency: ActiveOrHistoricCurrencyCode = required("Ccy")


class AmountAndDirection61(Component):
    amount: ActiveCurrencyAnd13DecimalAmount = required("Amt")
    sign: PlusOrMinusIndicator | None = optional("Sgn", ABOUT_SIGN)


class CancelReport1(Component):
    """Withdraws the sender's records under one report id."""

    report_id: Max140Text = required("RptId", ABOUT_REPORT_ID)


class DateTimePeriod1(Component):
    from_time: ISODateTime = required("FrDtTm")
    to_time: ISODateTime = required("ToDtTm")


class FinancialInstrumentQuantity25Choice(Choice):
    units: DecimalNumber | None = optional("Unit")
    nominal_value: ActiveOrHistoricCurrencyAndAmount | None = optional("NmnlVal")
    monetary_value: ActiveOrHistoricCurrencyAndAmount | None = optional("MntryVal")


class GenericIdentification30(Component):
    id: Exact4AlphaNumericText = required("Id")
    issuer: Max35Text = required("Issr")
    scheme_name: Max35Text | None = optional("SchmeNm")


class PersonIdentificationSchemeName1Choice(Choice):
    code: ExternalPersonIdentification1Code | None = optional("Cd")
    proprietary: Max35Text | None = optional("Prtry")


class GenericPersonIdentification1(Component):
    id: Max35Text = required("Id")
    scheme_name: PersonIdentificationSchemeName1Choice | None = optional("SchmeNm")
    issuer: Max35Text | None = optional("Issr")


class Pagination1(Component):
    """A page's place in a message that is sent in parts."""

    page_number: Max5NumericText = required("PgNb")
    last_page: YesNoIndicator = required("LastPgInd")


class Period2(Component):
    from_date: ISODate = required("FrDt")
    to_date: ISODate = required("ToDt")


class Period11Choice(Choice):
    date: ISODate | None = optional("Dt")
    from_date: ISODate | None = optional("FrDt")
    to_date: ISODate | None = optional("ToDt")
    date_range: Period2 | None = optional("FrToDt")
    time_range: DateTimePeriod1 | None = optional("FrToDtTm")


class TradingVenueIdentification2(Component):
    id: Max50Text = required("Id")
    type: TradingVenue2Code = required("Tp")


class TradingVenueIdentification1Choice(Choice):
    """A venue, an authority, or a data reporting service."""

    mic: MICIdentifier | None = optional("MktIdCd")
    authority_country: CountryCode | None = optional("NtlCmptntAuthrty")
    other: TradingVenueIdentification2 | None = optional("Othr")


class SecuritiesMarketReportHeader5(Component):
    reporting_entity: TradingVenueIdentification1Choice = required("RptgNtty", ABOUT_ENTITY)
    reporting_period: Period11Choice = required("RptgPrd")
    submission_time: ISODateTime | None = optional("SubmissnDtTm")
    pagination: Pagination1 | None = optional("MsgPgntn")
    number_of_records: Number | None = optional("NbRcrds", ABOUT_COUNT)


class SecuritiesTransactionPrice1(Component):
    pending: PriceStatus1Code = required("Pdg")
    currency: ActiveOrHistoricCurrencyCode | None = optional("Ccy")


class SecuritiesTransactionPrice26Choice(Choice):
    monetary_value: AmountAndDirection61 | None = optional("MntryVal")
    percentage: PercentageRate | None = optional("Pctg")
    yield_rate: PercentageRate | None = optional("Yld")
    basis_points: DecimalNumber | None = optional("BsisPts")
    no_price: SecuritiesTransactionPrice1 | None = optional("NoPric")


class SupplementaryData1(Component):
    """Data outside the standard."""

    place_and_name: Max350Text | None = optional("PlcAndNm")
    envelope: SupplementaryDataEnvelope1 = required("Envlp", "One element of XML, as a string.")
