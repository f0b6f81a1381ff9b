"""The models of auth.040.001.01, which reports daily trading totals for equities.

Each record has the totals of one instrument, on one venue and day. The field numbers are those of
Annex IV of RTS 1, the EU's technical standard on transparency for equities.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.components import (
    ABOUT_ENTITY,
    ABOUT_SUPPLEMENT,
    ActiveOrHistoricCurrencyAndAmount,
    Period2,
    SupplementaryData1,
    TradingVenueIdentification1Choice,
)
from app.iso20022.model.datatypes import (
    DecimalNumberFraction5,
    ISINOct2015Identifier,
    ISODate,
    ISODateTime,
    Max35Text,
    MICIdentifier,
    TrueFalseIndicator,
)


class Period4Choice(Choice):
    date: ISODate | None = optional("Dt", "One day.")
    from_date: ISODate | None = optional("FrDt", "This day and later ones.")
    to_date: ISODate | None = optional("ToDt", "This day and earlier ones.")
    date_range: Period2 | None = optional("FrDtToDt", "A range of days.")


class SecuritiesMarketReportHeader1(Component):
    reporting_entity: TradingVenueIdentification1Choice = required("RptgNtty", ABOUT_ENTITY)
    reporting_period: Period4Choice = required("RptgPrd", "The time that the data covers.")
    submission_time: ISODateTime | None = optional("SubmissnDtTm", "When the sender sent it.")


class NumberAndVolume2(Component):
    """A count of trades and their turnover."""

    count: DecimalNumberFraction5 = required(
        "Nb", "How many trades (RTS 1 Annex IV field 5, 7 or 9)."
    )
    turnover: ActiveOrHistoricCurrencyAndAmount = required(
        "Vol", "Their value, in euros (RTS 1 Annex IV field 6, 8 or 10)."
    )


class TransparencyDataReport13(Component):
    """One instrument's totals for one venue and day."""

    technical_record_id: Max35Text | None = optional(
        "TechRcrdId", "The sender's handle for this record in the status advice."
    )
    isin: ISINOct2015Identifier = required("Id", "The instrument (RTS 1 Annex IV field 1).")
    reporting_date: ISODate | None = optional(
        "RptgDt", "The day of the trades; by default the header's (RTS 1 Annex IV field 2)."
    )
    venue: MICIdentifier | None = optional(
        "TradgVn",
        "Where the trades were made; by default the header's MIC (RTS 1 Annex IV field 3).",
    )
    suspended: TrueFalseIndicator = required(
        "Sspnsn", "Suspended for the whole day (RTS 1 Annex IV field 4)."
    )
    total: NumberAndVolume2 = required("TxsExctd", "All trades (RTS 1 Annex IV fields 5 and 6).")
    excluding_waivers: NumberAndVolume2 = required(
        "TxsExctdExclgPreTradWvr",
        "All trades less those under a pre-trade waiver (RTS 1 Annex IV fields 7 and 8).",
    )
    excluding_large_in_scale: NumberAndVolume2 = required(
        "TxsExctdExclgPstTradLrgInScaleWvr",
        "All trades less those deferred as large in scale (RTS 1 Annex IV fields 9 and 10).",
    )


class FinancialInstrumentReportingEquityTradingActivityReportV01(Component):
    header: SecuritiesMarketReportHeader1 = required("RptHdr", "Who reports, and for which period.")
    records: list[TransparencyDataReport13] = required(
        "EqtyTrnsprncyData", "One for each instrument, venue and day.", least=1
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth040Document(Component):
    report: FinancialInstrumentReportingEquityTradingActivityReportV01 = required(
        "FinInstrmRptgEqtyTradgActvtyRpt", "Daily trading totals for equities."
    )
