"""Requests for order data (MiFIR Article 25(2), MAR Article 25a), from asking to reading."""

import base64
import json
import time
from datetime import UTC, date, datetime, timedelta

import httpx
import pytest

from app.reference.countries import EEA
from app.reference.data import packaged
from app.supervision.requests.working_days import working_days_after
from app.web.responses.paging import encode_cursor
from tests.support import messages as m
from tests.support.requests import ask, asking, on_day, spanning, step

MONDAY, TUESDAY, WEDNESDAY = "2026-03-02", "2026-03-03", "2026-03-04"
FRIDAY = "2026-02-27"
EXPORT, EVENTS = "/v1/order-book/export", "/v1/order-book/events"
_ASKERS = iter(sorted(EEA - {"DE", "FR"}))
_GERMAN = (
    market.mic
    for market in sorted(packaged().markets.values())
    if market.country == "DE"
    and market.category in ("RMKT", "MLTF")
    and market.operating_mic not in (market.mic, "XETR")
    and not market.expired
    and market.created < date(2022, 1, 1)
)


@pytest.fixture(scope="module")
def german(hub):
    return hub.authority("DE")


@pytest.fixture
def asker(hub):
    return hub.authority(next(_ASKERS))


@pytest.fixture
def venue(hub):
    client = hub.venue(mic := next(_GERMAN))
    client.mic = mic
    return client


def days_of(client, request):
    days = client.items(f"/v1/requests/{request['id']}/days")
    return {day["day"]: (day["status"], day["missing_isins"]) for day in days}


def orders_seen(client, **filters):
    return [event["order_id"] for event in client.items(EVENTS, **filters)]


def test_a_request_goes_through_the_venues_authority_to_the_venue_and_back(
    hub, german, asker, venue
):
    mic, both = venue.mic, sorted([m.ISIN, m.OTHER_ISIN])
    request = ask(asker, mic, *both, last_day=WEDNESDAY)
    assert (request["status"], request["venue_authority"]) == ("waiting", "NCA:DE")
    assert not venue.items("/v1/requests")
    assert step(asker, request, "pass-on", 403)["code"] == "forbidden"
    assert request["id"] in [each["id"] for each in german.items("/v1/requests", status="waiting")]
    step(german, request, "pass-on", delivery_days=3)

    (owed,) = venue.items("/v1/requests")
    due = working_days_after(datetime.now(UTC).date(), 3, "DE").isoformat()
    assert (owed["days"]["owed"], owed["days"]["next_due"], owed["reason"]) == (3, due, None)
    assert "layering" not in json.dumps(owed)
    monday = [on_day(mic, 1, MONDAY), on_day(mic, 2, MONDAY, m.OTHER_ISIN)]
    reports = m.new("MON", *monday), m.new("TUE", on_day(mic, 3, TUESDAY))
    venue.accept(spanning(mic, MONDAY, TUESDAY, *reports))
    assert days_of(asker, request) == {
        MONDAY: ("delivered", []),
        TUESDAY: ("owed", [m.OTHER_ISIN]),
        WEDNESDAY: ("owed", both),
    }
    assert step(venue, request, "nil", 409, days=[MONDAY])["code"] == "has_events"
    counts = step(venue, request, "nil", days=[TUESDAY, WEDNESDAY])["days"]
    assert (counts["delivered"], counts["nil"], counts["owed"]) == (2, 1, 0)
    assert orders_seen(asker) == ["O1", "O2", "O3"]

    venue.cancel(mic, "MON")
    assert days_of(venue, request)[MONDAY] == ("owed", both)
    assert orders_seen(asker) == ["O3"]
    step(asker, request, "withdraw", reason="Case closed")
    assert orders_seen(asker) == []
    trail = hub.admin().items("/v1/audit", subject=request["id"])
    actions = [entry["action"].removeprefix("request.") for entry in reversed(trail)]
    assert actions == ["asked", "passed_on", "nil", "nil", "withdrawn"]
    reads = hub.admin().items("/v1/audit", action="read.events")
    assert request["id"] in [entry["details"].get("requests") for entry in reads]


def test_for_its_own_venue_a_request_goes_straight_there(german, venue):
    request = ask(german, venue.mic, first=MONDAY, ongoing=True)
    assert (request["status"], request["pass_on_by"]) == ("passed_on", None)
    days = days_of(venue, request)
    # Saturday, and Good Friday.
    assert [day in days for day in (MONDAY, "2026-03-07", "2026-04-03")] == [True, False, False]
    assert 0 <= (datetime.now(UTC).date() - date.fromisoformat(max(days))).days <= 5


def test_a_declined_request_gives_nothing_and_the_venue_never_hears_of_it(german, asker, venue):
    venue.accept(m.simple_book(venue.mic))
    request = ask(asker, venue.mic)
    assert "most relevant market" in request["notes"][0]
    step(german, request, "decline", 422, reason=" ")
    step(german, request, "decline", reason="Not your market")
    assert asker.read(f"/v1/requests/{request['id']}")["steps"][1]["reason"] == "Not your market"
    step(german, request, "pass-on", 409)
    assert venue.get(f"/v1/requests/{request['id']}").status_code == 404
    assert (orders_seen(asker), days_of(asker, request)) == ([], {})


@pytest.mark.parametrize(
    ("asked", "country", "deadline"),
    [
        ("2026-06-08", "DE", "2026-06-12"),
        ("2026-06-06", "DE", "2026-06-11"),
        ("2026-04-01", "DE", "2026-04-09"),
        ("2026-07-10", "FR", "2026-07-17"),
        ("2026-07-10", "DE", "2026-07-16"),
    ],
)
def test_article_25a_1_four_working_days_of_the_requested_country(asked, country, deadline):
    assert str(working_days_after(date.fromisoformat(asked), 4, country)) == deadline


def test_what_is_late_shows_as_overdue(hub, german, asker, venue):
    request = ask(asker, venue.mic)
    assert request["pass_on_by"] == str(working_days_after(datetime.now(UTC).date(), 4, "DE"))
    assert asker.items("/v1/requests", overdue=True) == []
    hub.sql("UPDATE data_requests SET pass_on_by = current_date - 2 WHERE id = %s", request["id"])
    assert [each["id"] for each in asker.items("/v1/requests", overdue=True)] == [request["id"]]
    assert not step(german, request, "pass-on")["overdue"]
    hub.sql("UPDATE data_requests SET passed_on_at = '2026-03-10' WHERE id = %s", request["id"])
    (day,) = venue.items(f"/v1/requests/{request['id']}/days")
    assert (day["due"], day["overdue"]) == ("2026-03-12", True)
    assert venue.items("/v1/requests", overdue=True)


def test_a_report_overturns_a_nil_return_even_if_it_is_cancelled_again(german, venue):
    request = ask(german, venue.mic)
    step(venue, request, "nil", days=[MONDAY])
    venue.accept(m.simple_book(venue.mic))
    assert days_of(venue, request)[MONDAY][0] == "delivered"
    venue.cancel(venue.mic, "R")
    assert days_of(venue, request)[MONDAY][0] == "owed"
    assert step(venue, request, "nil", days=[MONDAY])["days"]["nil"] == 1


def test_a_strategys_event_and_a_saturdays_are_deliveries(german, venue):
    mic, strategy = (
        venue.mic,
        m.event(venue.mic, FinInstrm={"StrtgyInstrms": [m.ISIN, m.OTHER_ISIN]}),
    )
    venue.accept(
        spanning(mic, "2026-02-28", MONDAY, m.new("R", on_day(mic, 2, "2026-02-28"), strategy))
    )
    request = ask(german, mic, m.ISIN, m.OTHER_ISIN, first="2026-02-28", last_day=MONDAY)
    assert days_of(venue, request) == {"2026-02-28": ("delivered", []), MONDAY: ("delivered", [])}


def test_a_segments_events_are_found_in_its_operators_reports(hub, german, asker):
    events = m.event("XETA", 1), m.event("XETB", 2)
    hub.venue("XETR").accept(m.xml(m.book("XETR", m.new("SEGMENTS", *events))))
    request = step(german, ask(asker, "XETA"), "pass-on")
    assert asker.items(f"/v1/requests/{request['id']}/days")[0]["entities"] == ["XETR"]
    assert orders_seen(asker, entity="XETR") == ["O1"]
    step(german, ask(asker, "XETR"), "pass-on")
    assert orders_seen(asker, entity="XETR") == ["O1", "O2"]


def test_since_names_only_the_cancelled_reports_that_the_request_covered(german, asker, venue):
    mic = venue.mic
    reports = m.new("SEEN", m.event(mic)), m.new("UNSEEN", on_day(mic, 2, MONDAY, m.OTHER_ISIN))
    venue.accept(m.xml(m.book(mic, *reports)))
    step(german, ask(asker, mic, ongoing=True), "pass-on")
    venue.accept(m.xml(m.book(mic, m.cancel("SEEN"), m.cancel("UNSEEN"))))
    change = asker.read(EXPORT, entity=mic, since=1, format="json")["Document"]["OrdrBookRpt"]
    assert change["OrdrRpt"] == [m.cancel("SEEN")]


def test_a_replay_says_what_the_request_leaves_out(german, asker, venue):
    mic = venue.mic
    events = on_day(mic, 1, MONDAY, price="11"), on_day(mic, 2, TUESDAY, price="10")
    venue.accept(spanning(mic, MONDAY, TUESDAY, m.new("R", *events)))
    step(german, ask(asker, mic, first=TUESDAY), "pass-on")
    # What became of this order on Monday is not the asker's to know.
    venue.accept(
        spanning(mic, FRIDAY, FRIDAY, m.new("EARLIER", on_day(mic, 9, FRIDAY, price="12")))
    )
    step(german, ask(asker, mic, first=FRIDAY), "pass-on")
    assert "Under a request" in asker.read("/v1/order-book/trades", entity=mic)["note"]
    book = {"entity": mic, "isin": m.ISIN}
    depth = asker.read("/v1/order-book/depth", **book, at=f"{TUESDAY}T12:00:00Z")
    assert [level["price"] for level in depth["bids"]] == ["10"]
    assert f"begins on {TUESDAY}" in depth["note"]
    for path, when in (
        ("depth", {"at": f"{WEDNESDAY}T12:00:00Z"}),
        ("top-of-book", {"from": MONDAY}),
    ):
        assert asker.get(f"/v1/order-book/{path}", params=book | when).status_code == 404


def test_expiry_ends_a_pinned_link(german, asker, venue):
    venue.accept(m.simple_book(venue.mic, events=2))
    request = ask(asker, venue.mic)
    later = datetime.now(UTC) + timedelta(days=400)
    step(german, request, "pass-on", 422, expires_at=later.isoformat())
    end = datetime.now(UTC) + timedelta(seconds=2)
    step(german, request, "pass-on", expires_at=end.isoformat())
    link = asker.get(EXPORT, params={"entity": venue.mic, "page_size": 1}).links["next"]["url"]
    time.sleep(max(0, (end - datetime.now(UTC)).total_seconds()))
    assert asker.get(link).status_code == 404
    assert asker.items("/v1/requests", status="expired")[0]["id"] == request["id"]


def test_withdrawal_breaks_off_a_download(german, asker, venue):
    venue.accept(m.simple_book(venue.mic, events=400))
    request = step(german, ask(asker, venue.mic), "pass-on")
    query = {"entity": venue.mic, "format": "zip", "page_size": 1}
    with asker.stream("GET", EXPORT, params=query) as response:
        step(german, request, "withdraw", reason="Passed on in error")
        with pytest.raises(httpx.RemoteProtocolError):
            response.read()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"venue": "XTER"}, "knows no venue"),
        ({"venue": "XOFF"}, "not a trading venue"),
        ({"isins": ["DE0007164601"]}, "check digit"),
        ({"last_day": None}, "either last_day or ongoing"),
        ({"last_day": "2026-03-01"}, "before first_day"),
        ({"first_day": "2012-01-01"}, "2,000 days"),
        ({"last_day": "2030-01-01"}, "when the request expires"),
        ({"expires_at": "2020-01-01T00:00:00Z"}, "between now and"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cause(german, change, words):
    response = german.post("/v1/requests", json=asking("XETR") | change)
    assert (response.status_code, words in response.json()["detail"]) == (422, True)


def test_a_list_is_paged_and_holds_only_ones_own(hub, asker, venue):
    made = [ask(asker, venue.mic, first=str(date(2026, 3, day)))["id"] for day in (2, 3, 4)]
    assert [each["id"] for each in asker.items("/v1/requests", limit=2)] == made[::-1]
    assert hub.authority("FR", venue.mic).items("/v1/requests") == []


def test_a_cursor_hides_the_requests_number_and_a_plain_one_still_works(hub, asker, venue):
    older, newer = (ask(asker, venue.mic)["id"] for _ in range(2))
    ((number,),) = hub.sql("SELECT number FROM data_requests WHERE id = %s", newer)
    sealed = asker.read("/v1/requests", limit=1)["next"]
    assert sealed != encode_cursor(number)
    assert f"[{number}]".encode() not in base64.urlsafe_b64decode(sealed[1:] + "==")
    for cursor in (sealed, encode_cursor(number)):
        assert asker.read("/v1/requests", cursor=cursor)["items"][0]["id"] == older
    assert asker.get("/v1/requests", params={"cursor": sealed[:-4]}).status_code == 422


def test_the_command_line_takes_a_request_through(hub, german, asker, venue):
    def run(client, *arguments):
        result = hub.mifir("requests", *arguments, key=client.key)
        assert result.returncode == 0, result.stderr
        return result.stdout

    terms = ["--venue", venue.mic, "--isin", m.ISIN, "--from", MONDAY, "--to", MONDAY]
    id = json.loads(run(asker, "create", *terms, "--reason", "Why", "--format", "json"))["id"]
    assert f"{MONDAY} is due by" in run(german, "pass-on", id[:8], "--pseudonyms-only")
    assert "1 nil, 0 owed" in run(venue, "nil", id, "--day", MONDAY)
    late = hub.mifir("requests", "decline", id, "--reason", "No", key=german.key)
    assert (late.returncode, late.stderr) == (4, "mifir: The request is passed on. (HTTP 409)\n")
