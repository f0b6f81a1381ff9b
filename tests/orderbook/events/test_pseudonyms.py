"""Persons' identifiers as keyed pseudonyms."""

import csv
import io
import json
from itertools import chain

import pyarrow.parquet as pq
import pytest
from lxml import etree

from app.access.pseudonyms import Pseudonyms, is_pseudonym
from app.reference.persons import could_be_person_id, holds_person_id, may_hold_person_ids
from tests.support import messages as m
from tests.support.requests import PERSON, ask, on_day, person, step
from tests.support.tools import ROOT

EVENTS, EXPORT = "/v1/order-book/events", "/v1/order-book/export"
STAFF = "trader seven"


@pytest.fixture(scope="module")
def german(hub):
    trade = m.fill(100, "10.50", "T1")
    restriction = [{"Prtry": {"Id": "ABCD", "Issr": PERSON}}]
    events = [
        m.event(number=1, ClntId=person(), ExctgPrsn=person(STAFF)),
        m.event(number=2, ClntId={"LEI": m.MEMBER}, ExctgPrsn={"Algo": PERSON}),
        m.event(number=3, ClntId={"XcptnId": "AGGR"}, ExctgPrsn={"Algo": STAFF}),
        m.event(number=4, order=f"desk/{PERSON}/4", OrdrRstrctn=restriction),
        m.event(number=5, kind="FILL", order="O1", left=0, TxData=trade),
        on_day("XETR", 6, m.DAY, m.OTHER_ISIN, ClntId=person()),
    ]
    hub.venue("XETR").accept(m.xml(m.book("XETR", m.new("R", *events))))
    hub.venue("XFRA").accept(m.xml(m.book("XFRA", m.new("R", m.event("XFRA", ClntId=person())))))
    return hub.authority("DE")


def first_client(client, **query):
    return client.items(EVENTS, **{"entity": "XETR", "pseudonymise": True} | query)[0]["client"]


def resolve(client, pseudonym, **more):
    body = {"pseudonym": pseudonym, "entity": "XETR", "reason": "Case 7"} | more
    return client.post("/v1/pseudonyms/resolve", json=body)


def test_only_persons_change_and_every_format_agrees(german):
    shown = first_client(german)
    plain, hidden = (
        german.get(EXPORT, params={"entity": "XETR", "envelope": False, "pseudonymise": flag})
        for flag in (False, True)
    )
    tree = etree.fromstring(hidden.content)
    etree.XMLSchema(file=ROOT / "schemas/auth.113.001.01.xsd").assertValid(tree)
    assert tree.findtext(".//{*}SplmtryData/{*}PlcAndNm") == "Pseudonymised"
    assert "pseudonymised.xml" in hidden.headers["content-disposition"]
    before, after = (m.records_in(t, "Ordr") for t in (etree.fromstring(plain.content), tree))
    pairs = zip(chain(*before), chain(*after), strict=True)
    changed = {(old[2], new[2]) for old, new in pairs if old != new}
    assert sorted(old for old, _ in changed) == sorted([PERSON, STAFF, f"desk/{PERSON}/4"])
    assert dict(changed)[PERSON] == shown
    assert all(is_pseudonym(new) for _, new in changed)

    def export(format):
        query = {"entity": "XETR", "format": format, "pseudonymise": True}
        return german.get(EXPORT, params=query).content

    assert next(csv.DictReader(io.StringIO(export("csv").decode())))["client"] == shown
    assert pq.read_table(io.BytesIO(export("parquet")))["client"][0].as_py() == shown
    message = json.loads(export("json"))["Document"]["OrdrBookRpt"]
    assert message["OrdrRpt"][0]["New"]["Ordr"][0]["OrdrData"]["ClntId"] == person(shown)
    assert message["SplmtryData"][0]["PlcAndNm"] == "Pseudonymised"


def test_a_pseudonymised_export_is_accepted_elsewhere(hub, german):
    for format in ("xml", "json"):
        query = {"entity": "XETR", "format": format, "pseudonymise": True, "as_authority": True}
        checked = german.submit(german.get(EXPORT, params=query).content, dry_run=True)
        assert checked["counts"]["accepted"] == 6, checked["findings"]


def test_a_pseudonym_is_stable_for_one_recipient_and_differs_between_them(hub, german):
    own = first_client(german)
    assert first_client(hub.authority("DE"), entity="XFRA") == own
    limited = hub.client(hub.key("authority", country="DE", pseudonyms_only=True))
    others = [hub.authority("FR", "XETR"), hub.venue("XETR"), hub.admin(), limited]
    assert len({own, *map(first_client, others)}) == 5
    assert first_client(limited, pseudonymise=False) == first_client(limited)


def test_the_recipe_is_keyed_and_never_changes():
    assert Pseudonyms(bytes(32), "NCA:FR").of(PERSON) == "PSEUSEL1AA93RXX3CK18"
    assert Pseudonyms(b"\1" * 32, "NCA:FR").of(PERSON)[6:] != "PSEUSEL1AA93RXX3CK18"[6:]


def test_filters_take_a_pseudonym_and_a_real_id_only_from_those_who_may_see_it(hub, german):
    limited = hub.client(hub.key("authority", country="DE", pseudonyms_only=True))
    for path, count in ((EVENTS, 2), ("/v1/order-book/trades", 1)):
        for client, code in ((german, PERSON), (german, None), (limited, None)):
            query = {"entity": "XETR", "client": code or first_client(client), "pseudonymise": True}
            assert len(client.items(path, **query)) == count
        for guess in (PERSON, "DE19800101NOONE#HERE", STAFF):
            assert limited.get(path, params={"client": guess}).json()["code"] == "pseudonyms_only"
    assert len(limited.items(EVENTS, client=m.MEMBER)) == 1
    order = limited.items(EVENTS, entity="XETR")[3]["order_id"]
    assert limited.read("/v1/order-book/order-life", entity="XETR", order_id=order)["events"]


@pytest.mark.parametrize("identifier", ["NLZZ7654321", "SOMEBODY"])
def test_an_order_stays_one_order_across_submissions(venue, identifier):
    mic, order = venue.mic, f"{identifier}-7"
    entry = m.event(mic, order=order, ClntId=person(identifier))
    for name, event in (("A", entry), ("B", m.event(mic, 2, "CAME", order=order, left=0))):
        venue.accept(m.xml(m.book(mic, m.new(name, event))))
    (shown,) = {event["order_id"] for event in venue.items(EVENTS, pseudonymise=True)}
    assert is_pseudonym(shown) == (identifier != "SOMEBODY")
    book = {"isin": m.ISIN, "at": f"{m.DAY}T12:00:00Z", "pseudonymise": True}
    assert venue.read("/v1/order-book/depth", **book)["bids"] == []


def test_a_route_that_cannot_pseudonymise_refuses_to_be_asked(german):
    (submission,) = german.items("/v1/submissions", entity="XFRA")
    original = f"/v1/submissions/{submission['id']}/original"
    assert german.get(original, params={"pseudonymise": True}).status_code == 422


def test_a_limited_requests_pseudonyms_cannot_be_learnt_from_ids_in_the_clear(hub, german):
    asker = hub.authority("IT")
    step(german, ask(asker, "XETR", pseudonyms_only=True), "pass-on")
    under_limit = first_client(asker, pseudonymise=False)
    step(german, ask(asker, "XETR", m.OTHER_ISIN), "pass-on")
    clients = [event["client"] for event in asker.items(EVENTS)]
    assert (clients[0], clients[5]) == (under_limit, PERSON)
    chosen = [event["client"] for event in asker.items(EVENTS, pseudonymise=True)]
    assert chosen[0] == under_limit != chosen[5] != PERSON
    for isin, ending in ((None, "-partly-pseudonymised"), (m.OTHER_ISIN, "_00001")):
        file = asker.get(EXPORT, params={"entity": "XETR"} | ({"isin": isin} if isin else {}))
        assert file.headers["content-disposition"].endswith(f'{ending}.xml"')
    for flag in (False, True):
        found = asker.items(EVENTS, client=PERSON, pseudonymise=flag)
        assert [event["order_id"] for event in found] == ["O6"]


def test_only_the_venues_own_authority_resolves_a_pseudonym_and_that_is_audited(hub, german):
    asker = hub.authority("ES")
    step(german, ask(asker, "XETR", pseudonyms_only=True), "pass-on")
    shown = first_client(asker)
    for other in (asker, hub.authority("FR", "XETR"), hub.venue("XETR")):
        assert resolve(other, shown).status_code == 403
    assert resolve(hub.authority("PT"), shown).status_code == 404
    hub.venue("XMAD").accept(m.xml(m.book("XMAD", m.new("R", m.event("XMAD", ClntId=person())))))
    assert resolve(asker, shown, entity="XMAD").status_code == 404
    assert resolve(german, shown, reason="").status_code == 422
    assert resolve(german, shown, day="2026-03-03").status_code == 404
    found = resolve(german, shown).json()
    assert (found["identifier"], found["recipient"]) == (PERSON, "NCA:ES")
    trail = hub.admin().items("/v1/audit", subject=shown)
    assert [entry["action"] for entry in trail] == [
        "pseudonym.resolved",
        *["pseudonym.not_found"] * 2,
    ]
    assert trail[0]["details"] == {"entity": "XETR", "reason": "Case 7", "recipient": "NCA:ES"}
    printed = hub.mifir("resolve", shown, "--entity", "XETR", "--reason", "Case 7", key=german.key)
    assert printed.stdout == f"{PERSON}\n"


@pytest.mark.parametrize(
    ("text", "is_person"),
    [
        ("FR19620604JEAN#COCTE", True),
        ("ord-19620604jean#cocte-1", True),
        ("PL44051401359", True),
        ("x_ITRCCMNL83S18D969H", True),
        ("ES54362315K", True),
        ("FI131052-308T", True),
        ("SE198803200016", True),
        ("GBAB123456C", True),
        ("o3NLXN0123456-7", True),
        ("TRADE1234567", False),
        ("AT12345678", False),
        ("DE000A0D9PT0", False),
        ("PL44051401358", False),
        ("DK0010181759", False),
        ("20260302-000017", False),
    ],
)
def test_an_id_is_recognised_by_its_form_in_any_text(text, is_person):
    assert (may_hold_person_ids(text) and holds_person_id(text)) == is_person


def test_in_a_partys_element_a_country_and_a_number_are_enough():
    parties = ("NLNPL47D3K1", "DEC01X00T47", "ALGO12", "DEALER01", m.MEMBER)
    assert list(map(could_be_person_id, parties)) == [True, True, False, False, False]
