"""Seeded, consistent order flow: every change follows its order's entry, and no book crosses."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

from app.demo.order_flow import OPENING, SESSION, isin_of, lei_of, money, usual_cents
from app.iso20022 import values
from app.iso20022.write.compose import Json

_RESTING_ORDERS = 120


@dataclass
class _Order:
    id: str
    side: str
    cents: int
    initial: int
    remaining: int
    peak: int
    member: int
    client: int
    priority: str


@dataclass
class _Book:
    isin: str
    middle: int
    sequence: int = 0
    resting: list[_Order] = field(default_factory=list)


class OrderFlow:
    def __init__(self, venue: str, day: date, events: int, instruments: int, seed: int) -> None:
        self._venue, self._day, self._events = venue, day, events
        self._random = random.Random(seed)
        self._books = [_Book(isin_of(n), usual_cents(n)) for n in range(1, instruments + 1)]
        self._leis = [lei_of(number) for number in range(240)]
        self._count = 0

    def __iter__(self) -> Iterator[Json]:
        chance, step = self._random, SESSION // self._events
        for count in range(self._events):
            self._count = count
            at = values.start_of(self._day) + OPENING + self._count * step + chance.randrange(step)
            yield self._next(chance.choice(self._books), values.instant_text(at))

    def _next(self, book: _Book, now: str) -> Json:
        chance = self._random
        if chance.random() > len(book.resting) / _RESTING_ORDERS:
            return self._event(book, self._enter(book, now), "NEWO", now)
        roll, order = chance.random(), chance.choice(book.resting)
        if roll < 0.2:
            direction = -1 if order.side == "BUYI" else 1
            same_side = (other for other in book.resting if other.side == order.side)
            return self._fill(book, min(same_side, key=lambda o: direction * o.cents), now)
        if roll < 0.3 and order.remaining > 1:
            order.remaining //= 2
            return self._event(book, order, "REME", now)
        book.resting.remove(order)
        order.remaining = 0
        return self._event(book, order, "CAME", now)

    def _enter(self, book: _Book, now: str) -> _Order:
        chance = self._random
        side, away = chance.choice(("BUYI", "SELL")), 1 + int(chance.expovariate(0.12))
        opposite = [order.cents for order in book.resting if order.side != side]
        if side == "BUYI":
            cents = max(1, min([book.middle, *opposite]) - away)
        else:
            cents = max([book.middle, *opposite]) + away
        size = chance.choice((10, 25, 50, 100, 100, 200, 500, 1000))
        peak = size // 5 if chance.random() < 0.05 else size
        parties = chance.randrange(12), chance.randrange(40, 240)
        book.resting.append(
            _Order(f"O{self._count + 1:09}", side, cents, size, size, peak, *parties, now)
        )
        return book.resting[-1]

    def _fill(self, book: _Book, order: _Order, now: str) -> Json:
        traded = min(order.remaining, self._random.choice((10, 50, 100, 1000)))
        order.remaining -= traded
        book.middle = order.cents
        if not order.remaining:
            book.resting.remove(order)
        event = self._event(book, order, "PARF" if order.remaining else "FILL", now)
        event["OrdrData"]["TxData"] = {
            "TxPric": {"Pric": money(order.cents)},
            "TraddQty": {"Unit": str(traded)},
            "PssvOrAggrssvInd": "PASV",
            "TxId": f"{self._day:%Y%m%d}T{self._count + 1:09}",
        }
        return event

    def _event(self, book: _Book, order: _Order, kind: str, now: str) -> Json:
        book.sequence += 1
        return {
            "OrdrIdData": {
                "OrdrBookId": book.isin,
                "SeqNb": str(book.sequence),
                "Prty": {"TmStmp": order.priority},
                "TmStmp": now,
                "TradVn": self._venue,
                "FinInstrm": {"Id": book.isin},
                "OrdrId": f"{self._day:%m%d}{order.id}",
                "DtOfRct": now[:10],
                "VldtyPrd": {"VldtyPrdCd": "DAVY"},
                "EvtTp": {"Cd": kind},
            },
            "OrdrData": {
                "SubmitgNtty": self._leis[order.member],
                "DrctElctrncAccs": order.member == 0,
                "ClntId": {"LEI": self._leis[order.client]},
                "ExctgPrsn": {"Algo": f"ALGO-{order.member}"},
                "TradgCpcty": "DEAL" if order.member < 3 else "AOTC",
                "LqdtyPrvsnActvty": order.member < 3,
                "OrdrClssfctn": {"OrdrTp": "LIMIT", "OrdrTpClssfctn": "LMTO"},
                "OrdrPrics": {"LmtPric": money(order.cents)},
                "InstrData": {
                    "BuySellInd": order.side,
                    "OrdrVldtySts": "ACTI",
                    "InitlQty": {"Unit": str(order.initial)},
                    "RmngQty": {"Unit": str(order.remaining)},
                    "DispdQty": {"Unit": str(min(order.peak, order.remaining))},
                },
            },
        }
