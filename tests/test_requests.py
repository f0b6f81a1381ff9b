"""HTTP itself: retries, digests and malformed requests."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import messages as m

SUBMISSIONS = "/v1/submissions"


def test_a_repeated_idempotency_key_returns_the_first_submission(hub, venue):
    content, key = m.simple_book(venue.mic), {"Idempotency-Key": "one"}
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: venue.submit(content, key), range(8)))
    assert {(result["id"], result["status"]) for result in results} == {(results[0]["id"], "ACPT")}
    assert venue.submit(content + b" ", key)["code"] == "idempotency_key_reused"
    assert (
        m.rules_of(venue.submit(content))
        == m.rules_of(hub.venue(venue.mic).submit(content, key))
        == ["OBK-001"]
    )


@pytest.mark.parametrize("algorithm", ["sha-256", "sha-512"])
def test_a_content_digest_is_verified(venue, algorithm):
    content = m.simple_book(venue.mic)
    headers = {"Content-Digest": m.content_digest(content, algorithm)}
    assert (
        venue.post(SUBMISSIONS, content=content + b" ", headers=headers).json()["code"]
        == "digest_mismatch"
    )
    assert venue.items(SUBMISSIONS) == []
    assert venue.submit(content, headers)["status"] == "ACPT"


def test_respond_async_gives_a_location_to_ask(venue):
    response = venue.post(
        SUBMISSIONS,
        files={"file": ("día 1.xml", m.simple_book(venue.mic))},
        headers={"Prefer": "respond-async"},
    )
    assert (response.status_code, response.json()["status"]) == (202, "RCVD")
    assert venue.verdict(venue.read(response.headers["Location"]))["file_name"] == "día 1.xml"


@pytest.mark.parametrize(
    ("address", "parameter"),
    [
        ("order-book/events?isin=nope", "isin"),
        ("order-book/events?isn=DE0007164600", "isn"),
        ("order-book/events?date=2026-03-02", "date"),
        ("tape/halts?at=2026-03-02T09:00:00Z", "at"),
        ("tape/export?feed=ebbo&venue=XETR", "venue"),
        ("order-book/events?entity=xetr", "entity"),
        ("order-book/events?from=02/03/2026", "from"),
        ("order-book/events?from=2026-03-02&to=2026-03-01", "to"),
        ("order-book/events?to=9999-01-01T00:00:00Z", "to"),
        ("order-book/events?cursor=W10", "cursor"),
        ("order-book/events?order_id=%00", "order_id"),
        ("order-book/reports?limit=0", "limit"),
        ("order-book/export?as_of=5", "as_of"),
        ("order-book/export?format=xls", "format"),
        ("submissions/1", "id"),
    ],
)
def test_a_bad_parameter_is_named(venue, address, parameter):
    response = venue.get(f"/v1/{address}")
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/problem+json",
    )
    assert response.json()["errors"][0]["parameter"] == parameter
    assert "pattern" not in response.text


def test_the_frameworks_own_errors_are_problems_too(venue):
    for response in (
        venue.get("/v1/nothing"),
        venue.put("/v1/rules"),
        venue.post("/v1/order-book/cancellations", content="{"),
    ):
        assert response.headers["content-type"] == "application/problem+json"
        assert response.json()["request_id"] == response.headers["x-request-id"]


def test_an_unknown_parameter_stops_a_write_and_a_cache_buster_no_read(venue):
    refused = venue.submit(m.simple_book(venue.mic), validate_only=True)
    assert refused["detail"].endswith("it takes page_set or dry_run.")
    assert venue.items(SUBMISSIONS, nonce=1) == []


def test_json_without_its_content_type_is_told_so(venue):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    reply = venue.post("/v1/order-book/cancellations", content="{}", headers=form)
    assert "Content-Type: application/json" in reply.json()["detail"]


@pytest.mark.parametrize(("name", "suffix"), [("a.XML", "xml"), ("a.html", "bin")])
def test_an_original_keeps_only_a_messages_extension(venue, name, suffix):
    sent = venue.post(SUBMISSIONS, files={"file": (name, m.simple_book(venue.mic))}).json()
    headers = venue.get(f"{SUBMISSIONS}/{sent['id']}/original").headers
    assert headers["content-disposition"] == f'attachment; filename="{sent["id"]}.{suffix}"'
    assert headers["content-type"] == "application/octet-stream"
