"""Generates quotes and trades from several simulated venues, for the consolidated tape.

Prices and quantities come from a seeded generator. The time stamps are the present time.
"""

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
    """A market in which all venues quote around one slowly drifting price for each instrument."""

    def __init__(self, instruments: int, seed: int) -> None:
        self.rng = random.Random(seed)
        self.cents = {isin_of(n): usual_cents(n) for n in range(1, instruments + 1)}
        self._isins = list(self.cents)

    def any_isin(self) -> str:
        return self.rng.choice(self._isins)

    def quote(self, venue: str, phase: str = "COTR") -> Json:
        """Returns a bid or offer for a random instrument. The phase COTR is continuous trading."""
        rng, now, isin = self.rng, instant_text(time.time_ns()), self.any_isin()
        if rng.random() < 0.02:
            self.cents[isin] += rng.choice((-1, 1))
        side, away = rng.choice(("BUYI", "SELL")), rng.randint(2, 7)
        return {
            "ISIN": isin,
            "BuySellInd": side,
            "Pric": money(self.cents[isin] + (away if side == "SELL" else -away)),
            "Qty": {"Unit": str(rng.randrange(10, 900, 10))},
            "TradgVn": venue,
            "PblctnDtTm": now,
            "UpdDtTm": now,
            "TradgSys": {"Tp": "CLOB", "Phs": phase},
        }

    def trade(self, venue: str) -> Json:
        """Returns a trade in a random instrument. One in forty has ten times the right price."""
        rng, now, isin = self.rng, time.time_ns(), self.any_isin()
        cents = (self.cents[isin] + rng.randint(-2, 2)) * (10 if rng.random() < 0.025 else 1)
        quantity = str(rng.randrange(10, 400, 10))
        return trade_report(venue, isin, instant_text(now), f"T{now}", money(cents), quantity)


def trade_report(venue: str, isin: str, at: str, trade_id: str, price: Json, quantity: str) -> Json:
    """Returns a trade's record for the tape, which is published at the instant of the trade."""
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
    """Returns an XML message with no header, so the hub takes the entity from the sender's key."""
    return b"".join(compose(definition, "xml", None, [New(None), list(map(orjson.dumps, records))]))
