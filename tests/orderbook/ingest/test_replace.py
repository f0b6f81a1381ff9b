"""`replace=true` does what a Cxl before each report would, and neither loses nor doubles data."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.access.receipts import read_hub_keys, verify_receipt
from app.access.request_signatures import sign_request
from app.access.signing import public_pem
from tests.access.test_signatures import KEY, WHOLE, signature
from tests.supervision.test_verify import differences
from tests.support import messages as m
from tests.support.ledger_model import BAD_EVENT, exported, message

LATER = {"Prefer": "respond-async"}


@pytest.fixture
def send(hub, venue):
    """A and B are active. Whatever a test does to them must verify afterwards."""

    def send(*changes, headers=None, page=None, last=False, **params):
        content = message(venue.mic, changes, page=page, last=last)
        return venue.submit(content, headers, **{"replace": True} | params)

    send(("A", [1, 2]), ("B", [3]), replace=False)
    yield send
    assert differences(hub.database_url, entity=venue.mic) == ""


def test_an_active_report_is_replaced_in_one_step_and_another_is_new(venue, send):
    refused = send(("A", [4]), replace=False)
    assert (m.rules_of(refused), refused["replace"]) == (["OBK-001"], False)
    dry = send(("A", [4]), ("C", [5]), dry_run=True)
    assert (dry["status"], exported(venue)) == ("ACPT", {"A": [1, 2], "B": [3]})

    done = send(("A", [4]), ("C", [5]))
    assert (done["status"], done["replace"], done["counts"]["accepted"]) == ("ACPT", True, 2)
    assert exported(venue) == {"B": [3], "A": [4], "C": [5]}
    assert exported(venue, as_of=1) == {"A": [1, 2], "B": [3]}
    (change,) = venue.pages(format="json", since=1)
    reports = json.loads(change)["Document"]["OrdrBookRpt"]["OrdrRpt"]
    assert [(kind, each[kind]["RptId"]) for each in reports for kind in each] == [
        ("Cxl", "A"),
        ("New", "A"),
        ("New", "C"),
    ]
    _, *history = venue.items("/v1/order-book/reports", report_id="A")[0]["history"]
    assert [(c["action"], c["version"], c["position"], c["submission_id"]) for c in history] == [
        ("cancel", 1, 2, done["id"]),
        ("new", 2, 2, done["id"]),
    ]
    original = venue.get(f"/v1/submissions/{done['id']}/original").content
    assert original == message(venue.mic, [("A", [4]), ("C", [5])])


def test_a_rejected_report_leaves_the_old_version(venue, send):
    result = send(("A", [4, BAD_EVENT]), ("B", [5]))
    assert (result["status"], exported(venue)) == ("PART", {"A": [1, 2], "B": [5]})
    assert "OBK-001" not in m.rules_of(result)


def test_a_second_report_of_one_name_does_not_silently_swallow_the_first(venue, send):
    result = send(("A", [4]), ("B", [5]), ("A", [6]))
    assert (m.rules_of(result), exported(venue)) == (["OBK-001"], {"A": [4], "B": [5]})


def test_a_written_cancellation_and_the_same_content_again_double_nothing(venue, send):
    assert send(("A", None), ("A", [4]))["status"] == send(("A", [4]))["status"] == "ACPT"
    assert exported(venue) == {"B": [3], "A": [4]}
    assert send(("A", [5]), ("A", None))["status"] == "ACPT"
    assert exported(venue) == {"B": [3]}


def test_a_late_retry_does_not_undo_a_later_replacement(venue, send):
    once = {"Idempotency-Key": "once"}
    first = send(("A", [4]), headers=once)
    send(("A", [5]))
    assert send(("A", [4]), headers=once) == first
    assert send(("A", [4]), headers=once, replace=False)["code"] == "idempotency_key_reused"
    assert exported(venue)["A"] == [5]


def test_racing_replacements_each_follow_the_one_received_before(hub, venue, send):
    keys = venue, hub.venue(venue.mic)

    def replace(number):
        content, key = message(venue.mic, [("A", [number])]), keys[number % 2]
        return key.verdict(key.submit(content, LATER if number % 3 else None, replace=True))

    with ThreadPoolExecutor(6) as pool:
        results = dict(enumerate(pool.map(replace, range(10, 22)), 10))
    assert {result["status"] for result in results.values()} == {"ACPT"}
    in_order = sorted(results, key=lambda number: results[number]["received_at"])
    assert [results[number]["ledger_position"] for number in in_order] == list(range(2, 14))
    assert exported(venue) == {"B": [3], "A": in_order[-1:]}


def test_a_set_replaces_only_once_it_is_whole(venue, send):
    first = send(("A", [4]), page=1)
    assert send(("A", [5, BAD_EVENT]), ("B", [6]), page=2, last=True)["status"] == "RJCT"
    assert exported(venue) == {"A": [1, 2], "B": [3]}
    last = send(("A", [5]), ("B", [6]), page=2, last=True, headers=LATER)
    assert venue.verdict(last)["status"] == venue.status(first) == "ACPT"
    assert m.rules_of(send(("A", [4]), page=1)) == ["OBK-031"]
    assert exported(venue) == {"A": [4, 5], "B": [6]}


def test_a_set_that_fails_replaces_nothing(venue, send):
    send(("A", [4]), page=1)
    assert m.rules_of(send(("B", [5]), page=2, last=True, replace=False)) == ["OBK-001"]
    assert exported(venue) == {"A": [1, 2], "B": [3]}


@pytest.mark.parametrize("at_first", [True, False])
def test_a_waiting_page_with_the_other_option_is_no_harmless_repeat(send, at_first):
    send(("A", [4]), page=1, replace=at_first)
    assert m.rules_of(send(("A", [4]), page=1, replace=not at_first)) == ["OBK-030"]


def test_a_late_copy_of_a_set_of_one_page_does_not_undo_a_later_replacement(venue, send):
    send(("A", [4]), page=1, last=True)
    send(("A", [5]))
    assert m.rules_of(send(("A", [4]), page=1, last=True)) == ["OBK-031"]
    assert send(("A", [4]), page=1, last=True, page_set="back")["status"] == "ACPT"


def test_a_late_page_of_the_first_version_does_not_complete_its_replacement(venue, send):
    send(("C", [4]), page=1, replace=False)
    send(("C", [5]), page=2, last=True, replace=False)
    send(("C", [6]), page=1)
    assert m.rules_of(send(("C", [5]), page=2, last=True, replace=False)) == ["OBK-031"]
    assert send(("C", [7]), page=2, last=True)["status"] == "ACPT"
    assert exported(venue)["C"] == [6, 7]


def test_json_and_a_table_in_a_form_replace_too(venue, send):
    (table,) = venue.pages(format="csv", report_id="A")
    book = m.as_json(m.book(venue.mic, m.new("A", m.event(venue.mic, 9))))
    venue.post("/v1/submissions/file?replace=true", content=book).raise_for_status()
    assert exported(venue)["A"] == [9]
    reply = venue.post("/v1/submissions", files={"file": table}, data={"replace": "true"})
    assert (reply.json()["replace"], exported(venue)) == (True, {"B": [3], "A": [1, 2]})


@pytest.mark.parametrize("headers", [None, LATER])
def test_daily_totals_take_the_option_and_the_tape_refuses_it(venue, headers):
    totals = m.xml(m.activity(venue.mic, m.day_total(venue.mic)))
    assert venue.verdict(venue.submit(totals, headers, replace=True))["counts"]["accepted"] == 1
    trade = m.xml(m.tape(m.trade(venue=venue.mic)))
    refused = venue.verdict(venue.submit(trade, headers, replace=True))
    assert (refused["status"], m.rules_of(refused)) == ("RJCT", ["HUB-013"])
    assert venue.submit(trade)["status"] == "ACPT"


def test_the_receipt_and_the_audit_trail_hold_the_option(hub, venue, send):
    plain, replacing = send(("C", [5]), replace=False), send(("A", [4]))
    keys = read_hub_keys(venue.get("/v1/public-key").text)
    without, receipt = (
        venue.read(f"/v1/submissions/{s['id']}/receipt") for s in (plain, replacing)
    )
    assert "replace" not in without
    assert verify_receipt(json.dumps(receipt).encode(), keys).replace
    for altered in (without | {"replace": True}, receipt | {"replace": False}):
        with pytest.raises(ValueError, match="altered"):
            verify_receipt(json.dumps(altered).encode(), keys)

    flip = "UPDATE submissions SET replace = NOT replace WHERE id = %s"
    hub.sql(flip, replacing["id"])
    found = differences(hub.database_url, entity=venue.mic)
    hub.sql(flip, replacing["id"])
    for words in ("the receipt gives True", "audit entry", "a report that it did not cancel"):
        assert words in found


def test_a_signature_must_cover_the_option(hub, venue, send):
    signer = hub.venue(venue.mic, public_key=public_pem(KEY.public_key()))
    content = message(venue.mic, [("A", [4])])
    digest = [("Content-Digest", m.content_digest(content))]
    address = "/v1/submissions?replace=true"
    bare = signer.post(address, content=content, headers=digest + signature(WHOLE, digest[0][1]))
    assert (bare.status_code, "add @query" in bare.json()["detail"]) == (401, True)
    request = signer.build_request("POST", address, content=content, headers=digest)
    sign_request(request, KEY, "k")
    assert (signer.send(request).status_code, exported(venue)["A"]) == (201, [4])
