"""Writes simulated days as auth.113 messages. Text templates keep this quick."""

from collections import defaultdict

from tests.surveillance.simulation.engine import AGGREGATED, BUY, PhaseEvent
from tests.surveillance.simulation.market import SECOND


def book_id(day):
    return f"BOOK-{day.isin}"


def order_id(day, order):
    return f"{day.isin}-{order.number}"


def transaction_id(day, trade):
    return f"{day.isin}T{trade.number}"


def euros(cents):
    return f"{cents // 100}.{cents % 100:02}"


def messages(days):
    """Yields a message for each venue and date, with one report for each instrument."""
    books = defaultdict(list)
    for day in days:
        for book in day.market.books:
            books[book.venue, day.date].append((day, book))
    for (venue, date), contents in books.items():
        reports = "".join(_report(day, book) for day, book in contents)
        message = (
            '<Document xmlns="urn:iso:std:iso:20022:tech:xsd:auth.113.001.01"><OrdrBookRpt>'
            f"<RptHdr><RptgNtty><MktIdCd>{venue}</MktIdCd></RptgNtty>"
            f"<RptgPrd><Dt>{date}</Dt></RptgPrd></RptHdr>{reports}</OrdrBookRpt></Document>"
        )
        yield message.encode()


def _report(day, book):
    records = "".join(_record(day, book, *numbered) for numbered in enumerate(book.events, 1))
    return f"<OrdrRpt><New><RptId>{day.isin}</RptId>\n{records}</New></OrdrRpt>"


def _record(day, book, number, event):
    seconds, nanoseconds = divmod(event.time, SECOND)
    time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{nanoseconds:09}"
    start = (
        f"<Ordr><OrdrIdData><OrdrBookId>{book_id(day)}</OrdrBookId><SeqNb>{number}</SeqNb>"
        f"<TmStmp>{day.date}T{time}Z</TmStmp><TradVn>{book.venue}</TradVn>"
        f"<FinInstrm><Id>{day.isin}</Id></FinInstrm>"
    )
    if isinstance(event, PhaseEvent):
        phase = f"<AuctnData><TradgPhs>{event.name}</TradgPhs></AuctnData>"
        return f"{start}</OrdrIdData>{phase}</Ordr>\n"
    order = event.order
    validity = "IOCV" if order.is_immediate else "DAVY"
    restriction = "<OrdrRstrctn><OrdrRstrctnCd>VFAR</OrdrRstrctnCd></OrdrRstrctn>"
    return (
        f"{start}<OrdrId>{order_id(day, order)}</OrdrId><DtOfRct>{day.date}</DtOfRct>"
        f"<VldtyPrd><VldtyPrdCd>{validity}</VldtyPrdCd></VldtyPrd>"
        f"{restriction if order.is_auction_only else ''}"
        f"<EvtTp><Cd>{event.kind}</Cd></EvtTp></OrdrIdData>"
        f"<OrdrData>{_parties(order.trader)}{_state(event)}{_fill(day, event)}</OrdrData></Ordr>\n"
    )


def _parties(trader):
    tag = "XcptnId" if trader.client == AGGREGATED else "LEI"
    client = f"<ClntId><{tag}>{trader.client}</{tag}></ClntId>" if trader.client else ""
    flag = "true" if trader.is_flagged_as_market_maker else "false"
    return (
        f"<SubmitgNtty>{trader.member}</SubmitgNtty><DrctElctrncAccs>false</DrctElctrncAccs>"
        f"{client}<ExctgPrsn><Algo>ALGO1</Algo></ExctgPrsn>"
        f"<TradgCpcty>{'AOTC' if trader.client else 'DEAL'}</TradgCpcty>"
        f"<LqdtyPrvsnActvty>{flag}</LqdtyPrvsnActvty>"
    )


def _money(cents):
    return f'<MntryVal><Amt Ccy="EUR">{euros(cents)}</Amt></MntryVal>'


def _state(event):
    order = event.order
    return (
        f"<OrdrClssfctn><OrdrTp>{'Iceberg' if order.peak else 'Limit'}</OrdrTp>"
        "<OrdrTpClssfctn>LMTO</OrdrTpClssfctn></OrdrClssfctn>"
        f"<OrdrPrics><LmtPric>{_money(event.price)}</LmtPric></OrdrPrics>"
        f"<InstrData><BuySellInd>{'BUYI' if order.side == BUY else 'SELL'}</BuySellInd>"
        f"<OrdrVldtySts>ACTI</OrdrVldtySts><InitlQty><Unit>{event.size}</Unit></InitlQty>"
        f"<RmngQty><Unit>{event.left}</Unit></RmngQty>"
        f"<DispdQty><Unit>{event.shown}</Unit></DispdQty></InstrData>"
    )


def _fill(day, event):
    if not (trade := event.trade):
        return ""
    role = "AGRE" if trade.aggressor == event.order.side else "PASV"
    indicator = f"<PssvOrAggrssvInd>{role}</PssvOrAggrssvInd>" if trade.aggressor else ""
    return (
        f"<TxData><TxPric><Pric>{_money(trade.price)}</Pric></TxPric>"
        f"<TraddQty><Unit>{event.traded}</Unit></TraddQty>{indicator}"
        f"<TxId>{transaction_id(day, trade)}</TxId></TxData>"
    )
