"""Nothing is cancelled, repeated or reordered against what the sender meant."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from app.access.request_signatures import sign_request
from app.access.signing import public_pem
from tests.support import messages as m
from tests.support.ledger_model import exported as active
from tests.support.tools import eventually

ASYNC = {"Prefer": "respond-async"}


def replacements(mic):
    good = m.new("A", m.event(mic, 2))["New"]
    bad = m.new("A", m.event(mic, 2, price="1,5"))
    other = m.new("B", m.event(mic, 3))["New"]
    return {
        "misspelt New": [m.cancel("A"), {"new": good}],
        "misspelt RptId": [m.cancel("A"), {"New": {"RptID": "A", "Ordr": good["Ordr"]}}],
        "empty RptId": [m.cancel("A"), {"New": good | {"RptId": ""}}],
        "no New round it": [m.cancel("A"), good],
        "Cxl for New": [m.cancel("A"), {"Cxl": good}],
        "beside another Cxl": [m.cancel("A"), {"New": good} | m.cancel("B")],
        "inside another report": [m.cancel("A"), {"New": other | {"OrdrRpt": {"New": good}}}],
        "cancelled twice": [m.cancel("A"), m.cancel("A"), bad],
        "padded RptId": [m.cancel("A"), {"New": bad["New"] | {"RptId": " A"}}],
        "invisible mark": [m.cancel("A"), {"New": bad["New"] | {"RptId": "\u200bA"}}],
        "in the wrong order": [{"New": good}, m.cancel("A")],
    }


@pytest.mark.parametrize("write", [m.xml, m.as_json], ids=["xml", "json"])
def test_a_cancellation_falls_with_whatever_may_have_been_its_replacement(venue, write):
    venue.accept(m.simple_book(venue.mic, "A"))
    for case, reports in replacements(venue.mic).items():
        result = venue.submit(write(m.book(venue.mic, *reports)))
        assert (result["status"], active(venue)) == ("RJCT", {"A": [1]}), case
        assert "OBK-003" in m.rules_of(result), case


def test_a_cancellation_stands_beside_a_rejected_report_that_is_plainly_another(venue):
    for name in "AC":
        venue.accept(m.simple_book(venue.mic, name))
    other = {"New": {"Note": "x"} | m.new("B", m.event(venue.mic, 2, price="x"))["New"]}
    assert venue.submit(m.xml(m.book(venue.mic, m.cancel("A"), other)))["status"] == "PART"
    replaced = m.cancel("C"), m.new("C", m.event(venue.mic, 5)), {"new": other["New"]}
    assert venue.submit(m.xml(m.book(venue.mic, *replaced)))["status"] == "PART"
    assert active(venue) == {"C": [5]}


def header_last(mic, events):
    content = m.book(mic, m.new("A", *(m.event(mic, n + 1) for n in range(events))))
    root = content["Document"]["OrdrBookRpt"]
    root["RptHdr"] = root.pop("RptHdr")
    return json.dumps(content).encode()


def large_zip(mic, events):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("__MACOSX/padding", bytes(9 * 2**20))
        archive.writestr("book.xml", m.simple_book(mic, "A", events))
    return packed.getvalue()


@pytest.mark.parametrize("pack", [header_last, large_zip])
def test_a_second_keys_correction_waits_for_a_file_whose_entity_is_hard_to_see(new_hub, pack):
    hub = new_hub(intake_workers=0)
    first, second, other = hub.venue("XETR", "XHAM"), hub.venue("XETR"), hub.venue("XPAR")
    book = first.submit(pack("XETR", 4000), ASYNC)
    correction = m.xml(m.book("XETR", m.cancel("A"), m.new("A", m.event(number=9))))
    later = second.submit(correction, {"Prefer": "wait=1"})
    assert later["status"] == "RCVD"
    other.accept(m.simple_book("XPAR"))
    second.accept(m.xml(m.tape(m.quote())))

    new_hub(hub.database_url, command=("worker",))
    assert [second.verdict(later)["status"], second.status(book)] == ["ACPT", "ACPT"]
    assert active(second) == {"A": [9]}


def test_the_receipts_times_are_in_the_order_applied(hub, venue):
    keys = [venue, hub.venue(venue.mic)]

    def send(n):
        events = (m.event(venue.mic, 1000 * n + k + 1) for k in range((1, 1, 40, 300)[n % 4]))
        content = m.xml(m.book(venue.mic, m.new(f"R{n}", *events)))
        return keys[n % 2].submit(content, ASYNC if n % 7 == 6 else None)

    with ThreadPoolExecutor(8) as pool:
        results = [venue.verdict(result) for result in list(pool.map(send, range(48)))]
    receipts = {
        result["ledger_position"]: venue.read(f"/v1/submissions/{result['id']}/receipt")
        for result in results
    }
    for time in ("received_at", "decided_at"):
        assert sorted(receipts, key=lambda position: receipts[position][time]) == [*range(1, 49)]


def test_a_retried_cancellation_returns_the_first_whatever_has_changed(venue):
    def cancel(name):
        body, key = {"entity": venue.mic, "report_id": name}, {"Idempotency-Key": "once"}
        return venue.post("/v1/order-book/cancellations", json=body, headers=key).json()

    first = cancel("A")["submission"]
    venue.accept(m.simple_book(venue.mic, "A"))
    assert (cancel("A")["submission"], active(venue)) == (first, {"A": [1]})
    assert cancel("B")["code"] == "idempotency_key_reused"


def test_an_idempotency_key_is_not_reused_for_another_page_set(venue):
    page = m.xml(m.book(venue.mic, m.new("A", m.event(venue.mic)), page=1))
    key = {"Idempotency-Key": "once"}
    assert venue.submit(page, key, page_set="one") == venue.submit(page, key, page_set="one")
    assert venue.submit(page, key, page_set="two")["code"] == "idempotency_key_reused"
    assert venue.submit(page, key)["code"] == "idempotency_key_reused"


@pytest.mark.parametrize("events", [1, 400], ids=["decided on the spot", "queued"])
def test_an_upload_that_outlasts_its_key_is_not_kept(hub, venue, events):
    sender, content = hub.venue(venue.mic), m.simple_book(venue.mic, events=events)
    key_id = sender.key.split("_")[1]

    def slowly():
        yield content[:100]
        # The use is noted once the key has been accepted.
        eventually(lambda: hub.sql("SELECT at FROM key_uses WHERE key_id = %s", key_id))
        hub.admin().delete(f"/v1/keys/{key_id}").raise_for_status()
        yield content[100:]

    reply = sender.post("/v1/submissions", content=slowly())
    assert (reply.status_code, "during the upload" in reply.json()["detail"]) == (401, True)
    assert venue.items("/v1/submissions") == []


def test_a_signature_is_good_for_one_submission(hub, venue):
    private = Ed25519PrivateKey.generate()
    signer = hub.venue(venue.mic, public_key=public_pem(private.public_key()))
    content = m.xml(m.book(venue.mic, m.cancel("A")))
    headers = {"Content-Digest": m.content_digest(content), "Idempotency-Key": "once"}
    request = signer.build_request("POST", "/v1/submissions", content=content, headers=headers)
    sign_request(request, private, "any")

    venue.accept(m.simple_book(venue.mic, "A"))
    first = signer.send(request).json()
    venue.accept(m.simple_book(venue.mic, "A"))
    assert signer.send(request).json() == first
    for change in ({"Idempotency-Key": "another"}, {"Idempotency-Key": "third"} | ASYNC):
        request.headers.update(change)
        assert signer.send(request).json()["code"] == "bad_signature"
    assert active(venue) == {"A": [1]}
