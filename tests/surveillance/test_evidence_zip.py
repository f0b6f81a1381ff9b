"""The zip of evidence for an alert, and its offline check."""

import csv
import io
import json
import zipfile
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from lxml import etree, html

from app.access.receipts import Signer, Statement, read_hub_keys, verify_digests, verify_receipt
from app.surveillance.evidence.verification import verify_evidence
from tests.support import messages as m
from tests.support.published import valid_tree
from tests.support.requests import PERSON, ask, person, spanning, step
from tests.support.tools import eventually

ALERTS, SCANS = "/v1/surveillance/alerts", "/v1/surveillance/scans"
DAY_BEFORE, MARKUP = "2026-03-01", "<script>alert(1)</script>"
ERIKA = {"ClntId": person(), "TradgCpcty": "AOTC"}
OLD = {"order": "OLD", "SubmitgNtty": m.lei_of(2), "DtOfRct": DAY_BEFORE}


def layering(number):
    """Erika shows a large buy order, sells to the order OLD, and withdraws the buy order."""
    at = f"10:0{number}:0"
    decoy = {"order": f"B{number}{MARKUP}", "price": "10.45", "InitlQty": m.units(5000)} | ERIKA
    sale = {"order": f"S{number}", "side": "SELL"} | ERIKA
    filled = {"at": f"{at}1", "TxData": m.fill(100, "10.50", f"T{number}")}
    return [
        decoy | {"at": f"{at}0", "left": 5000},
        sale | {"at": f"{at}1"},
        sale | filled | {"kind": "FILL", "left": 0},
        OLD | filled | {"kind": "PARF", "left": 200 - 100 * number, "InitlQty": m.units(300)},
        decoy | {"at": f"{at}1.5", "kind": "CAME", "left": 0},
    ]


def scanned(client):
    """Scans the day, and returns its one alert of layering."""
    response = client.post(SCANS, json={"from": m.DAY, "to": m.DAY})
    assert response.is_success, response.text
    scan = response.json()["id"]
    eventually(lambda: client.read(f"{SCANS}/{scan}")["status"] != "running")
    (alert,) = client.items(ALERTS, scan=scan, indicator="layering")
    return alert


def download(client, alert):
    response = client.get(f"{ALERTS}/{alert['id']}/evidence")
    assert response.status_code == 200, response.text
    return response.content


def unzipped(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {name: archive.read(name) for name in archive.namelist()}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files:
            archive.writestr(name, data)
    return content


def text_of(files):
    return " ".join(html.fromstring(files["summary.html"]).text_content().split())


def records(tree):
    return m.records_in(tree, "Ordr")


@pytest.fixture(scope="module")
def case(hub):
    """The other side's order was entered the day before, under an id that had been used."""
    earlier = [
        m.event("XETR", 1, "CAME", order="OLD", at=f"{DAY_BEFORE}T08:00:00Z"),
        m.event("XETR", 2, at=f"{DAY_BEFORE}T09:00:00Z", left=300, **OLD),
    ]
    unrelated = [m.event("XETR", n, price="10.00", SubmitgNtty=m.lei_of(3)) for n in range(1, 21)]
    episodes = (each for number in range(2) for each in layering(number))
    today = [m.event("XETR", number, **tags) for number, tags in enumerate(episodes, 21)]
    owner, german = hub.venue("XETR"), hub.authority("DE")
    sent = [
        owner.accept(spanning("XETR", DAY_BEFORE, DAY_BEFORE, m.new("EARLIER", *earlier))),
        owner.accept(m.xml(m.book("XETR", m.new("TODAY", *today)))),
    ]
    owner.accept(m.xml(m.book("XETR", m.new("UNRELATED", *unrelated))))
    alert = scanned(german)
    review = {"decision": "escalated", "reason": f"See {MARKUP}"}
    assert german.post(f"{ALERTS}/{alert['id']}/reviews", json=review).is_success
    content = download(german, alert)
    return SimpleNamespace(
        owner=owner,
        german=german,
        alert=alert,
        sent=sent,
        events=records(etree.fromstring(m.xml(m.book("XETR", m.new("R", earlier[1], *today))))),
        content=content,
        files=unzipped(content),
        key_reply=german.get("/v1/public-key").text,
    )


def test_the_zip_holds_the_alerts_events_as_they_were_sent_and_their_receipts(case):
    assert records(valid_tree(case.files["events_1_XETR.xml"], "auth.113.001.01")) == case.events
    rows = list(csv.DictReader(io.StringIO(case.files["events.csv"].decode())))
    assert [row["report_id"] for row in rows] == ["EARLIER"] + ["TODAY"] * 10
    assert json.loads(case.files["alert.json"]) == case.german.read(f"{ALERTS}/{case.alert['id']}")
    receipts = [data for name, data in case.files.items() if name.startswith("receipt")]
    signed = [verify_receipt(each, read_hub_keys(case.key_reply)).submission for each in receipts]
    assert signed == [submission["id"] for submission in case.sent]


def test_the_summary_tells_the_whole_alert_and_keeps_users_text_as_text(case):
    text, page = text_of(case.files), html.fromstring(case.files["summary.html"])
    measure = case.alert["measures"][0]
    for expected in (
        *(case.alert["summary"], case.alert["source"], "not a finding of guilt", PERSON),
        f"{measure['name']} {measure['value']} {measure['comparison']} {measure['threshold']}",
        *(f"See {MARKUP}", f"B1{MARKUP}", "T1", "Nothing was withheld.", *case.files),
    ):
        assert expected in text
    assert page.xpath("//script | //*[@src or @href]") == []


def test_only_those_who_see_the_alert_get_its_evidence_and_that_is_audited(hub, case):
    assert case.owner.get(f"{ALERTS}/{case.alert['id']}/evidence").status_code == 404
    entries = hub.admin().items("/v1/audit", action="download.evidence")
    assert case.alert["id"] in [entry["subject"] for entry in entries]


def test_the_command_accepts_the_zip_and_refuses_a_changed_one(case, forked_mifir, tmp_path):
    key, evidence = tmp_path / "key.json", tmp_path / "evidence.zip"
    key.write_text(case.key_reply)
    evidence.write_bytes(case.content)
    genuine = forked_mifir("evidence", "verify", evidence, "--public-key", key)
    assert (genuine.returncode, genuine.stdout[-20:]) == (0, "signed its 6 files.\n")
    evidence.write_bytes(zipped((case.files | {"events.csv": b""}).items()).getvalue())
    changed = forked_mifir("evidence", "verify", evidence, "--public-key", key)
    assert (changed.returncode, changed.stderr) == (1, "mifir: events.csv has been changed.\n")


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_no_changed_missing_repeated_or_added_file_and_no_foreign_signer_passes(case):
    keys, files = read_hub_keys(case.key_reply), case.files

    def refuses(entries, reason):
        with pytest.raises(ValueError, match=reason):
            verify_evidence(zipped(entries), keys)

    assert verify_evidence(zipped(reversed(files.items())), keys).files == 6
    for name, data in files.items():
        refuses((files | {name: data + b" "}).items(), f"{name} .*(changed|altered)")
        refuses([pair for pair in files.items() if pair[0] != name], f"{name} is missing")
        refuses([*files.items(), (name, data)], "more than once")
    refuses([*files.items(), ("note.txt", b"")], "note.txt has been added")
    foreign = Signer(Ed25519PrivateKey.generate()).sign_digests(files["SHA256SUMS"])
    refuses((files | {"SHA256SUMS.sig": foreign}).items(), "does not name this public key")
    under_our_name = files["SHA256SUMS.sig"][:16] + foreign[16:]
    refuses((files | {"SHA256SUMS.sig": under_our_name}).items(), "does not match")
    for content in (b"", case.content[:-30], zipped([("a", b"")]).getvalue() + case.content):
        with pytest.raises(ValueError, match=r"not a zip|added before"):
            verify_evidence(io.BytesIO(content), keys)


def test_the_signatures_of_a_receipt_and_of_evidence_cannot_pass_for_each_other(case):
    key = Ed25519PrivateKey.generate()
    signer, keys = Signer(key), [key.public_key()]
    sample = json.loads(case.files[f"receipt_{case.sent[0]['id']}.json"])
    statement = Statement(**{name: sample[name] for name in sample.keys() & Statement.model_fields})
    receipt = json.loads(signer.sign(statement))
    signature = receipt.pop("signature")
    signed = json.dumps(receipt, sort_keys=True, separators=(",", ":")).encode()
    key.public_key().verify(bytes.fromhex(signature), signed)
    with pytest.raises(ValueError, match="does not match"):
        verify_digests(signed, f"{signer.id} {signature}\n".encode(), keys)
    forged = receipt | {"signature": signer.sign_digests(signed).split()[1].decode()}
    with pytest.raises(ValueError, match="does not match"):
        verify_receipt(json.dumps(forged).encode(), keys)


def test_a_key_limited_to_pseudonyms_gets_no_real_id_and_no_receipt(hub, case):
    limited = hub.client(hub.key("authority", country="DE", pseudonyms_only=True))
    files = unzipped(download(limited, scanned(limited)))
    assert len(records(valid_tree(files["events_1_XETR.xml"], "auth.113.001.01"))) == 11
    for secret in (PERSON, *(each[name] for each in case.sent for name in ("id", "sha256"))):
        assert secret not in str(files)
    assert "The receipts of XETR are withheld. Persons are shown by pseudonyms." in text_of(files)


def test_a_request_gives_only_its_days_and_no_receipt_and_only_while_in_force(hub, case):
    french = hub.authority("FR")
    request = step(case.german, ask(french, "XETR"), "pass-on")
    alert = scanned(french)
    files = unzipped(download(french, alert))
    assert records(etree.fromstring(files["events_1_XETR.xml"])) == case.events[1:]
    for secret in ("EARLIER", *(each[name] for each in case.sent for name in ("id", "sha256"))):
        assert secret not in str(files)
    assert "withheld. These events were read under a request" in text_of(files)
    step(french, request, "withdraw", reason="Case closed")
    assert french.get(f"{ALERTS}/{alert['id']}/evidence").status_code == 404


def test_a_participants_activity_lists_its_alerts_unless_pseudonyms_are_asked_for(case):
    def alerts(**asked):
        route = "/v1/surveillance/participants/activity"
        return [
            each["id"] for each in case.german.read(route, participant=PERSON, **asked)["alerts"]
        ]

    assert alerts() == alerts(to=m.DAY, isin=m.ISIN) == [case.alert["id"]]
    assert alerts(to=DAY_BEFORE) == alerts(isin=m.OTHER_ISIN) == alerts(pseudonymise=True) == []


def test_an_alert_across_venues_has_a_message_for_each_and_names_what_was_not_examined(hub):
    owner, episodes = hub.venue("XAMS", "XBRU"), [*layering(0), *layering(1)]
    background = [{"price": "10.00", "SubmitgNtty": m.lei_of(3)}] * 20
    for venue, first_letters in (("XAMS", "B"), ("XBRU", "SO")):
        own = background + [each for each in episodes if each["order"][0] in first_letters]
        # The sequence numbers have gaps, which the scan must report.
        events = (m.event(venue, 2 * number, **tags) for number, tags in enumerate(own, 1))
        owner.accept(m.xml(m.book(venue, m.new("R", *events))))
    alert = scanned(owner)
    files = unzipped(download(owner, alert))
    messages = (files[name] for name in ("events_1_XAMS.xml", "events_2_XBRU.xml"))
    assert [len(records(valid_tree(each, "auth.113.001.01"))) for each in messages] == [4, 6]
    omissions = owner.read(f"{SCANS}/{alert['scan']}")["not_examined"]
    assert omissions
    assert all(omission["detail"] in text_of(files) for omission in omissions)

    # This is the trace that a purge leaves of another report of that day.
    hub.sql(
        """INSERT INTO purged_records (entity, message_type, position, purged_position, before)
        VALUES ('XBRU', 'auth.113.001.01', 1, 2, '2026-04-01')"""
    )
    refused = owner.get(f"{ALERTS}/{alert['id']}/evidence")
    assert (refused.status_code, refused.json()["code"]) == (410, "purged")


def test_a_report_that_was_cancelled_after_the_scan_is_still_in_the_evidence(case):
    assert case.owner.cancel("XETR", "TODAY").status_code == 201
    files = unzipped(download(case.german, case.alert))
    assert files["events.csv"] == case.files["events.csv"]
    assert "The data has changed since the scan." in text_of(files)
    assert "The data has changed since the scan." not in text_of(case.files)
