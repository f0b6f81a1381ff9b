"""auth.040.001.01: daily trading totals for equities. Field numbers are RTS 1, Annex IV."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.components import (
    ABOUT_ENTITY,
    ABOUT_SUPPLEMENT,
    ActiveOrHistoricCurrencyAndAmount,
    Period2,
    SupplementaryData1,
    TradingVenueIdentification1Choice,
)
from app.iso20022.datatypes import (
    DecimalNumberFraction5,
    ISINOct2015Identifier,
    ISODate,
    ISODateTime,
    Max35Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class Period4Choice(Choice):
    date: ISODate | None = optional("Dt")
    from_date: ISODate | None = optional("FrDt")
    to_date: ISODate | None = optional("ToDt")
    date_range: Period2 | None = optional("FrDtToDt")


class SecuritiesMarketReportHeader1(Component):
    reporting_entity: TradingVenueIdentification1Choice = required("RptgNtty", ABOUT_ENTITY)
    reporting_period: Period4Choice = required("RptgPrd")
    submission_time: ISODateTime | None = optional("SubmissnDtTm")


class NumberAndVolume2(Component):
    """A count of trades and their turnover."""

    count: DecimalNumberFraction5 = required("Nb")
    turnover: ActiveOrHistoricCurrencyAndAmount = required("Vol")


class TransparencyDataReport13(Component):
    """One instrument's totals for one venue and day."""

    technical_record_id: Max35Text | None = optional(
        "TechRcrdId", "The sender's handle for this record in the status advice."
    )
    isin: ISINOct2015Identifier = required("Id")
    reporting_date: ISODate | None = optional(
        "RptgDt", "The day of the trades; by default the header's (field 2)."
    )
    venue: MICIdentifier | None = optional(
        "TradgVn", "Where the trades were made; by default the header's MIC (field 3)."
    )
    suspended: TrueFalseIndicator = required("Sspnsn", "Suspended for the whole day (field 4).")
    total: NumberAndVolume2 = required("TxsExctd", "All trades (fields 5 and 6).")
    excluding_waivers: NumberAndVolume2 = required(
        "TxsExctdExclgPreTradWvr",
        "All trades less those under a pre-trade waiver (fields 7 and 8).",
    )
    excluding_large_in_scale: NumberAndVolume2 = required(
        "TxsExctdExclgPstTradLrgInScaleWvr",
        "All trades less those deferred as large in scale (fields 9 and 10).",
    )


class FinancialInstrumentReportingEquityTradingActivityReportV01(Component):
    header: SecuritiesMarketReportHeader1 = required("RptHdr")
    records: list[TransparencyDataReport13] = required("EqtyTrnsprncyData", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth040Document(Component):
    report: FinancialInstrumentReportingEquityTradingActivityReportV01 = required(
        "FinInstrmRptgEqtyTradgActvtyRpt"
    )
