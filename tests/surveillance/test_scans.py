"""Scans, alerts and reviews through a real hub. The alerts here are all simple wash trades."""

import csv
import io
import json
from datetime import date
from decimal import Decimal

import psycopg
import pytest

from app.surveillance.alerts.versions import version_row
from app.surveillance.indicators.catalogue import INDICATORS
from app.surveillance.indicators.declaration import Episode, Suspicion
from app.surveillance.market.day import Book, MarketDay, Order, Step
from app.surveillance.scans.omissions import merged
from app.surveillance.scans.schemas import Omission
from tests.support import messages as m
from tests.support.copies import age, purge
from tests.support.requests import PERSON, ask, on_day, person, spanning, step
from tests.support.scans import ALERTS, SCANS, finished, run_scan, start_scan, wash_trade
from tests.support.tools import eventually

NEXT_DAY = "2026-03-03"


def send(venue, mic, report_id, *events, day=m.DAY, **parameters):
    return venue.accept(spanning(mic, day, day, m.new(report_id, *events)), **parameters)


def review(client, alert, decision="dismissed", reason="A known hedge"):
    body = {"decision": decision, "reason": reason}
    return client.post(f"{ALERTS}/{alert['id']}/reviews", json=body)


def omissions(scan):
    return {entry["reason"]: entry for entry in scan["not_examined"]}


def test_an_alert_keeps_its_id_and_reviews_until_a_new_episode_opens_it_again(venue):
    assert "No scan has covered this" in venue.read(ALERTS)["note"]
    send(venue, venue.mic, "R", *wash_trade(venue.mic))
    first = run_scan(venue)
    assert (first["from"], first["positions"], first["alerts"]) == (m.DAY, {venue.mic: 1}, 1)
    counts = {"instrument_days": 1, "events": 4, "orders": 2, "trades": 1, "venues": [venue.mic]}
    assert (first["examined"], first["not_examined"]) == (counts, [])
    (alert,) = venue.items(ALERTS, status="open")
    assert (alert["indicator"], alert["participant"]) == ("wash_trade", PERSON)
    assert [trade["side"] for trade in alert["episodes"][0]["trades"]] == ["BOTH"]
    for measure in alert["measures"]:
        assert measure["threshold"] == first["thresholds"][measure["threshold_name"]]

    assert review(venue, alert, "escalated").json()["status"] == "escalated"
    assert review(venue, alert, reason="=1+1").status_code == 201
    second = run_scan(venue)
    (again,) = venue.items(ALERTS)
    assert (again["id"], again["scan"], again["status"]) == (alert["id"], second["id"], "dismissed")
    assert [each["decision"] for each in again["reviews"]] == ["escalated", "dismissed"]
    assert [each["scan"] for each in venue.items(ALERTS, scan=first["id"])] == [first["id"]]
    assert venue.read(ALERTS, status="open")["note"].startswith("No alert matches.")
    (row,) = csv.DictReader(io.StringIO(venue.get(ALERTS, params={"format": "csv"}).text))
    assert (row["participant"], row["review_reason"]) == (PERSON, "'=1+1")

    later = wash_trade(venue.mic, 5)
    for event in later:
        event["OrdrIdData"]["TmStmp"] = event["OrdrIdData"]["TmStmp"].replace("T09", "T15")
    send(venue, venue.mic, "LATER", *later)
    run_scan(venue)
    (reopened,) = venue.items(ALERTS, status="open")
    assert (reopened["id"], len(reopened["reviews"])) == (alert["id"], 2)
    assert "open again" in reopened["status_note"]
    assert review(venue, alert).json()["status"] == "dismissed"
    assert len(venue.items(SCANS, limit=1)) == 3


def test_an_alert_says_when_its_own_events_change_and_not_when_others_do(venue):
    send(venue, venue.mic, "OWN", *wash_trade(venue.mic, 2))
    send(venue, venue.mic, "OTHER", on_day(venue.mic, 1, m.DAY), on_day(venue.mic, 6, m.DAY))
    send(venue, venue.mic, "SECOND", *wash_trade(venue.mic, 7, isin=m.OTHER_ISIN))
    first = run_scan(venue)

    def changed(**filters):
        alerts = venue.items(ALERTS, limit=1, **filters)
        return {alert["isin"]: alert["data_changed"] for alert in alerts}

    venue.cancel(venue.mic, "OTHER").raise_for_status()
    assert changed() == {m.ISIN: False, m.OTHER_ISIN: False}
    send(venue, venue.mic, "OWN", *wash_trade(venue.mic, 2, price="10.60"), replace=True)
    assert changed() == {m.ISIN: True, m.OTHER_ISIN: False}
    assert "'OWN'" in venue.items(ALERTS, isin=m.ISIN)[0]["data_note"]
    run_scan(venue)
    assert (changed()[m.ISIN], changed(scan=first["id"])[m.ISIN]) == (False, True)


def test_a_scan_says_what_it_could_not_examine(hub):
    venue, authority = hub.venue("XWBO"), hub.authority("AT")
    aggregated = {"ClntId": {"XcptnId": "AGGR"}, "TradgCpcty": "AOTC"}
    events = [
        on_day("XWBO", 1, m.DAY, **aggregated),
        *(on_day("XWBO", n, m.DAY) for n in (2, 3, 7)),
    ]
    send(venue, "XWBO", "R", *events)
    # What a foreign venue has delivered is not the authority's to know. What it published is.
    send(hub.venue("XLIS"), "XLIS", "R", on_day("XLIS", 1, m.DAY))
    hub.venue("XBRU").accept(m.xml(m.tape(m.trade(venue="XBRU"))))
    scan = run_scan(authority, "2026-02-28", NEXT_DAY, isins=[m.ISIN, m.OTHER_ISIN])
    found = omissions(scan)
    missing = [e["day"] for e in scan["not_examined"] if e["reason"] == "day_not_delivered"]
    assert missing == [NEXT_DAY]
    assert (found["sequence_gaps"]["entity"], found["sequence_gaps"]["count"]) == ("XWBO", 3)
    assert found["orders_without_participant"]["share"] == "25"
    assert found["no_events"]["isin"] == m.OTHER_ISIN
    assert scan["progress"] == {"done": 4, "total": 4, "instrument_days": 1}
    assert "XLIS" not in json.dumps(scan)
    elsewhere = found["venue_outside_scope"]
    assert (elsewhere["venue"], elsewhere["isin"]) == ("XBRU", m.ISIN)

    assert "raised no alert" in authority.read(ALERTS, scan=scan["id"])["note"]
    empty = run_scan(authority, "2026-02-21")
    assert omissions(empty).keys() == {"no_events"}
    assert "no data" in authority.read(ALERTS, to="2026-02-22")["note"]


@pytest.mark.parametrize(
    ("first_book", "second_book", "missing"),
    [
        ((1, 3), (2, 4), None),
        ((1, 2), (1, 2, 3), None),
        ((1, 2), (1, 2, 5), 2),
        ((1, 3), (2, 5), 1),
    ],
)
def test_a_scan_finds_gaps_however_the_venue_numbers(venue, first_book, second_book, missing):
    events = [on_day(venue.mic, number, m.DAY, OrdrBookId="A") for number in first_book]
    events += [on_day(venue.mic, number, m.DAY, OrdrBookId="B") for number in second_book]
    send(venue, venue.mic, "R", *events)
    assert omissions(run_scan(venue)).get("sequence_gaps", {}).get("count") == missing


def test_a_scan_is_shown_only_to_keys_of_its_owner_that_could_run_it(hub):
    venue, authority = hub.venue("XHEL"), hub.authority("FI")
    send(venue, "XHEL", "R", *wash_trade("XHEL"))
    send(hub.venue("XCSE"), "XCSE", "R", on_day("XCSE", 1, m.DAY))
    limited = hub.client(hub.key("authority", country="FI", pseudonyms_only=True))
    wider = hub.authority("FI", "XCSE")
    keys = {
        "venue": venue,
        "venue again": hub.venue("XHEL"),
        "authority": authority,
        "wider": wider,
        "limited": limited,
        "granted": hub.authority("SE", "XHEL"),
        "admin": hub.admin(),
    }

    def seen_by(owner):
        scan = run_scan(keys[owner], entities=["XHEL"] if owner == "admin" else None)
        (alert,) = keys[owner].items(ALERTS, scan=scan["id"])
        readers = []
        for path in (f"{SCANS}/{scan['id']}", f"{ALERTS}/{alert['id']}?scan={scan['id']}"):
            readers.append({name for name, key in keys.items() if key.get(path).is_success})
        assert readers[0] == readers[1]
        return readers[0]

    assert seen_by("venue") == {"venue", "venue again"}
    assert seen_by("authority") == {"authority", "wider"}
    for owner in ("wider", "limited", "admin"):
        assert seen_by(owner) == {owner}
    (alert,) = limited.items(ALERTS)
    assert limited.items(ALERTS, participant=alert["participant"]) == [alert]
    assert PERSON not in json.dumps(alert)
    assert limited.get(ALERTS, params={"participant": PERSON}).status_code == 403

    (own,) = authority.items(ALERTS, participant=PERSON)
    assert review(venue, own).status_code == 404
    review(authority, own, reason=f"Asked {PERSON}").raise_for_status()
    assert venue.items(ALERTS)[0]["reviews"] == []
    trail = str(hub.sql("SELECT entry FROM audit_entries"))
    assert PERSON not in trail
    for action in ("scan.started", "read.scan", "read.alerts", "read.alert", "alert.reviewed"):
        assert f'"{action}"' in trail


def test_the_end_of_a_request_closes_the_scans_that_used_it(hub):
    asker, host = hub.authority("IE"), hub.authority("NL")
    send(hub.venue("XAMS"), "XAMS", "R", *wash_trade("XAMS"))
    send(hub.venue("XDUB"), "XDUB", "R", *wash_trade("XDUB", isin=m.OTHER_ISIN))
    request = step(host, ask(asker, "XAMS"), "pass-on", pseudonyms_only=True)
    unrelated = run_scan(asker, isins=[m.OTHER_ISIN])
    scan = run_scan(asker, last=NEXT_DAY)
    reasons = {entry["reason"] for entry in scan["not_examined"] if entry["entity"] == "XAMS"}
    assert reasons == {"pseudonyms_not_joined", "sequence_not_checked", "day_outside_requests"}
    (foreign,), (domestic,) = (asker.items(ALERTS, isin=isin) for isin in (m.ISIN, m.OTHER_ISIN))
    assert (foreign["participant"][:4], domestic["participant"]) == ("PSEU", PERSON)
    review(asker, domestic).raise_for_status()

    step(asker, request, "withdraw", reason="Done")
    assert [each["id"] for each in asker.items(SCANS)] == [unrelated["id"]]
    assert asker.get(f"{ALERTS}/{foreign['id']}").status_code == 404
    assert asker.get(ALERTS, params={"scan": scan["id"]}).status_code == 404
    assert [(a["id"], a["status"]) for a in asker.items(ALERTS)] == [(domestic["id"], "dismissed")]


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"to": "2026-03-01"}, 422, "before `from`"),
        ({"from": "2020-01-01"}, 422, "at most 366"),
        ({"from": "2200-01-01", "to": "2200-01-01"}, 422, "in the future"),
        ({"isins": ["SAP"]}, 422, "an ISIN of 12"),
        ({"entities": ["XPAR"]}, 404, "no entity XPAR"),
    ],
)
def test_a_scan_that_cannot_be_run_is_explained(venue, change, status, words):
    response = venue.post(SCANS, json={"from": m.DAY, "to": m.DAY} | change)
    assert (response.status_code, words in response.json()["detail"]) == (status, True)


def waiting_for_lock(hub):
    return hub.sql(
        "SELECT pid FROM pg_stat_activity WHERE datname = current_database() "
        "AND wait_event_type = 'Lock' AND query LIKE '%%alert_sources%%'"
    )


def test_a_killed_worker_leaves_no_duplicate_and_the_positions_stay_fixed(hub, venue):
    send(venue, venue.mic, "R", *wash_trade(venue.mic))
    (worker,) = hub.children_named("scan worker")
    with psycopg.connect(hub.database_url) as blocker:
        # The worker has stored the alert by the time that it needs this table.
        blocker.execute("LOCK alert_sources IN SHARE MODE")
        scan = start_scan(venue)
        eventually(lambda: waiting_for_lock(hub))
        worker.kill()
        send(venue, venue.mic, "LATE", *wash_trade(venue.mic, 5, isin=m.OTHER_ISIN))
    result = finished(venue, scan)
    assert (result["status"], result["alerts"], result["examined"]["events"]) == ("done", 1, 4)


def queue_while_held(hub, clients_and_ends, change=None):
    """Starts scans while the worker is paused, and returns them once they have ended."""
    (worker,) = eventually(lambda: hub.children_named("scan worker"))
    worker.suspend()
    try:
        started = [(client, start_scan(client, last=last)) for client, last in clients_and_ends]
        if change:
            hub.sql(change)
    finally:
        worker.resume()
    return [finished(client, scan) for client, scan in started]


def test_owners_take_turns(hub, venue):
    busy = hub.venue("XMAD")
    scans = queue_while_held(hub, [(busy, NEXT_DAY), (busy, m.DAY), (busy, m.DAY), (venue, m.DAY)])
    assert min(scans, key=lambda scan: scan["finished_at"]) is scans[-1]


def test_a_scan_that_keeps_killing_workers_fails_and_says_so(hub, venue):
    crashes = "UPDATE scans SET attempts = 5 WHERE status = 'running'"
    (scan,) = queue_while_held(hub, [(venue, m.DAY)], crashes)
    assert (scan["status"], f"{m.DAY} in 5 attempts" in scan["error"]) == ("failed", True)
    assert "failed" in venue.read(ALERTS)["note"]


def test_a_purge_removes_the_alerts_of_purged_events_with_their_reviews(hub, venue):
    old = person("FR19620604JEAN#COCTE")
    send(venue, venue.mic, "OLD", *wash_trade(venue.mic, ClntId=old))
    age(hub, venue.mic)
    send(venue, venue.mic, "NEW", *wash_trade(venue.mic, day=NEXT_DAY), day=NEXT_DAY)
    scan = run_scan(venue, last=NEXT_DAY)
    for alert in venue.items(ALERTS):
        review(venue, alert, reason=f"Asked {alert['participant']}").raise_for_status()
    purge(hub)
    assert [(a["day"], a["status"]) for a in venue.items(ALERTS)] == [(NEXT_DAY, "dismissed")]
    for table in ("scans", "alert_versions", "alert_reviews"):
        assert "COCTE" not in str(hub.sql(f"SELECT kept::text FROM {table} AS kept"))
    assert "purge has since removed 1" in venue.read(f"{SCANS}/{scan['id']}")["summary"]
    assert "day_purged" in omissions(run_scan(venue))


def test_the_command_prints_alerts_and_what_was_not_examined(hub, venue):
    send(venue, venue.mic, "R", *wash_trade(venue.mic))
    printed = hub.mifir("scan", "--from", m.DAY, "--to", NEXT_DAY, "--check", key=venue.key)
    assert printed.returncode == 1, printed.stderr
    assert f"wash_trade  {m.ISIN}  {m.DAY}  {PERSON}" in printed.stdout
    assert f"{venue.mic} has not delivered an order book for {NEXT_DAY}" in printed.stdout
    by_default = hub.mifir("scan", "--json", key=venue.key)
    result = json.loads(by_default.stdout)
    started = date.fromisoformat(result["scan"]["started_at"][:10])
    assert (started - date.fromisoformat(result["scan"]["to"])).days == 1
    assert (by_default.returncode, result["alerts"]) == (0, [])


def test_a_large_alert_keeps_every_role_and_says_what_it_leaves_out():
    book, one = Book("XETR", "XETR", "MAIN", "EUR"), Decimal(1)
    order = Order(book, "O", PERSON, m.MEMBER, True, [Step(1, "NEWO", one, one, one)], one)
    orders = [("decoy", order)] * 99 + [("real", order)]
    episodes = [Episode(n, n, "", [], orders, []) for n in range(30)]
    market = MarketDay(m.ISIN, date(2026, 3, 2), [], [])
    row = version_row(market, INDICATORS["wash_trade"], Suspicion(PERSON, 1, "", [], episodes), {})
    assert (len(row["episodes"]), len(row["times"])) == (25, 30)
    assert [kept["role"] for kept in row["episodes"][0]["orders"]] == ["decoy"] * 19 + ["real"]
    assert "episodes: 5, orders: 2,000" in row["details"]["episodes_note"]


def test_a_long_list_of_omissions_counts_what_it_does_not_list():
    lasting = Omission(reason="pseudonyms_not_joined", detail="", entity="XETR")
    daily = Omission(reason="day_not_delivered", detail="", day=date(2026, 3, 2))
    entries = []
    for _ in range(130):
        entries = merged(entries, [lasting, daily])
    assert (len(entries), entries[-1].count) == (102, 30)
