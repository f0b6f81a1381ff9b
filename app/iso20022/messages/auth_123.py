"""auth.123.001.01: the EBBO and indicative auction prices, out of the tape."""

from app.iso20022.base import Choice, Component, optional, required
from app.iso20022.components import (
    ABOUT_REPORT_ID,
    ABOUT_SUPPLEMENT,
    SET_BY_THE_TAPE,
    CancelReport1,
    SecuritiesMarketReportHeader5,
    SupplementaryData1,
)
from app.iso20022.datatypes import (
    ActiveOrHistoricCurrencyCode,
    DecimalNumber,
    ISINOct2015Identifier,
    ISODateTime,
    Max140Text,
    MICIdentifier,
)


class BidData1(Component):
    price: DecimalNumber = required("BestBid")
    volume: DecimalNumber = required("BestBidVol")


class OfferData1(Component):
    price: DecimalNumber = required("BestOffer")
    volume: DecimalNumber = required("BestOfferVol")


class ContinuousOrderBookData1(Component):
    entry_time: ISODateTime = required("NtryDtTm")
    calculation_time: ISODateTime = required("ClctnDtTm")
    bid: BidData1 = required("Bid")
    offer: OfferData1 = required("Offer")
    currency: ActiveOrHistoricCurrencyCode = required("Ccy")


class AuctionPriceData1(Component):
    lowest: DecimalNumber = required("Lwst")
    highest: DecimalNumber = required("Hghst")
    volume_weighted: DecimalNumber = required("VolWghtd")
    currency: ActiveOrHistoricCurrencyCode = required("Ccy")


class AuctionTradingSystemData1(Component):
    indicative_time: ISODateTime = required("IndctvPricDtTm")
    price: AuctionPriceData1 = required("AuctnPric")
    volume: DecimalNumber | None = optional("AuctnVol")


class OutputData1Choice(Choice):
    continuous_order_book: ContinuousOrderBookData1 | None = optional("CntnsOrdrBook")
    auction: AuctionTradingSystemData1 | None = optional("AuctnTradgSys")


class PreTradeOutputData1(Component):
    """The EBBO or a consolidated auction price (Annex III, Tables 3 to 5)."""

    isin: ISINOct2015Identifier = required("ISIN")
    most_relevant_market: MICIdentifier = required("MostRlvntMkt")
    output: OutputData1Choice = required("OutptData")
    publication_time: ISODateTime | None = optional("PblctnDtTm")
    dissemination_time: ISODateTime = required("DssmntnDtTm", SET_BY_THE_TAPE)


class PreTradeOutputReport1(Component):
    report_id: Max140Text | None = optional("RptId", ABOUT_REPORT_ID)
    records: list[PreTradeOutputData1] = required("PreTradData", least=1)


class PreTradeOutputReport1Choice(Choice):
    new: PreTradeOutputReport1 | None = optional("New")
    cancellation: CancelReport1 | None = optional("Cxl")


class PreTradeOutputMarketDataReportV01(Component):
    header: SecuritiesMarketReportHeader5 | None = optional("RptHdr")
    reports: list[PreTradeOutputReport1Choice] = required("OutptDataRpt", least=1)
    supplementary_data: list[SupplementaryData1] | None = optional("SplmtryData", ABOUT_SUPPLEMENT)


class Auth123Document(Component):
    report: PreTradeOutputMarketDataReportV01 = required("PreTradOutptMktDataRpt")
