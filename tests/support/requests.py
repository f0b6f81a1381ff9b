"""Requests for order data, and events that name persons."""

from tests.support import messages as m

PERSON = "DE19800101ERIKAMUSTE"


def person(identifier=PERSON):
    return {"Prsn": {"Id": identifier, "SchmeNm": {"Prtry": "CONCAT"}}}


def asking(venue, *isins, first=m.DAY, **terms):
    end = {} if terms.get("ongoing") else {"last_day": first}
    wanted = {"venue": venue, "isins": list(isins or [m.ISIN]), "first_day": first}
    return wanted | end | {"reason": "Suspected layering"} | terms


def ask(authority, venue, *isins, **terms):
    response = authority.post("/v1/requests", json=asking(venue, *isins, **terms))
    assert response.status_code == 201, response.text
    return response.json()


def step(client, request, action, expect=200, **body):
    response = client.post(f"/v1/requests/{request['id']}/{action}", json=body)
    assert response.status_code == expect, response.text
    return response.json()


def on_day(venue, number, day, isin=m.ISIN, **tags):
    return m.event(venue, number, at=f"{day}T09:00:00.{number:09}Z", FinInstrm={"Id": isin}, **tags)


def spanning(venue, first, last, *reports):
    return m.xml(m.book(venue, *reports, period={"FrToDt": {"FrDt": first, "ToDt": last}}))
