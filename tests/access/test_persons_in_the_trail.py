"""The audit trail is never purged, so no text that a user types may bring a person's id into it."""

import json

import psycopg
import pytest

from app.access import audit
from app.reference.persons import holds_person_id, is_lei
from tests.support import messages as m
from tests.support.requests import PERSON, ask, step
from tests.support.tools import eventually

IDS = [PERSON, PERSON.lower(), "PL44051401359", "FRA1234567", f"order-{PERSON}/2"]


def trail(hub):
    return "\n".join(entry for (entry,) in hub.sql("SELECT entry FROM audit_entries")).upper()


def details_of(action="read.events", **details):
    return json.loads(audit.entry_for("key", action, None, **details))["details"]


@pytest.mark.parametrize("name", ["order_id", "report_id", "transaction_id", "member", "client"])
def test_a_filter_is_recorded_without_the_id(hub, venue, name):
    venue.accept(m.simple_book(venue.mic))
    for typed in IDS:
        for path in ("events", "export"):
            venue.get(f"/v1/order-book/{path}", params={"entity": venue.mic, name: typed})
        assert typed.upper() not in trail(hub)
    reads = hub.admin().items("/v1/audit", action="read.events", subject=venue.mic)
    assert reads
    assert all("withheld" in read["details"][name] for read in reads)


def test_no_other_text_brings_an_id_into_the_trail_or_the_log(hub, venue):
    admin, french, text = hub.admin(), hub.authority("FR"), f"About {PERSON}."
    named = {"Content-Disposition": f'attachment; filename="{PERSON}.xml"'}
    named |= {"X-Request-Id": f"for-{PERSON}", "Idempotency-Key": PERSON}
    venue.accept(m.simple_book(venue.mic, PERSON), headers=named)
    page = m.xml(m.book(venue.mic, m.new("P", m.event(venue.mic, 2)), page=1))
    venue.submit(page, page_set=PERSON)
    (page_set,) = venue.items("/v1/page-sets")
    venue.delete(f"/v1/page-sets/{page_set['id']}").raise_for_status()
    venue.read("/v1/search", q=PERSON)
    venue.read("/v1/order-book/order-life", order_id=PERSON)
    venue.get(f"/v1/order-book/reports/{PERSON}")
    venue.cancel(venue.mic, PERSON).raise_for_status()
    admin.read("/v1/order-book/events", entity=f"APPA:{PERSON}")
    venue.submit(m.xml(m.activity(f"APPA:{PERSON}", m.day_total("XOFF"))))
    admin.post("/v1/keys", json={"role": "subscriber", "name": text}).raise_for_status()
    step(french, ask(french, venue.mic, reason=text), "withdraw", reason=text)

    assert PERSON not in trail(hub)
    assert trail(hub).count("ABOUT [WITHHELD].") == 3
    assert hub.mifir("verify").returncode == 0
    eventually(lambda: "/withdraw" in hub.log.read_text())
    assert "for-[withheld]" in hub.log.read_text()
    assert PERSON not in hub.log.read_text().upper()
    verified = hub.mifir("verify")
    assert verified.returncode == 0, verified.stdout


def test_a_member_with_a_passport_of_no_known_form_is_withheld():
    assert details_of(member="US123456789") == {"member": "[withheld]"}


@pytest.mark.parametrize("name", ["order_id", "report_id", "transaction_id"])
def test_a_passport_of_any_country_is_withheld_from_a_filter(name):
    for typed in ("US123456789", "cne12345678", "CH7569217076985"):
        assert details_of(**{name: typed}) == {name: "[withheld]"}
    for typed in ("DE20260302", "ORD1234567", "US0378331005", "BOOK1234567"):
        assert details_of(**{name: typed}) == {name: typed}


def test_what_only_looks_like_an_id_stays_whole():
    digest = "0" * 46 + "19800101abcdeabcde"
    lei = next(filter(is_lei, (f"5299000000DEX12345{check:02}" for check in range(100))))
    key = "-----BEGIN PUBLIC KEY-----\nMCow/FRA1234567/x\n-----END PUBLIC KEY-----\n"
    lookalikes = {"sha256": digest, "member": lei, "public_key": key}
    assert all(map(holds_person_id, lookalikes.values()))
    plain = {"order_id": "O-123456", "isin": m.ISIN}
    assert details_of("submission.decided", **lookalikes, **plain) == lookalikes | plain


def test_an_earlier_entry_that_names_a_person_still_verifies(new_hub):
    hub = new_hub(intake_workers=0)
    entry = json.loads(audit.entry_for("key", "read.events", "XETR"))
    statement, parameters = audit.append_statement(
        [json.dumps(entry | {"details": {"member": PERSON}})]
    )
    with psycopg.connect(hub.database_url) as connection:
        connection.execute(statement, parameters)
    assert PERSON in trail(hub)
    assert hub.mifir("audit", "verify").returncode == 0
