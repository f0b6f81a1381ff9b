"""Scans through the API, and the simplest events that raise an alert."""

from tests.support import messages as m
from tests.support.requests import on_day, person
from tests.support.tools import eventually

SCANS, ALERTS = "/v1/surveillance/scans", "/v1/surveillance/alerts"


def start_scan(client, first=m.DAY, last=None, **more):
    response = client.post(SCANS, json={"from": first, "to": last or first} | more)
    assert response.status_code == 201, response.text
    return response.json()


def finished(client, scan):
    eventually(lambda: client.read(f"{SCANS}/{scan['id']}")["status"] != "running")
    return client.read(f"{SCANS}/{scan['id']}")


def run_scan(client, first=m.DAY, last=None, **more):
    scan = finished(client, start_scan(client, first, last, **more))
    assert scan["status"] == "done", scan
    return scan


def wash_trade(venue, number=1, day=m.DAY, isin=m.ISIN, *, name="W", price="10.50", **tags):
    """Four events from `number` on, in which one person buys from and sells to themselves."""
    own = {"ClntId": person(), "TradgCpcty": "AOTC", "price": price} | tags
    filled = {"kind": "FILL", "left": 0, "TxData": m.fill(100, price, f"{name}-TRADE-{number}")}
    buy = own | {"order": f"{name}-BUY-{number}"}
    sell = own | {"order": f"{name}-SELL-{number}", "side": "SELL"}
    return [
        on_day(venue, number + step, day, isin, **event)
        for step, event in enumerate((buy, sell, buy | filled, sell | filled))
    ]
