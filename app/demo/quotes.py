"""Seeded quotes and trades from several simulated venues."""

import random
import time
from collections.abc import Iterable

import orjson

from app.demo.order_flow import isin_of, money, usual_cents
from app.iso20022.definitions import Definition
from app.iso20022.values import instant_text
from app.iso20022.write.compose import Json, New, compose

VENUES = ("XETR", "XPAR", "XAMS", "XMIL", "XSTO", "XMAD", "XWBO", "XBRU")


class Market:
    """Every venue quotes around one slowly drifting price for each instrument."""

    def __init__(self, instruments: int, seed: int) -> None:
        self.chance = random.Random(seed)
        self.cents = {isin_of(n): usual_cents(n) for n in range(1, instruments + 1)}
        self._isins = list(self.cents)

    def any_isin(self) -> str:
        return self.chance.choice(self._isins)

    def quote(self, venue: str, phase: str = "COTR") -> Json:
        chance, now, isin = self.chance, instant_text(time.time_ns()), self.any_isin()
        if chance.random() < 0.02:
            self.cents[isin] += chance.choice((-1, 1))
        side, away = chance.choice(("BUYI", "SELL")), chance.randint(2, 7)
        return {
            "ISIN": isin,
            "BuySellInd": side,
            "Pric": money(self.cents[isin] + (away if side == "SELL" else -away)),
            "Qty": {"Unit": str(chance.randrange(10, 900, 10))},
            "TradgVn": venue,
            "PblctnDtTm": now,
            "UpdDtTm": now,
            "TradgSys": {"Tp": "CLOB", "Phs": phase},
        }

    def trade(self, venue: str) -> Json:
        """One in forty has its decimal point in the wrong place."""
        chance, now, isin = self.chance, time.time_ns(), self.any_isin()
        cents = (self.cents[isin] + chance.randint(-2, 2)) * (10 if chance.random() < 0.025 else 1)
        quantity = str(chance.randrange(10, 400, 10))
        return trade_report(venue, isin, instant_text(now), f"T{now}", money(cents), quantity)


def trade_report(venue: str, isin: str, at: str, trade_id: str, price: Json, quantity: str) -> Json:
    return {
        "ISIN": isin,
        "TradgDtTm": at,
        "TradgVn": {"MktIdCd": venue},
        "TxId": trade_id,
        "TradgSysTp": "CLOB",
        "Pric": price,
        "Qty": {"Unit": quantity},
        "Cntrbtr": {"PblctnDtTm": at, "PblctnVnId": venue},
    }


def tape_message(definition: Definition, records: Iterable[Json]) -> bytes:
    """With no header, so that the entity is the key's."""
    return b"".join(compose(definition, "xml", None, [New(None), list(map(orjson.dumps, records))]))
