"""HTTP itself: retries, digests and malformed requests."""

import gzip
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import messages as m
from tests.support.wire import chunk, exchange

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
    assert "no such parameter; it takes page_set, replace, dry_run, entity, " in refused["detail"]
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


@pytest.mark.parametrize("announced", [[], ["Trailer: Content-Digest"]])
@pytest.mark.parametrize("late", [False, True])
def test_a_digest_in_a_trailer_is_verified(hub, venue, announced, late):
    content = m.simple_book(venue.mic)
    headers = [f"Authorization: Bearer {venue.key}", "Transfer-Encoding: chunked", *announced]

    def status(digested):
        trailer = f"0\r\nContent-Digest: {m.content_digest(digested, 'sha-512')}\r\n\r\n".encode()
        pieces = [chunk(content), trailer] if late else [chunk(content) + trailer]
        return exchange(hub, f"POST {SUBMISSIONS}", headers, *pieces)[0]

    assert (status(b"other"), venue.items(SUBMISSIONS), status(content)) == (400, [], 201)


JSON_ROUTES = ["POST /v1/order-book/cancellations", "POST /v1/keys", "PUT /v1/keys/a/public-key"]


@pytest.mark.parametrize("route", [*JSON_ROUTES, "POST /v1/reference", f"POST {SUBMISSIONS}"])
def test_the_key_is_checked_before_any_of_the_body_is_read(hub, route):
    assert exchange(hub, route, ["Content-Length: 30000000"])[0] == 401


@pytest.mark.parametrize("route", [*JSON_ROUTES, "POST /console/session"])
def test_a_json_body_is_refused_as_soon_as_it_is_too_long(hub, route):
    headers = [f"Authorization: Bearer {hub.key('admin')}", "Content-Type: application/json"]
    declared = exchange(hub, route, [*headers, "Content-Length: 30000000"])
    endless = exchange(hub, route, [*headers, "Transfer-Encoding: chunked"], chunk(b" " * 140_000))
    assert declared[1]["code"] == endless[1]["code"] == "too_large"


def test_a_cancellations_digest_is_verified(venue):
    body, headers = {"entity": venue.mic, "report_id": "A"}, {"Content-Digest": "sha-256=:AAAA:"}
    reply = venue.post("/v1/order-book/cancellations", json=body, headers=headers)
    assert reply.json()["code"] == "digest_mismatch"


def test_head_answers_as_get_does_without_a_body(hub, venue):
    original = f"{SUBMISSIONS}/{venue.accept(m.simple_book(venue.mic))['id']}/original"
    paths = ["/", "/healthz", "/static/api.js", "/v1/keys", "/v1/order-book/export", original]
    for path in [*paths, f"{SUBMISSIONS}?nonce=1"]:
        head, get = venue.head(path), venue.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        for name in ("content-type", "content-length", "content-disposition", "ledger-position"):
            assert head.headers.get(name) == get.headers.get(name)
    console = hub.client()
    console.post("/console/session", json={"key": venue.key})
    # One connection: the second is answered only if the first one's stream has ended.
    assert [console.head("/v1/tape/stream", timeout=30).status_code for _ in "12"] == [200, 200]
    assert "request failed" not in hub.log.read_text()
    assert not any("head" in item for item in venue.read("/openapi.json")["paths"].values())


def test_only_a_known_content_encoding_passes(hub, venue):
    content, admin = gzip.compress(m.simple_book(venue.mic)), hub.admin()
    for encoding in ("identity", "GZIP", "x-gzip", "deflate"):
        assert venue.accept(content, headers={"Content-Encoding": encoding}, dry_run=True)
    for path in (SUBMISSIONS, "/v1/keys", "/v1/reference", "/console/session"):
        for lines in (["br"], ["gzip, rot13"], ["gzip", "utf-8"]):
            headers = [("Content-Encoding", line) for line in lines]
            reply = admin.post(path, content=content, headers=headers)
            assert (reply.status_code, reply.headers["Accept-Encoding"]) == (415, "gzip, deflate")


@pytest.mark.parametrize("lines", [["Respond-Async"], ["handling=strict", "WAIT=0"]])
def test_prefer_is_read_in_any_case_and_on_any_line(venue, lines):
    headers = [("Prefer", line) for line in lines]
    reply = venue.post(SUBMISSIONS, content=m.simple_book(venue.mic), headers=headers)
    assert reply.status_code == 202


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ("filename*=UTF-8''d%C3%ADa%201.xml; filename=dia.xml", "día 1.xml"),
        ("FILENAME*=iso-8859-1'es'd%EDa%00.xml", "día.xml"),
        ("filename=dia.xml; filename*=unknown''x", "dia.xml"),
    ],
)
def test_an_extended_file_name_is_read(venue, parameters, name):
    headers = {"Content-Disposition": f"attachment; {parameters}"}
    assert venue.submit(m.simple_book(venue.mic), headers)["file_name"] == name
