"""HTTP itself: retries, digests, limits and malformed requests."""

import base64
import gzip
import hashlib
import io
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import messages as m

SUBMISSIONS = "/v1/submissions"
OPENING = m.simple_book("XETR").partition(b"<Ordr>")[0]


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
    digest = base64.b64encode(hashlib.new(algorithm.replace("-", ""), content).digest()).decode()
    headers = {"Content-Digest": f"{algorithm}=:{digest}:"}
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


def test_the_frameworks_own_errors_are_problems_too(venue):
    for response in (
        venue.get("/v1/nothing"),
        venue.put("/v1/rules"),
        venue.post("/v1/order-book/cancellations", content="{"),
    ):
        assert response.headers["content-type"] == "application/problem+json"
        assert response.json()["request_id"] == response.headers["x-request-id"]


@pytest.fixture(scope="module")
def capped(new_module_hub):
    """Each process may map 1 GB. glibc would reserve most of that for its threads' arenas."""
    cap = [m.tool("prlimit"), "--as=1000000000", "env", "MALLOC_ARENA_MAX=2"]
    return new_module_hub(prefix=cap, max_upload_bytes=20_000_000, max_reports=20_000)


def endless(start, filler):
    """About 4 GB once unpacked."""
    return gzip.compress(start) + gzip.compress(filler * (10_000_000 // len(filler))) * 400


def zip_of(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files:
            archive.writestr(name, content)
    return buffer.getvalue()


PAST_LIMITS = {
    "space": lambda: endless(b"", b" "),
    "space between records": lambda: endless(OPENING, b"\n"),
    "value": lambda: endless(OPENING + b"<Ordr><OrdrIdData><OrdrBookId>", b"x"),
    "comment": lambda: endless(OPENING + b"<!--", b"x"),
    "attribute": lambda: endless(b'<a b="', b"x"),
    "unknown elements": lambda: endless(OPENING, b"<a/>"),
    "records": lambda: endless(
        OPENING, m.simple_book("XETR")[len(OPENING) :].partition(b"</New>")[0]
    ),
    "reports": lambda: endless(
        OPENING + b"</New></OrdrRpt>", b"<OrdrRpt><Cxl><RptId>A</RptId></Cxl></OrdrRpt>"
    ),
    "nesting": lambda: endless(b"", b"<a>"),
    "JSON value": lambda: endless(b'{"AppHdr": "', b"x"),
    "JSON nesting": lambda: endless(b'{"AppHdr": ', b"["),
    "JSON nesting of 65": lambda: b'{"AppHdr": ' + b"[" * 64 + b"]" * 64 + b"}",
    "JSON reports": lambda: endless(b'{"Document": {"OrdrBookRpt": {"OrdrRpt": [', b"{},"),
    "archives in archives": lambda: gzip.compress(
        gzip.compress(gzip.compress(gzip.compress(b"<a/>")))
    ),
    "zip of a bomb": lambda: zip_of([("a.gz", endless(b"", b" "))]),
}


@pytest.mark.parametrize("name", PAST_LIMITS)
def test_input_past_a_limit_is_refused_and_the_service_goes_on(capped, name):
    client = capped.venue("XETR")
    result = client.submit(PAST_LIMITS[name]())
    assert (result["status"], result["findings_by_rule"].get("HUB-001")) == ("RJCT", 1)
    assert client.submit(m.simple_book("XETR", name))["status"] == "ACPT"
    assert "a process died" not in capped.log.read_text()


def test_a_zip_of_countless_files_is_refused(capped):
    result = capped.venue("XETR").submit(zip_of((str(number), "") for number in range(30_000)))
    assert m.rules_of(result) == ["FIL-102"]


def test_a_body_past_the_limit_is_413_whether_or_not_it_says_its_length(capped):
    client, megabyte = capped.venue("XETR"), b" " * 10**6
    for content in (megabyte * 21, iter([megabyte] * 21)):
        assert client.post(SUBMISSIONS, content=content).json()["code"] == "too_large"


def test_the_unpacked_size_and_request_rate_have_limits(new_hub):
    hub = new_hub(
        command=("serve", "--workers", "1"), max_unpacked_bytes=5000, max_requests_per_second=3
    )
    client, content = hub.venue("XETR"), m.simple_book("XETR", events=20)
    for packed in (gzip.compress(content), zip_of([("a.xml", content)])):
        assert m.rules_of(client.submit(packed)) == ["HUB-001"]
    refused = next(r for r in (client.get(SUBMISSIONS) for _ in range(500)) if r.status_code != 200)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert hub.venue("XETR").get(SUBMISSIONS).status_code == 200
