"""A header with no value means the same as no header."""

import pytest

from tests.support import messages as m
from tests.support.tape import all_events

OPTIONAL = [
    "Accept",
    "Accept-Encoding",
    "Content-Digest",
    "Content-Disposition",
    "Content-Encoding",
    "Content-Type",
    "Cookie",
    "Idempotency-Key",
    "Prefer",
    "Signature",
    "Signature-Input",
    "X-CSRF-Token",
    "X-Forwarded-For",
    "X-Forwarded-Host",
    "X-Forwarded-Prefix",
    "X-Forwarded-Proto",
    "X-Request-Id",
]


def test_an_empty_last_event_id_starts_from_now_or_from_after(tape):
    tape.quote("XETR")
    empty = {"Last-Event-ID": ""}
    assert int(next(all_events(tape.reader, headers=empty))["id"]) > 0
    assert next(all_events(tape.reader, headers=empty, params={"after": 0}))["id"] == "0"


@pytest.mark.parametrize("wrong", ["-1", "x", str(10**18)])
def test_a_wrong_last_event_id_is_refused(tape, wrong):
    assert tape.reader.get("/v1/tape/stream", headers={"Last-Event-ID": wrong}).status_code == 422


def test_empty_headers_change_nothing_about_a_submission_or_a_read(venue):
    empty = dict.fromkeys(OPTIONAL, "")
    # Two different files show that the empty Idempotency-Key is not taken for a key.
    for name in ("A", "B"):
        sent = venue.post("/v1/submissions", content=m.simple_book(venue.mic, name), headers=empty)
        assert sent.status_code == 201, sent.text
    assert venue.get("/v1/order-book/export", headers=empty).status_code == 200
    body, typed = {"entity": venue.mic, "report_id": "A"}, {"Content-Type": "application/json"}
    cancelled = venue.post("/v1/order-book/cancellations", json=body, headers=empty | typed)
    assert cancelled.status_code == 201, cancelled.text


def test_an_empty_range_gives_the_whole_file(hub):
    assert hub.client().get("/static/charts.js", headers={"Range": ""}).status_code == 200
