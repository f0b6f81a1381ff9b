"""Each way of saving a file gives the same stored data, or a refusal that names the cause."""

import json
import re

import pytest

from tests.support import messages as m
from tests.support.published import valid_tree
from tests.support.saved_forms import EVENTS, JSON, REFUSED, SAME


@pytest.fixture(scope="module")
def xetra(hub):
    return hub.venue("XETR")


@pytest.mark.parametrize("name", SAME)
def test_the_same_data_is_stored(xetra, name):
    submission = xetra.submit(SAME[name], {"Content-Type": "application/x-www-form-urlencoded"})
    assert (submission["status"], submission["findings"]) == ("ACPT", [])
    stored = m.exported_reports(xetra.pages(format="json"))
    xetra.cancel("XETR", "R").raise_for_status()
    assert json.dumps(stored) == json.dumps({"R": EVENTS})


@pytest.mark.parametrize("name", REFUSED)
def test_the_refusal_names_the_cause(xetra, name):
    content, rule, words = REFUSED[name]
    response = xetra.post("/v1/submissions", content=content)
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/problem+json",
    )
    submission = response.json()["submission"]
    assert submission["status"] == ("CRPT" if rule == "FIL-101" else "RJCT")
    assert set(m.rules_of(submission)) == {rule}
    assert any(words in finding["message"] for finding in submission["findings"]), submission[
        "findings"
    ]
    address = f"/v1/submissions/{submission['id']}"
    valid_tree(xetra.get(f"{address}/advice").content, "auth.031.001.01")
    assert xetra.get(f"{address}/original").content == (
        content.encode() if isinstance(content, str) else content
    )


@pytest.mark.parametrize(
    ("number", "text"),
    [
        ("0.1", "0.1"),
        ("1e-7", "0.0000001"),
        ("123456789012345678", "123456789012345678"),
        ("7.500", "7.500"),
    ],
)
def test_a_json_number_is_read_exactly(venue, number, text):
    venue.accept(JSON.replace("XETR", venue.mic).replace('"1234"', number))
    assert {item["limit_price"] for item in venue.items("/v1/order-book/events")} == {text}


def test_a_large_json_file_may_name_its_report_and_header_last(venue):
    events = [m.event(venue.mic, number) for number in range(1, 6001)]
    venue.accept(json.dumps(m.book(venue.mic, m.new("R", *events)), sort_keys=True))
    assert m.exported_reports(venue.pages(format="json")) == {"R": events}


def test_a_prefix_that_is_bound_anew_is_not_read_by_its_old_meaning(xetra):
    prefixed = SAME["prefixes"]
    report = re.search("<n:OrdrRpt>.*</n:OrdrRpt>", prefixed, re.S)[0]
    namespaces = f'xmlns:o="{m.PREFIX}auth.113.001.01" xmlns:n="urn:other"'
    rebound = (
        re.sub("n:(New|RptId)", r"o:\1", report)
        .replace("<o:New", f"<o:New {namespaces}")
        .replace(">R<", ">S<")
    )
    result = xetra.submit(prefixed.replace(report, report + rebound), dry_run=True)
    assert result["counts"] == {"records": 6, "accepted": 3, "rejected": 3}
