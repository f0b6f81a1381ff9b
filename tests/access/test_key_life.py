"""Keys expire, are replaced and show their last use, and the operator sees the hub's state."""

import re
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from app.access.keys import key_id_of
from tests.support import messages as m
from tests.support.tools import ROOT, eventually, run, sql

RULES = ROOT / "examples/prometheus-alerts.yml"


@pytest.fixture(scope="module")
def admin(hub):
    return hub.admin()


def listed(admin, client):
    return next(key for key in admin.items("/v1/keys") if key["id"] == key_id_of(client.key))


def works(client):
    return client.get("/v1/submissions").status_code == 200


def in_days(days):
    return (datetime.now(UTC) + timedelta(days)).isoformat()


def test_a_key_ends_at_its_expiry_also_for_the_tape_and_the_console(hub, admin):
    wanted = {"role": "venue", "entities": ["XETR"]}
    assert admin.post("/v1/keys", json=wanted | {"expires_at": in_days(-1)}).status_code == 422
    key = admin.post("/v1/keys", json=wanted | {"expires_at": in_days(3)}).json()
    client, browser = hub.client(key["key"]), hub.client()
    browser.post("/console/session", json={"key": key["key"]}).raise_for_status()
    quote = m.xml(m.tape(m.quote("XETR", "BUYI", "10.50")))
    assert client.post("/v1/submissions", content=quote).status_code == 201
    assert key["id"] in [each["id"] for each in admin.read("/v1/status")["expiring_keys"]]

    hub.sql("UPDATE keys SET expires_at = now() WHERE id = %s", key["id"])
    assert (works(client), works(browser)) == (False, False)
    eventually(lambda: client.post("/v1/submissions", content=quote).status_code == 401)
    address = f"/v1/keys/{key['id']}/replace"
    assert admin.post(address, json={}).json()["code"] == "expiry_needed"
    assert works(hub.client(admin.post(address, json={"expires_at": in_days(9)}).json()["key"]))
    assert not works(client)


def test_a_new_secret_keeps_submissions_idempotency_and_pseudonyms(hub, admin, venue):
    event = m.event(venue.mic, ClntId={"Prsn": {"Id": "DE19800101ANNA#MEYER"}})
    content, retry = m.xml(m.book(venue.mic, m.new("R", event))), {"Idempotency-Key": "once"}
    sent = venue.submit(content, retry)
    (before,) = venue.items("/v1/order-book/events", pseudonymise=True)

    new = hub.client(hub.mifir("keys", "replace", venue.key).stdout.strip())
    assert new.submit(content, retry)["id"] == sent["id"]
    assert new.items("/v1/order-book/events", pseudonymise=True) == [before]
    assert (new.key != venue.key, works(venue)) == (True, True)

    browser = hub.client()
    browser.post("/console/session", json={"key": venue.key}).raise_for_status()
    assert works(browser)

    address = f"/v1/keys/{key_id_of(new.key)}/replace"
    newest = hub.client(admin.post(address, json={"overlap_seconds": 0}).json()["key"])
    assert [works(each) for each in (venue, browser, new, newest)] == [False, False, False, True]


def test_the_last_use_is_noted_without_a_write_for_each_request(hub, admin, venue):
    key_id = key_id_of(venue.key)
    hub.sql("UPDATE keys SET created_at = now() - interval '40 days' WHERE id = %s", key_id)
    assert listed(admin, venue)["last_used_at"] is None
    assert [key["id"] for key in admin.read("/v1/status")["unused_keys"]] == [key_id]
    assert works(venue)
    first = listed(admin, venue)["last_used_at"]
    assert works(venue)
    assert listed(admin, venue)["last_used_at"] == first is not None
    assert admin.read("/v1/status")["unused_keys"] == []


def test_the_status_shows_a_working_hub(admin):
    status = eventually(lambda: (now := admin.read("/v1/status"))["sequencer_running"] and now)
    assert (status["ready"], status["oldest_waiting"]) == (True, None)
    assert status["database_bytes"] > 10**6


def test_the_audit_trail_is_filtered_by_day_name_and_tape(hub, admin):
    named = hub.venue("XETR", name="Night desk")
    book = named.accept(m.simple_book("XETR", "AUDITED"))
    trade = named.accept(m.xml(m.tape(m.trade())))

    def subjects(**filters):
        entries = admin.items("/v1/audit", actor="night desk", **filters)
        assert all(entry["actor_name"] == "Night desk" for entry in entries)
        return {entry["subject"] for entry in entries}

    assert subjects(**{"from": in_days(-1)[:10]}) == {book["id"], trade["id"]}
    assert (subjects(tape=False), subjects(tape=True)) == ({book["id"]}, {trade["id"]})
    assert subjects(to=in_days(-2)[:10]) == set()


def test_metrics_answer_when_the_database_is_away(new_hub, postgres):
    hub = new_hub()
    watcher = hub.client(hub.key("metrics"))
    assert hub.client().post("/console/session", json={"key": watcher.key}).status_code == 403
    shown = watcher.get("/metrics").text
    assert "mifir_ready 1.0" in shown
    for gauge in re.findall(r"expr: (mifir_\w+)", RULES.read_text()):
        assert f"\n{gauge} " in shown

    ((name,),) = hub.sql("SELECT current_database()")
    sql(postgres, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    try:
        ending = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s"
        sql(postgres, ending, name)
        answer = watcher.get("/metrics")
        assert answer.status_code == 200
        assert re.findall(r"(?m)^\w.*", answer.text) == ["mifir_ready 0.0"]
        assert hub.client().get("/metrics").status_code == 401
    finally:
        sql(postgres, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_example_alert_rules():
    assert "4 rules found" in run("promtool", "check", "rules", RULES, cwd=ROOT)
