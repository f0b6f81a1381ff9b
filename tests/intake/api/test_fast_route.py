"""The fast route skips FastAPI's own handling, so these tests compare it with that handling.

The application runs in this process, because its answers do not show which route gave them.
"""

import gzip
import itertools
import json
from unittest.mock import AsyncMock

import pytest
from fastapi.testclient import TestClient

from app.demo.order_flow import isin_of
from app.hub import open_hub
from app.intake.api import fast_route, routes, submitting
from app.intake.processing.tape_handover import Unanswered
from app.intake.submission import Submission
from app.main import create_app
from app.settings import Settings
from tests.support import messages as m
from tests.support.hubs import Hub
from tests.support.tools import eventually

# This header changes nothing about a request, except that the fast route leaves it alone.
ORDINARY = {"Content-Encoding": "identity"}
NUMBERS = itertools.count(100)


def quotes(isin, *prices, venue="XETR"):
    return m.tape(*(m.quote(venue, price=price, isin=isin) for price in prices), report_id=isin)


def new_quote():
    return m.xml(quotes(isin_of(next(NUMBERS)), "10"))


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def database(fresh_database):
    """A hub that is never started. It only makes keys and runs SQL."""
    return Hub(fresh_database(), ".")


@pytest.fixture(scope="module")
def client(database):
    """A venue's client, once the sequencer takes handovers."""
    settings, results = Settings(database_url=database.database_url), []
    headers, hand_over = bearer(database.key("venue", "XETR")), submitting.hand_over

    async def watched(*arguments):
        results.append(await hand_over(*arguments))
        return results[-1]

    def is_handed_over():
        client.post("/v1/submissions", content=new_quote()).raise_for_status()
        return isinstance(results[-1], Submission)

    with open_hub(settings) as hub, TestClient(create_app(hub), headers=headers) as client:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(submitting, "hand_over", watched)
            eventually(is_handed_over)
        yield client


@pytest.fixture
def ordinary_reads(monkeypatch):
    """Counts the bodies that the ordinary route reads."""
    spy = AsyncMock(wraps=routes.read_body)
    monkeypatch.setattr(routes, "read_body", spy)
    return spy


def comparable(response, isin):
    """Returns the whole answer, without the values that differ between any two submissions."""
    body, headers = response.json(), dict(response.headers)
    del headers["content-length"]
    text = json.dumps([response.status_code, headers, body]).replace(isin, "ISIN")
    text = text.replace(headers["x-request-id"], "REQUEST")
    submission = body.get("submission", body)
    for name in ("id", "sha256", "received_at", "decided_at", "ledger_position"):
        text = text.replace(f'"{name}": {json.dumps(submission.get(name))}', name)
    return text.replace(submission.get("id", "ID"), "ID")


CASES = {
    "accepted": (201, lambda isin: m.xml(quotes(isin, "10"))),
    "as JSON": (201, lambda isin: m.as_json(quotes(isin, "10"))),
    "with a bad record": (201, lambda isin: m.xml(quotes(isin, "10", "ten"))),
    "for another venue": (422, lambda isin: m.xml(quotes(isin, "10", venue="XPAR"))),
    "cut off": (422, lambda isin: m.xml(quotes(isin, "10"))[:-20]),
    "not for the tape": (201, lambda isin: m.xml(m.activity("XETR", m.day_total(isin=isin)))),
}


@pytest.mark.parametrize("path", ["/v1/submissions", "/v1/submissions/file"])
@pytest.mark.parametrize("case", CASES)
def test_both_routes_give_the_same_answer(client, ordinary_reads, path, case):
    (status, message), answers = CASES[case], []
    for reads, headers in enumerate([{}, ORDINARY]):
        isin = isin_of(next(NUMBERS))
        response = client.post(path, content=message(isin), headers=headers)
        # This fails if FastAPI stops calling the handler that `SubmitRoute` gives it.
        assert ordinary_reads.call_count == reads
        assert response.status_code == status, response.text
        answers.append(comparable(response, isin))
    assert answers[0] == answers[1]


def test_both_routes_refuse_the_same_keys(client, database):
    revoked = bearer(database.key("venue", "XETR"))
    sender = client.post("/v1/submissions", content=new_quote(), headers=revoked).json()["sender"]
    client.delete(f"/v1/keys/{sender}", headers=bearer(database.key("admin"))).raise_for_status()
    subscriber, unknown = bearer(database.key("subscriber")), bearer("mifir_unknown")
    for status, key in ((401, revoked), (403, subscriber), (401, unknown)):
        fast, ordinary = (
            client.post("/v1/submissions", content=new_quote(), headers=key | headers)
            for headers in ({}, ORDINARY)
        )
        assert fast.status_code == status
        assert comparable(fast, "ISIN") == comparable(ordinary, "ISIN")


def test_starlette_gives_the_ordinary_route_a_body_that_the_fast_route_has_read(
    client, ordinary_reads
):
    content = gzip.compress(new_quote())
    submission = client.post("/v1/submissions", content=content).json()
    assert ordinary_reads.call_count == 1
    assert client.get(f"/v1/submissions/{submission['id']}/original").content == content


def test_the_fast_route_knows_every_header_that_the_ordinary_route_declares(client):
    parameters = client.app.openapi()["paths"]["/v1/submissions"]["post"]["parameters"]
    assert not any(parameter.get("required") for parameter in parameters)
    headers = {parameter["name"].lower() for parameter in parameters if parameter["in"] != "query"}
    assert headers - {name.decode() for name in fast_route.OPTION_HEADERS} == {"idempotency-key"}


@pytest.mark.parametrize("headers", [{}, ORDINARY])
def test_a_message_that_the_writer_kept_without_answering_is_kept_once(
    client, database, monkeypatch, headers
):
    writer = client.app.state.real_time_writer
    hand_over, kept = writer.hand_over, []

    async def keep_and_go_away(handover):
        kept.append(await hand_over(handover))
        raise Unanswered

    monkeypatch.setattr(writer, "hand_over", keep_and_go_away)
    reply = client.post("/v1/submissions", content=new_quote(), headers=headers).json()
    assert [(str(each.id), each.status) for each in kept] == [(reply["id"], reply["status"])]
    assert database.sql("SELECT count(*) FROM submissions WHERE sha256 = %s", reply["sha256"]) == [
        (1,)
    ]
