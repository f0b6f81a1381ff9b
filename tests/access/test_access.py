"""Nobody is shown what their key may not see, on any route of the OpenAPI document."""

import io
import re
import zipfile

import pytest

from tests.support import messages as m
from tests.support.openapi import DOCUMENT
from tests.support.scans import ALERTS, run_scan, wash_trade

OPEN = {"/healthz", "/readyz", "/v1/rules", "/v1/schemas", "/v1/schemas/{name}", "/v1/public-key"}
ADMIN_ONLY = ("/v1/keys", "/v1/audit", "/v1/reference", "/metrics")
ADMIN_ONLY += ("/v1/groups", "/v1/users", "/v1/status")
ROUTES = [(method.upper(), path) for path, item in DOCUMENT["paths"].items() for method in item]
GUARDED = [route for route in ROUTES if route[1] not in OPEN]
# Every value that only XETR's readers may see is one of these.
SECRETS = ("SECRET", m.MEMBER, "98765.43", "43.21", "987654", "987655")
REQUEST = {
    "venue": "XETR",
    "isins": [m.ISIN],
    "first_day": m.DAY,
    "last_day": m.DAY,
    "reason": "SECRET",
}
NO_SECRETS = ("/days", "/findings", "/signature", "/coverage", "/instruments")
NO_SECRETS += ("/deliveries", "/table-options", "/indicators")
# A request's steps that are the other role's.
STEPS_OF = {"other venue": ("/pass-on", "/decline", "/withdraw"), "other authority": ("/nil",)}


def scanned(client):
    """Runs a scan with this key, and returns the ids of that scan and of its alert."""
    scan = run_scan(client, entities=["XETR"])
    (alert,) = client.items(ALERTS, scan=scan["id"])
    return {"scans": scan["id"], "alerts": alert["id"]}


@pytest.fixture(scope="module")
def world(hub):
    owner = hub.venue("XETR")
    trade = m.fill(40, "43.21", "SECRET-TRADE")
    events = [
        m.event(order="O1", price="43.21"),
        m.event(number=987655, kind="PARF", order="O1", price="43.21", left=60, TxData=trade),
        *wash_trade("XETR", 987656, isin=m.OTHER_ISIN, name="SECRET"),
    ]
    submission = owner.accept(m.xml(m.book("XETR", m.new("SECRET-REPORT", *events))))
    owner.accept(m.xml(m.activity("XETR", m.day_total(turnover="98765.43"))))
    waiting = owner.submit(
        m.xml(m.book("XETR", m.new("SECRET-PAGE", m.event()), page=1)), page_set="SECRET"
    )
    owner.put("/v1/mappings/same", json={"mapping": "# SECRET"}).raise_for_status()
    owner.put("/v1/mappings/SECRET", json={"mapping": "# Listed"}).raise_for_status()
    ids = {
        "submissions": submission["id"],
        "page-sets": waiting["page_set"],
        "reports": owner.items("/v1/order-book/reports")[0]["id"],
        "keys": submission["sender"],
        "requests": hub.authority("DE").post("/v1/requests", json=REQUEST).json()["id"],
        **scanned(owner),
    }
    blocked = hub.user("venue", "XETR")
    hub.admin().post(f"/v1/users/{blocked.user.id}/block").raise_for_status()
    ids |= {"users": blocked.user.id, "groups": blocked.group.id}
    revoked = hub.key("venue", "XETR")
    assert hub.mifir("keys", "revoke", revoked).returncode == 0
    strangers = {
        "no key": hub.client(),
        "revoked": hub.client(revoked),
        "other venue": hub.venue("XPAR"),
        "other authority": hub.authority("FR"),
        "subscriber": hub.subscriber(),
        "metrics": hub.client(hub.key("metrics")),
        "blocked user": blocked,
        "other venue's user": hub.user("venue", "XPAR"),
        "other authority's user": hub.user("authority", country="FR"),
    }
    return owner, ids, strangers


def call(client, method, path, ids, entity):
    declared = {p["name"]: p for p in DOCUMENT["paths"][path][method.lower()].get("parameters", [])}
    known = {
        "isin": m.ISIN,
        "at": f"{m.DAY}T12:00:00Z",
        "order_id": "O1",
        "lines": ",".join(map(str, range(1, 40))),
        "feed": "trades",
        "participant": m.MEMBER,
    }
    known |= {"from": m.DAY}
    if path == ALERTS:
        # Its filters are optional, and the alert is about another instrument and participant.
        known = {}
    params = {name: value for name, value in known.items() if name in declared}
    params |= {"entity": entity} if entity and "entity" in declared else {}
    bodies = {
        "/v1/submissions": {
            "content": m.xml(m.book("XETR", m.cancel("R"), m.new("R", m.event(SubmitgNtty=None))))
        },
        "/v1/order-book/cancellations": {"json": {"entity": "XETR", "report_id": "R"}},
        "/v1/mappings/{name}": {"json": {"mapping": "# Another"}},
        "/v1/keys": {"json": {"role": "admin"}},
        "/v1/requests/{id}/decline": {"json": {"reason": "No"}},
        "/v1/requests/{id}/withdraw": {"json": {"reason": "No"}},
        "/v1/requests/{id}/nil": {"json": {"days": [m.DAY]}},
        f"{ALERTS}/{{id}}/reviews": {"json": {"decision": "dismissed", "reason": "No"}},
    }
    body = bodies.get(path, {"json": {}}) if method in ("POST", "PUT") else {}
    url = re.sub(r"([\w-]+)/\{id\}", lambda found: f"{found[1]}/{ids[found[1]]}", path)
    url = url.replace("{name}", "same")
    with client.stream(method, url, params=params, **body) as response:
        endless = response.headers.get("content-type", "").startswith("text/event-stream")
        text = "" if endless else response.read().decode(errors="replace")
        if response.headers.get("content-type") == "application/zip":
            archive = zipfile.ZipFile(io.BytesIO(response.content))
            text = "".join(archive.read(name).decode() for name in archive.namelist())
    # An answer about a participant repeats the id that was asked for.
    return response.status_code, text.replace(f'{{"participant":"{m.MEMBER}","roles":[]', "")


def test_exactly_the_open_routes_declare_no_security():
    assert {
        path for method, path in ROUTES if "security" not in DOCUMENT["paths"][path][method.lower()]
    } == OPEN


@pytest.mark.parametrize(("method", "path"), GUARDED)
def test_strangers_get_nothing(world, method, path):
    owner, ids, strangers = world
    hidden = [*SECRETS, *ids.values()]
    for who, client in strangers.items():
        for entity in ("XETR", None):
            status, text = call(client, method, path, ids, entity)
            assert not [secret for secret in hidden if secret in text], (who, text)
            is_public_tape = path.startswith("/v1/tape") and path != "/v1/tape/quality"
            if who in ("no key", "revoked", "blocked user"):
                assert status == 401
            elif who == "metrics":
                assert status == (200 if path == "/metrics" else 403)
            elif (
                (path.startswith(ADMIN_ONLY) and path != "/v1/reference/age")
                or (who == "subscriber" and not is_public_tape)
                or path.endswith(STEPS_OF.get(who.removesuffix("'s user"), ()))
            ):
                assert status == 403
            elif (method, path, entity) == ("PUT", "/v1/mappings/{name}", None):
                # The stranger saves a mapping of its own, which the owner's does not notice.
                assert client.delete("/v1/mappings/same").status_code == 204
            elif "{id}" in path or "{name}" in path:
                assert status == 404
            else:
                assert status in ((200, 204, 404, 422) if method == "GET" else (422,))
    assert [report["status"] for report in owner.items("/v1/order-book/reports")] == ["active"]
    assert owner.read("/v1/mappings/same")["mapping"] == "# SECRET"
    assert owner.read(f"{ALERTS}/{ids['alerts']}")["reviews"] == []


def test_the_same_calls_do_show_the_owner_and_its_authority_the_data(hub, world):
    """Or the test above could pass by asking the wrong questions."""
    owner, ids, _ = world
    granted = hub.authority("FR", "XETR")
    for client in (owner, hub.authority("DE"), hub.user("authority", country="DE"), granted):
        # To be granted an entity is not to be a party to its requests.
        others = (*ADMIN_ONLY, "/v1/tape", *["/v1/requests"] * (client is granted))
        # A scan is its owner's alone.
        own = ids if client is owner else ids | scanned(client)
        for method, path in GUARDED:
            if method == "GET" and not path.startswith(others):
                status, text = call(client, method, path, own, "XETR")
                assert status == (404 if path.endswith("/signature") else 200), (path, text)
                assert path.endswith(NO_SECRETS) or any(
                    secret in text for secret in [*SECRETS, *own.values()]
                ), path


def test_scope_is_checked_before_the_ledger(world):
    stranger = world[2]["other venue"]
    answers = [
        stranger.cancel("XETR", name).json()["submission"] for name in ("SECRET-REPORT", "none")
    ]
    assert [m.rules_of(answer) for answer in answers] == [["HUB-004"]] * 2


@pytest.mark.parametrize(
    "content", [m.simple_book("XETR", "X"), m.simple_book("XPAR")[:-9]], ids=["foreign", "cut"]
)
def test_a_foreign_or_unreadable_submission_is_its_senders_alone(hub, world, content):
    owner, _, strangers = world
    address = f"/v1/submissions/{strangers['other venue'].submit(content)['id']}"
    readers = (strangers["other venue"], owner, strangers["other authority"], hub.admin())
    assert [reader.get(address).status_code for reader in readers] == [200, 404, 404, 200]


def test_an_operating_mic_covers_its_segments_and_not_the_reverse(hub):
    assert hub.venue("XHAM").submit(m.simple_book("HAMN"))["status"] == "ACPT"
    assert m.rules_of(hub.venue("HAMN").submit(m.simple_book("XHAM"))) == ["HUB-004"]


def test_an_apa_covers_off_venue_trading_and_takes_its_keys_country(hub):
    apa = hub.venue("APPA:One", country="NL")
    result = apa.submit(m.xml(m.activity("APPA:One", m.day_total("XOFF"), m.day_total("XAMS"))))
    assert (result["status"], m.rules_of(result)) == ("PART", ["ETQ-003"])
    seen = [
        hub.authority(cc).items("/v1/trading-activity/records", entity="APPA:One")
        for cc in ("NL", "BE")
    ]
    assert list(map(len, seen)) == [1, 0]


def test_an_authority_reports_as_itself_about_its_own_venues(hub):
    authority = hub.authority("AT")

    def rules(message):
        return m.rules_of(authority.submit(m.xml(message)))

    assert rules(m.book("NCA:AT", m.new("A", m.event("XWBO")))) == []
    assert rules(m.book("NCA:AT", m.new("B", m.event("XPAR")))) == ["HUB-005"]
    assert rules(m.book("XWBO", m.cancel("A"))) == ["HUB-004"]
    assert rules(m.activity("NCA:AT", m.day_total("XWBO"))) == ["HUB-004"]
    assert hub.venue("XWBO").items("/v1/order-book/events") == []


def test_an_authority_can_neither_read_nor_give_up_half_a_book(hub, world):
    authority = hub.authority("DE")
    (page_set,) = authority.items("/v1/page-sets", entity="XETR")
    assert (
        authority.get(
            f"/v1/submissions/{page_set['pages'][0]['submission_id']}/original"
        ).status_code
        == 409
    )
    assert authority.delete(f"/v1/page-sets/{page_set['id']}").status_code == 403


def test_secrets_and_persons_reach_neither_the_log_nor_the_key_and_audit_tables(hub, venue):
    venue.accept(
        m.xml(
            m.book(venue.mic, m.new("R", m.event(venue.mic, ClntId={"Prsn": {"Id": "DE19PERSON"}})))
        )
    )
    assert len(venue.items("/v1/order-book/events", client="DE19PERSON")) == 1
    stored = str(hub.sql("SELECT k::text FROM keys k UNION ALL SELECT entry FROM audit_entries"))
    for text in (hub.log.read_text(), stored):
        assert "DE19PERSON" not in text
        assert venue.key not in text


def test_the_session_cookie_is_guarded_and_a_write_needs_its_token(hub, venue):
    browser = hub.client()
    assert (
        browser.post(
            "/console/session",
            content=f'{{"key": "{venue.key}"}}',
            headers={"Content-Type": "text/plain"},
        ).status_code
        == 422
    )
    reply = browser.post("/console/session", json={"key": venue.key})
    assert {"HttpOnly", "SameSite=strict"} <= set(reply.headers["set-cookie"].split("; "))
    assert "default-src 'none'" in browser.get("/").headers["content-security-policy"]
    assert (
        browser.post("/v1/submissions", content=m.simple_book(venue.mic)).json()["code"] == "csrf"
    )
    token, cookies = {"X-CSRF-Token": reply.json()["csrf_token"]}, dict(browser.cookies)
    assert browser.submit(m.simple_book(venue.mic), token)["status"] == "ACPT"
    browser.delete("/console/session", headers=token).raise_for_status()
    browser.cookies.update(cookies)
    assert browser.get("/v1/submissions").status_code == 401


def test_an_authority_cannot_change_a_venues_mapping_and_a_stranger_cannot_use_it(hub, world):
    authority, stranger = hub.authority("DE"), world[2]["other venue"]
    address = "/v1/mappings/same?entity=XETR"
    assert authority.put(address, json={"mapping": "# Mine"}).status_code == 403
    assert authority.delete(address).status_code == 403
    for query, status in (("", 422), ("&entity=XETR", 404)):
        reply = stranger.post(f"/v1/submissions?mapping_name=same{query}", content=b"a,b\n1,2\n")
        assert (reply.status_code, "submission" in reply.json()) == (status, False)


def test_a_submission_keeps_its_saved_mapping_and_a_retry_outlasts_a_change(hub):
    venue, address = hub.venue("XMUN"), "/v1/mappings/daily"
    table = f"When,No,isin\n{m.DAY}T09:00:00Z,1,{m.ISIN}\n".encode()
    text = 'columns = {When = "time", No = "sequence_number"}\n'
    text += 'constants = {venue = "MUNA", order_book = "PRIVATE"}'

    def send(retry_key, name="daily", **more):
        query = {"entity": "MUNA", "report_id": "R", "mapping_name": name} | more
        headers = {"Idempotency-Key": retry_key}
        return venue.post("/v1/submissions", content=table, params=query, headers=headers).json()

    assert "neither TOML" in venue.put(address, json={"mapping": "[columns"}).json()["detail"]
    venue.put(address, json={"mapping": text}).raise_for_status()
    first = send("one")
    assert first["counts"]["accepted"] == 1
    assert "not both" in send("two", mapping=text)["detail"]
    for name in ("daily", "other"):
        venue.put(f"/v1/mappings/{name}", json={"mapping": "# Changed"}).raise_for_status()
    assert send("one")["id"] == first["id"]
    assert send("one", "other")["code"] == "idempotency_key_reused"
    assert send("two")["code"] == "rejected"
    venue.delete(address).raise_for_status()
    assert send("one")["id"] == first["id"]
    assert "no saved mapping 'daily'" in send("three")["detail"]
    assert [each["name"] for each in venue.items("/v1/mappings")] == ["other"]
    assert venue.read(f"/v1/submissions/{first['id']}/table-options")["mapping"] == text
    trail = str(hub.sql("SELECT entry FROM audit_entries"))
    assert ("mapping.saved" in trail, "mapping.deleted" in trail) == (True, True)
    assert "PRIVATE" not in trail
