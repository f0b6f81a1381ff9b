"""No date or instant gives 500, in any parameter or body field of the OpenAPI document."""

import pytest

from app.main import describe_api
from tests.support import messages as m
from tests.support.requests import ask, asking, person
from tests.support.tools import ROOT

DOCUMENT = describe_api().openapi()
# The far ends, and both sides of each limit that the hub has.
DAYS = ["0001-01-01", "1677-09-21", "1677-09-22", "1900-01-01", "2200-12-31"]
DAYS += ["2262-04-10", "2262-04-11", "3026-03-02", "9999-12-31"]
INSTANTS = ["0001-01-01T00:00:00+14:00", "1900-01-01T00:00:00+14:00", "2200-12-31T23:59:59-14:00"]
INSTANTS += ["3026-03-02T09:00:00Z", "9999-12-31T23:59:59.999999-14:00"]
# These take a date or an instant, but their schema is that of a plain string.
UNMARKED = {"from", "to", "at", "as_of"}
TABLE = (ROOT / "examples/daily-totals.csv").read_bytes()
QUERY = {"entity": "XETR", "isin": m.ISIN, "order_id": "O1", "feed": "trades", "q": "O1"}
QUERY |= {"at": f"{m.DAY}T10:00:00Z", "dry_run": "true", "participant": m.MEMBER}
BODIES = {
    "/v1/keys": {"role": "subscriber"},
    "/v1/keys/{id}/replace": {},
    "/v1/requests": asking("XETR"),
    "/v1/requests/{id}/pass-on": {},
    "/v1/requests/{id}/nil": {"days": [m.DAY]},
    "/v1/surveillance/scans": {"from": m.DAY, "to": m.DAY},
    "/v1/pseudonyms/resolve": {"entity": "XETR", "reason": "A case"},
}


def alternatives(schema):
    if "$ref" in schema:
        schema = DOCUMENT["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    return [leaf for each in schema.get("anyOf", []) for leaf in alternatives(each)] or [schema]


def extremes(schema):
    for each in alternatives(schema):
        yield from {"date": DAYS, "date-time": INSTANTS}.get(each.get("format"), [])
        if "items" in each:
            yield from ([value] for value in extremes(each["items"]))


def dated_parameters(operation):
    for parameter in operation.get("parameters", []):
        values = list(extremes(parameter["schema"]))
        if values or parameter["name"] in UNMARKED:
            yield parameter["name"], values or DAYS + INSTANTS


def dated_fields(operation):
    content = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
    for body in alternatives(content.get("schema", {})):
        for name, schema in body.get("properties", {}).items():
            if values := list(extremes(schema)):
                yield name, values


def operations_with(dated):
    return [
        pytest.param(method, path, operation, id=f"{method} {path}")
        for path, methods in DOCUMENT["paths"].items()
        for method, operation in methods.items()
        if any(dated(operation))
    ]


@pytest.fixture(scope="module")
def admin(hub):
    venue = hub.venue("XETR")
    venue.accept(m.xml(m.book("XETR", m.new("R", m.event(ClntId=person())))))
    venue.accept(m.xml(m.activity("XETR", m.day_total())))
    return hub.admin()


@pytest.mark.parametrize(("method", "path", "operation"), operations_with(dated_parameters))
def test_no_date_in_a_query_gives_500(admin, method, path, operation):
    names = {parameter["name"] for parameter in operation["parameters"]}
    usual = {name: value for name, value in QUERY.items() if name in names}
    content = TABLE if method == "post" else None
    dated = dict(dated_parameters(operation))
    changes = [{name: value} for name, values in dated.items() for value in values]
    if "from" in dated:
        changes += [{"from": day, "to": day} for day in DAYS]
    statuses = set()
    for change in changes:
        response = admin.request(method, path, params=usual | change, content=content)
        assert response.status_code < 500, change
        statuses.add(response.status_code)
    assert statuses & {200, 204}, "Every request was refused, so the route itself was not tried."


@pytest.mark.parametrize(("method", "path", "operation"), operations_with(dated_fields))
def test_no_date_in_a_body_gives_500(hub, admin, method, path, operation):
    french, german = hub.authority("FR"), hub.authority("DE")
    body = BODIES[path]
    if "resolve" in path:
        # The search starts only for a pseudonym that some key could have been given.
        (event,) = german.items("/v1/order-book/events", entity="XETR", pseudonymise=True)
        body = body | {"pseudonym": event["client"]}
        assert german.post(path, json=body).status_code == 200
    request = ask(german if path.endswith("nil") else french, "XETR")
    client, url = admin if "{id}" in path else german, path.format(id=request["id"])
    if path.startswith("/v1/keys"):
        client, url = admin, path.format(id=hub.key("subscriber").split("_")[1])
    dated = dict(dated_fields(operation))
    changes = [{name: value} for name, values in dated.items() for value in values]
    for first, last in (("first_day", "last_day"), ("from", "to")):
        changes += [{first: day, last: day} for day in DAYS if first in dated]
    for change in changes:
        assert client.request(method, url, json=body | change).status_code < 500, change


def test_a_day_out_of_range_is_refused_with_the_range(hub):
    refusal = hub.authority("FR").post("/v1/requests", json=asking("XETR", first="3026-03-02"))
    assert refusal.status_code == 422
    assert "first_day: Give a day from 1677-09-22 to 2262-04-10." in refusal.json()["detail"]
