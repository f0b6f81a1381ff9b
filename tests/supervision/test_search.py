import pytest

from tests.support import messages as m
from tests.support.requests import PERSON, person


@pytest.fixture(scope="module")
def authority(hub):
    trade = m.fill(40, "10.50", "Trade-77")
    events = [
        *(m.event("XETA", n, order=f"Order-7{n}") for n in range(1, 30)),
        m.event("XETA", 30, order="Order-7", ClntId=person()),
        m.event("XETA", 31, "PARF", order="Order-7", left=60, TxData=trade),
    ]
    venue = hub.venue("XETR")
    venue.accept(m.xml(m.book("XETR", m.new("Tägliches 100%", *events))))
    venue.accept(m.xml(m.activity("XETR", m.day_total(isin=m.OTHER_ISIN))))
    hub.venue("XPAR").accept(
        m.xml(m.book("XPAR", m.new("FRENCH", m.event("XPAR", order="FRENCH"))))
    )
    hub.venue("XSTU")
    return hub.authority("DE")


def found(client, text, **asked):
    return [
        (hit["kind"], hit["value"]) for hit in client.read("/v1/search", q=text, **asked)["items"]
    ]


@pytest.mark.parametrize(
    ("text", "hit"),
    [
        (m.ISIN[3:].lower(), ("instrument", m.ISIN)),
        (m.OTHER_ISIN[3:].lower(), ("instrument", m.OTHER_ISIN)),
        ("xetr", ("entity", "XETR")),
        ("stu", ("entity", "XSTU")),
        ("xeta", ("venue", "XETA")),
        (m.MEMBER[-9:].lower(), ("member", m.MEMBER)),
        (PERSON.lower(), ("client", PERSON)),
        (" TRADE-7 ", ("trade", "Trade-77")),
        ("order-729", ("order", "Order-729")),
        ("ches 100%", ("report", "Tägliches 100%")),
        ("TÄG", ("report", "Tägliches 100%")),
    ],
)
def test_any_part_is_found_in_any_letter_case(authority, text, hit):
    assert found(authority, text) == [hit]


def test_a_whole_match_comes_first_however_many_partial_ones_precede_it(authority):
    hits = authority.read("/v1/search", q="order-7", most=3)["items"]
    place = {"entity": "XETR", "isin": m.ISIN, "day": m.DAY}
    assert (
        hits[0]
        == {
            "kind": "order",
            "value": "Order-7",
            "name": None,
            "under_request": False,
            "cancelled": False,
        }
        | place
    )
    assert len(hits) <= 4


def test_nothing_outside_the_keys_scope_is_found(hub, authority):
    assert found(authority, "french") == found(authority, "xpar") == found(authority, "_") == []
    assert found(hub.authority("FR"), "french") == [("order", "FRENCH"), ("report", "FRENCH")]
    assert found(authority, "xpar", kind="market") == [("market", "XPAR")]
    limited = hub.client(hub.key("authority", country="DE", pseudonyms_only=True))
    assert found(limited, PERSON[:10]) == []
    assert [kind for kind, _ in found(limited, "pseu")] == ["client"]


def test_a_venue_is_found_by_its_name_in_the_packaged_or_a_loaded_list(hub, authority):
    assert found(authority, "xetra") == [("entity", "XETR"), ("venue", "XETA")]
    assert found(authority, "euronext") == []
    assert ("market", "XPAR") in found(authority, "euronext, paris", kind="market", most=100)
    header = "MIC,OPERATING MIC,ISO COUNTRY CODE (ISO 3166),STATUS,CREATION DATE,EXPIRY DATE"
    row = "NEW1,NEW1,DE,ACTIVE,20260105,"
    named = f"{header},MARKET NAME-INSTITUTION DESCRIPTION\n{row},Börse <b>Neu</b>\n"
    for content in (named, f"{header}\n{row}\n"):
        hub.admin().post("/v1/reference", content=content).raise_for_status()
        (hit,) = authority.read("/v1/search", q="BÖRSE <b>", kind="market")["items"]
        assert (hit["value"], hit["name"]) == ("NEW1", "Börse <b>Neu</b>")


def test_the_audit_trail_does_not_keep_the_text(hub, authority):
    found(authority, PERSON)
    entries = hub.admin().items("/v1/audit", action="read.search")
    assert entries
    assert PERSON not in str(entries)
