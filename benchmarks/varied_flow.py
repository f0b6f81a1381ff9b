"""Seeded order flow as a real venue has it: many books, many parties, many shapes of record."""

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from itertools import accumulate
from random import Random

from app.demo.order_flow import OPENING, SESSION, euros, isin_of, lei_of
from app.iso20022 import values
from app.iso20022.write.compose import Json
from benchmarks.order_styles import Style, distinct_styles

INSTRUMENTS, FIRMS, PERSONS, MEMBERS = 5000, 1600, 400, 40
# A style occurs with and without a trade, so this gives some 450 shapes.
_STYLES = 225
_CURRENCIES = ("EUR",) * 7 + ("SEK", "CHF", "USD")
_SIZES = (10, 25, 50, 100, 100, 200, 500, 1000)
_SCHEMES = ({"Cd": "NIDN"}, {"Cd": "CCPT"})
_AUCTION_SHARE = 0.002


@dataclass(slots=True)
class _Order:
    buys: bool
    cents: int
    remaining: int
    peak: int
    # Its elements by component, in the schema's order. An event overwrites those that change.
    identification: Json
    data: Json
    instruction: Json


@dataclass(slots=True)
class _Book:
    isin: str
    currency: str
    middle: int
    usual_orders: int
    sequence: int = 0
    resting: list[_Order] = field(default_factory=list)


@cache
def _price(cents: int, currency: str) -> Json:
    return {"MntryVal": {"Amt": {"amt": euros(cents), "Ccy": currency}}}


@cache
def _units(quantity: int) -> Json:
    return {"Unit": str(quantity)}


def _person(number: int) -> Json:
    country = ("DE", "FR", "IT", "NL", "SE", "ES")[number % 6]
    return {"Prsn": {"Id": f"{country}DEMO{number:08}", "SchmeNm": _SCHEMES[number % 7 == 0]}}


class VariedFlow:
    """Events share their unchanging parts, so copy one before changing it."""

    def __init__(self, venue: str, day: date, events: int, seed: int) -> None:
        self._venue, self._day, self._events = venue, day, events
        self._random = chance = Random(seed)
        self._count, self._day_text = 0, f"{day:%Y%m%d}"
        self._expiries = [f"{day + timedelta(days)}T16:30:00Z" for days in range(1, 91)]
        books = [
            _Book(isin_of(n), chance.choice(_CURRENCIES), chance.randint(500, 30_000), 2 + 200 // n)
            for n in range(1, INSTRUMENTS + 1)
        ]
        self._book = self._skewed(books, 0.9)
        self._style = self._skewed(distinct_styles(chance, _STYLES, rarity=0.08), 1)
        self._member = self._skewed(range(MEMBERS), 1)
        self._member_leis = [lei_of(number) for number in range(MEMBERS)]
        self._firm = self._skewed([{"LEI": lei_of(MEMBERS + n)} for n in range(FIRMS)], 0.7)
        self._retail_client = self._skewed([_person(n) for n in range(PERSONS)], 0.5)
        self._traders = [
            [_person(10_000 + 10 * member + n) for n in range(5)] for member in range(MEMBERS)
        ]

    def __iter__(self) -> Iterator[Json]:
        random, step = self._random.random, SESSION // self._events
        opening = values.start_of(self._day) + OPENING
        for count in range(self._events):
            self._count = count + 1
            now = values.instant_text(opening + count * step + int(random() * step))
            yield self._next(self._book(), now)

    def _skewed(self, items: Sequence, exponent: float) -> Callable:
        """Draws by Zipf's law: the first few items take most of the activity."""
        totals = list(accumulate(rank**-exponent for rank in range(1, len(items) + 1)))
        random, total = self._random.random, totals[-1]
        return lambda: items[bisect(totals, random() * total)]

    def _any(self, items: Sequence):
        return items[int(self._random.random() * len(items))]

    def _next(self, book: _Book, now: str) -> Json:
        random, resting = self._random.random, book.resting
        if random() < _AUCTION_SHARE:
            return self._auction(book, now)
        if random() * (len(resting) + book.usual_orders) >= len(resting):
            resting.append(self._enter(book, self._style(), now))
            return self._event(book, resting[-1], "NEWO", now)
        roll, place = random(), int(random() * len(resting))
        order = resting[place]
        if roll < 0.2:
            return self._fill(book, order.buys, now)
        if roll < 0.35 and order.remaining > 1:
            order.remaining //= 2
            return self._event(book, order, "REME", now)
        del resting[place]
        order.remaining = 0
        return self._event(book, order, "CAME", now)

    def _enter(self, book: _Book, style: Style, now: str) -> _Order:
        chance, size = self._random, self._any(_SIZES)
        buys, away = chance.random() < 0.5, 1 + min(400, int(chance.expovariate(0.12)))
        direction = -1 if buys else 1
        cents = book.middle + direction * away
        prices = {"LmtPric": _price(cents, book.currency)}
        if style.stop:
            prices["StopPric"] = _price(cents + direction * 5, book.currency)
        if style.pegged:
            prices["PggdPric"] = prices["LmtPric"]
        data = self._parties(style)
        data["OrdrClssfctn"] = {
            "OrdrTp": "STOP LIMIT" if style.stop else "PEGGED" if style.pegged else "LIMIT",
            "OrdrTpClssfctn": "STOP" if style.stop else "LMTO",
        }
        data["OrdrPrics"] = prices
        peak = size // 5 if chance.random() < 0.05 else size
        identification = self._identification(book, style, now)
        return _Order(
            buys, cents, size, peak, identification, data, self._instruction(style, buys, size)
        )

    def _identification(self, book: _Book, style: Style, now: str) -> Json:
        priority = {"TmStmp": now}
        if style.size_priority:
            priority["Sz"] = str(len(book.resting) + 1)
        elements = self._heading(book, now, {"Prty": priority})
        elements["OrdrId"] = f"{self._day_text[4:]}O{self._count:09}"
        elements["DtOfRct"] = now[:10]
        if style.validity == "proprietary":
            elements["VldtyPrd"] = {"Prtry": {"Id": "GTXV", "Issr": self._venue}}
        elif style.validity == "timed":
            elements["VldtyPrd"] = {"VldtyPrdCd": self._any(("GTDV", "GTSV"))}
        else:
            elements["VldtyPrd"] = {"VldtyPrdCd": self._any(("DAVY", "DAVY", "DAVY", "GTCV"))}
        if style.restrictions:
            codes = self._random.sample(("SESR", "VFAR", "VFCR"), style.restrictions)
            elements["OrdrRstrctn"] = [{"OrdrRstrctnCd": code} for code in codes]
        if style.validity == "timed":
            elements["VldtyDtTm"] = self._any(self._expiries)
        return elements

    def _parties(self, style: Style) -> Json:
        member, own_account = self._member(), style.client == "none"
        elements = {
            "SubmitgNtty": self._member_leis[member],
            "DrctElctrncAccs": style.executed_by == "client" and not own_account,
        }
        if style.client == "firm":
            elements["ClntId"] = self._firm()
        elif style.client == "person":
            elements["ClntId"] = self._retail_client()
        elif style.client == "aggregated":
            elements["ClntId"] = {"XcptnId": self._any(("AGGR", "PNAL"))}
        if style.decided_by != "none":
            elements["InvstmtDcsnPrsn"] = self._decision_maker(style.decided_by, member)
        elements["ExctgPrsn"] = self._decision_maker(style.executed_by, member)
        if style.broker:
            elements["NonExctgBrkr"] = self._member_leis[member - self._any((1, 2, 3))]
        elements["TradgCpcty"] = "DEAL" if own_account else "MTCH" if member % 9 == 8 else "AOTC"
        elements["LqdtyPrvsnActvty"] = own_account and member < 8
        return elements

    def _decision_maker(self, kind: str, member: int) -> Json:
        if kind == "algorithm":
            return {"Algo": f"ALGO-{member}-{self._any(range(8))}"}
        return self._any(self._traders[member]) if kind == "person" else {"Clnt": "NORE"}

    def _instruction(self, style: Style, buys: bool, size: int) -> Json:
        elements = {
            "BuySellInd": "BUYI" if buys else "SELL",
            "OrdrVldtySts": "ACTI",
        }
        if style.statuses:
            elements["OrdrSts"] = ["FIRM", "ROUT" if style.routed else "IMPL"][: style.statuses]
        elements |= dict.fromkeys(("InitlQty", "RmngQty", "DispdQty"), _units(size))
        if style.minimum_acceptable:
            elements["MinAccptblQty"] = _units(size // 10)
        if style.minimum_executable:
            elements["MinExctbl"] = {"Sz": _units(size // 10), "FrstExctnOnly": size < 200}
        if style.passive_only:
            elements["PssvOnlyInd"] = True
        if style.self_execution_prevention:
            elements["SlfExctnPrvntn"] = True
        if style.routed:
            elements["RtgStrtgy"] = self._any(("SWEEP", "DARK FIRST", "PRIMARY ONLY"))
        return elements

    def _fill(self, book: _Book, buys: bool, now: str) -> Json:
        direction = -1 if buys else 1
        _, place = min(
            (direction * order.cents, place)
            for place, order in enumerate(book.resting)
            if order.buys == buys
        )
        order = book.resting[place]
        traded = min(order.remaining, self._any((100, 100, 200, 1000)))
        order.remaining -= traded
        if not order.remaining:
            del book.resting[place]
        event = self._event(book, order, "PARF" if order.remaining else "FILL", now)
        event["OrdrData"]["TxData"] = {
            "TxPric": {"Pric": _price(order.cents, book.currency)},
            "TraddQty": _units(traded),
            "PssvOrAggrssvInd": "PASV",
            "TxId": f"{self._day_text}T{self._count:09}",
        }
        return event

    def _auction(self, book: _Book, now: str) -> Json:
        book.sequence += 1
        auction: Json = {"TradgPhs": "VOLATILITY AUCTION"}
        if book.resting:
            auction["IndctvAuctnPric"] = _price(book.middle, book.currency)
            auction["IndctvAuctnVol"] = _units(self._any(_SIZES))
        return {"OrdrIdData": self._heading(book, now, {}), "AuctnData": auction}

    def _heading(self, book: _Book, now: str, priority: Json) -> Json:
        return {
            "OrdrBookId": book.isin,
            "SeqNb": str(book.sequence),
            **priority,
            "TmStmp": now,
            "TradVn": self._venue,
            "FinInstrm": {"Id": book.isin},
        }

    def _event(self, book: _Book, order: _Order, kind: str, now: str) -> Json:
        book.sequence += 1
        return {
            "OrdrIdData": {
                **order.identification,
                "SeqNb": str(book.sequence),
                "TmStmp": now,
                "EvtTp": {"Cd": kind},
            },
            "OrdrData": {
                **order.data,
                "InstrData": {
                    **order.instruction,
                    "RmngQty": _units(order.remaining),
                    "DispdQty": _units(min(order.peak, order.remaining)),
                },
            },
        }


class UnsharedShapes(VariedFlow):
    """The worst case for a cache of shapes: new orders, no two with the same elements."""

    def __init__(self, venue: str, day: date, events: int, seed: int) -> None:
        super().__init__(venue, day, events, seed)
        self._unused_styles = distinct_styles(self._random, events, rarity=0.5)

    def _next(self, book: _Book, now: str) -> Json:
        return self._event(book, self._enter(book, self._unused_styles.pop(), now), "NEWO", now)
