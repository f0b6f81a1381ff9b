"""The models of auth.123.001.01, in which the consolidated tape publishes pre-trade data.

A record gives the EBBO (the European best bid and offer, across venues) or indicative auction
prices. The tape derives both from the auth.122 messages that venues send.
"""

from app.iso20022.model.base import Choice, Component, optional, required
from app.iso20022.model.components import (
    ABOUT_SUPPLEMENT,
    CancelReport1,
    SecuritiesMarketReportHeader5,
    SupplementaryData1,
)
from app.iso20022.model.datatypes import (
    ActiveOrHistoricCurrencyCode,
    DecimalNumber,
    ISINOct2015Identifier,
    ISODateTime,
    Max140Text,
    MICIdentifier,
)


class BidData1(Component):
    price: DecimalNumber = required(
        "BestBid", "The highest bid of any venue (Annex III Table 3, field 4)."
    )
    volume: DecimalNumber = required(
        "BestBidVol", "All venues' size at that price (Annex III Table 3, field 5)."
    )


class OfferData1(Component):
    price: DecimalNumber = required(
        "BestOffer", "The lowest offer of any venue (Annex III Table 3, field 8)."
    )
    volume: DecimalNumber = required(
        "BestOfferVol", "All venues' size at that price (Annex III Table 3, field 9)."
    )


class ContinuousOrderBookData1(Component):
    entry_time: ISODateTime = required(
        "NtryDtTm", "The time of the newest quote in it (Annex III Table 3, field 1)."
    )
    calculation_time: ISODateTime = required(
        "ClctnDtTm", "When the tape worked it out (Annex III Table 3, field 6)."
    )
    bid: BidData1 = required("Bid", "The buying side.")
    offer: OfferData1 = required("Offer", "The selling side.")
    currency: ActiveOrHistoricCurrencyCode = required(
        "Ccy", "Of both prices (Annex III Table 3, field 3)."
    )


class AuctionPriceData1(Component):
    lowest: DecimalNumber = required(
        "Lwst", "The lowest venue's price (Annex III Tables 4 and 5, field 3a)."
    )
    highest: DecimalNumber = required(
        "Hghst", "The highest venue's price (Annex III Tables 4 and 5, field 3b)."
    )
    volume_weighted: DecimalNumber = required(
        "VolWghtd", "The venues' mean, weighted by size (Annex III Tables 4 and 5, field 3c)."
    )
    currency: ActiveOrHistoricCurrencyCode = required(
        "Ccy", "Of all three prices (Annex III Tables 4 and 5, field 4)."
    )


class AuctionTradingSystemData1(Component):
    indicative_time: ISODateTime = required(
        "IndctvPricDtTm", "The time of the newest price in it (Annex III Tables 4 and 5, field 1)."
    )
    price: AuctionPriceData1 = required("AuctnPric", "The venues' prices, summed up.")
    volume: DecimalNumber | None = optional(
        "AuctnVol", "All venues' size together (Annex III Tables 4 and 5, field 5)."
    )


class OutputData1Choice(Choice):
    continuous_order_book: ContinuousOrderBookData1 | None = optional("CntnsOrdrBook", "The EBBO.")
    auction: AuctionTradingSystemData1 | None = optional(
        "AuctnTradgSys", "An indicative auction price."
    )


class PreTradeOutputData1(Component):
    """The EBBO or a consolidated auction price (Regulation 2025/1155, Annex III, Tables 3 to 5)."""

    isin: ISINOct2015Identifier = required(
        "ISIN", "The instrument (Annex III Tables 3 to 5, field 2)."
    )
    most_relevant_market: MICIdentifier = required(
        "MostRlvntMkt",
        "The instrument's most relevant market "
        "(Annex III Table 3, field 7; Tables 4 and 5, field 8).",
    )
    output: OutputData1Choice = required("OutptData", "The prices and sizes.")
    publication_time: ISODateTime | None = optional(
        "PblctnDtTm",
        "The venues' time of publication (Annex III Table 3, field 11; Tables 4 and 5, field 7).",
    )
    dissemination_time: ISODateTime = required(
        "DssmntnDtTm",
        "When the tape published it (Annex III Table 3, field 10; Tables 4 and 5, field 6).",
    )


class PreTradeOutputReport1(Component):
    report_id: Max140Text | None = optional(
        "RptId", "KIND/ISIN/CURRENCY/SEQUENCE, where KIND is EBBO, AUCT or ODAU."
    )
    records: list[PreTradeOutputData1] = required(
        "PreTradData", "What the tape published.", least=1
    )


class PreTradeOutputReport1Choice(Choice):
    new: PreTradeOutputReport1 | None = optional("New", "A new EBBO or auction price.")
    cancellation: CancelReport1 | None = optional(
        "Cxl", "Withdraws one, as when a side of the EBBO empties."
    )


class PreTradeOutputMarketDataReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional(
        "RptHdr", "Who publishes, and for which period."
    )
    reports: list[PreTradeOutputReport1Choice] = required(
        "OutptDataRpt", "In the tape's order.", least=1
    )
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth123Document(Component):
    report: PreTradeOutputMarketDataReportV01 = required(
        "PreTradOutptMktDataRpt", "The tape's consolidated quotes."
    )
