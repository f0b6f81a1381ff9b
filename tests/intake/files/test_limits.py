"""Input past a limit is refused, and the service goes on."""

import gzip
import zipfile
import zlib

import pytest

from app.intake.files.unpack import unpack
from app.iso20022.items import Limits, Unreadable
from tests.support import messages as m
from tests.support.saved_forms import zipped, zipped64
from tests.support.tools import tool

SUBMISSIONS = "/v1/submissions"
OPENING = m.simple_book("XETR").partition(b"<Ordr>")[0]


@pytest.fixture(scope="module")
def capped(new_module_hub):
    """Each process may map 1 GB. glibc would reserve most of that for its threads' arenas."""
    cap = [tool("prlimit"), "--as=1000000000", "env", "MALLOC_ARENA_MAX=2"]
    return new_module_hub(prefix=cap, max_upload_bytes=20_000_000, max_reports=20_000)


def endless(start, filler):
    """About 4 GB once unpacked."""
    return gzip.compress(start) + gzip.compress(filler * (10_000_000 // len(filler))) * 400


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
    "zip of a bomb": lambda: zipped({"a.gz": endless(b"", b" ")}),
    "Deflate64 bomb": lambda: zipped64(b" " * 5_000_000),
}
EMPTY_BLOCKS = b"\0\0\0\xff\xff" * 400_000
FILLED_LAYERS = {
    "zeros after a gzip": (lambda: gzip.compress(b"<a/>") + bytes(9_000_000), "padding"),
    "empty members": (lambda: gzip.compress(b"") * 100_000, "empty parts"),
    "endless file name": (lambda: b"\x1f\x8b\x08\x08" + b"x" * 2_000_000, "padding"),
    "empty blocks": (lambda: zlib.compress(b"")[:2] + EMPTY_BLOCKS, "empty parts"),
    "zip to be spooled": (
        lambda: zipped({"a.xml": bytes(10_000_000)}, zipfile.ZIP_STORED),
        "200 times",
    ),
}


@pytest.mark.parametrize("name", FILLED_LAYERS)
def test_an_inner_layer_is_bounded_before_anything_comes_out_of_it(name):
    inner, words = FILLED_LAYERS[name]
    with pytest.raises(Unreadable, match=words) as refusal:
        next(unpack(iter([gzip.compress(inner())]), Limits()))
    assert refusal.value.fault.rule == "HUB-001"


@pytest.mark.parametrize("name", PAST_LIMITS)
def test_input_past_a_limit_is_refused_and_the_service_goes_on(capped, name):
    client = capped.venue("XETR")
    result = client.submit(PAST_LIMITS[name]())
    assert (result["status"], result["findings_by_rule"].get("HUB-001")) == ("RJCT", 1)
    book = m.book("XETR", m.new(name, m.event(order=name)))
    assert client.submit(m.xml(book))["status"] == "ACPT"
    assert "a process died" not in capped.log.read_text()


def test_a_zip_of_countless_files_is_refused(capped):
    result = capped.venue("XETR").submit(zipped({str(number): "" for number in range(30_000)}))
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
    for packed in (gzip.compress(content), zipped({"a.xml": content})):
        assert m.rules_of(client.submit(packed)) == ["HUB-001"]
    refused = next(r for r in (client.get(SUBMISSIONS) for _ in range(500)) if r.status_code != 200)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert hub.venue("XETR").get(SUBMISSIONS).status_code == 200
