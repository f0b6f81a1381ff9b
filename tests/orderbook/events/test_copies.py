"""An export, and a copy that `since` keeps in step, is whole or fails clearly."""

import base64
import importlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import anyio
import httpx
import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from fastapi import Request

from app.access.pseudonyms import Pseudonyms, is_pseudonym
from app.access.scope import Caller
from app.database.engine import create_engine
from app.hub import open_hub
from app.intake.ledger.exports import ExportOptions
from app.orderbook.events.selection import EventFilter
from app.orderbook.events.viewer import Viewer
from app.orderbook.export import OrderBookExport
from app.problems import Problem
from app.reference.data import packaged
from app.settings import Settings
from app.web.responses.paging import encode_cursor
from tests.supervision.test_verify import differences
from tests.support import messages as m
from tests.support.copies import EXPORT, Copy, age, purge
from tests.support.requests import PERSON, ask, on_day, person, step

EVENTS = "/v1/order-book/events"


@pytest.fixture
def asker(hub):
    return hub.authority("FR")


@pytest.fixture
def grant(hub, asker, venue):
    admin = hub.admin()
    return lambda isin, **terms: step(admin, ask(asker, venue.mic, isin, **terms), "pass-on")


def send_mixed(venue, name="R", first=1):
    """Sends six events. Those with odd numbers are of ISIN, and the others of OTHER_ISIN."""
    events = [
        on_day(venue.mic, number, m.DAY, m.ISIN if number % 2 else m.OTHER_ISIN, ClntId=person())
        for number in range(first, first + 6)
    ]
    venue.accept(m.xml(m.book(venue.mic, m.new(name, *events))))


def first_page(client, venue, **query):
    return client.get(EXPORT, params={"entity": venue.mic, "format": "json"} | query)


def refusal(response):
    return response.status_code, response.json()["code"]


def reports_in(page):
    return json.loads(page)["Document"]["OrdrBookRpt"]["OrdrRpt"]


def test_a_link_fails_once_one_of_its_requests_is_withdrawn(asker, venue, grant):
    send_mixed(venue)
    requests = grant(m.ISIN), grant(m.OTHER_ISIN)
    link = first_page(asker, venue, page_size=5).links["next"]["url"]
    narrow = first_page(asker, venue, page_size=1, isin=m.ISIN).links["next"]["url"]
    step(asker, requests[1], "withdraw", reason="Done")
    assert refusal(asker.get(link)) == (410, "requests_changed")
    assert asker.get(narrow).status_code == 200
    step(asker, requests[0], "withdraw", reason="Done")
    assert "No request in force" in asker.get(link).json()["detail"]


def test_a_link_leaves_out_a_request_that_is_passed_on_later(hub, asker, venue, grant):
    send_mixed(venue)
    asked_first = ask(asker, venue.mic, m.OTHER_ISIN)
    grant(m.ISIN)
    copy = Copy(asker, venue.mic)
    steps = iter([lambda: step(hub.admin(), asked_first, "pass-on")])
    assert copy.update(1, between_pages=lambda: next(steps, lambda: None)()) is None
    assert copy.reports == {"R": [1, 3, 5]}


def test_since_says_when_the_requests_have_changed_and_then_goes_on(hub, asker, venue, grant):
    send_mixed(venue)
    grant(m.ISIN)
    copy = Copy(asker, venue.mic)
    copy.update()
    grant(m.OTHER_ISIN)
    successor = hub.authority("FR")
    assert refusal(first_page(successor, venue, since=1)) == (410, "requests_changed")
    # Another download at the same position does not hide the change from the copy.
    assert first_page(asker, venue).status_code == 200
    assert [copy.update(), copy.update(), copy.update()] == ["requests_changed", None, None]
    assert copy.reports == {"R": [1, 2, 3, 4, 5, 6]}


def test_since_spreads_cancellations_over_pages(venue):
    news = [m.new(name, m.event(venue.mic, number)) for number, name in enumerate("ABCDE", 1)]
    venue.accept(m.xml(m.book(venue.mic, *news)))
    again = m.new("A", m.event(venue.mic, 8), m.event(venue.mic, 9))
    venue.accept(m.xml(m.book(venue.mic, *map(m.cancel, "ABCDE"), again)))
    for size, counts in ((2, [2, 2, 2, 1]), (5, [5, 2]), (7, [7])):
        pages = venue.pages(format="json", since=1, page_size=size)
        headers = [json.loads(page)["Document"]["OrdrBookRpt"]["RptHdr"] for page in pages]
        assert [int(header["NbRcrds"]) for header in headers] == counts
        reports = [report for page in pages for report in reports_in(page)]
        assert reports[:5] == list(map(m.cancel, "ABCDE"))


def test_a_purged_report_is_cancelled_before_its_name_is_used_again(hub, asker, venue, grant):
    send_mixed(venue)
    age(hub, venue.mic)
    grant(m.ISIN)
    own, granted = Copy(venue, venue.mic), Copy(asker, venue.mic)
    own.update(), granted.update()
    purge(hub)
    send_mixed(venue, first=11)
    assert (own.update(), own.reports) == (None, {"R": [11, 12, 13, 14, 15, 16]})
    assert granted.update() == "purged"
    assert differences(hub.database_url, entity=venue.mic) == ""
    hub.sql("UPDATE order_reports SET version = 3 WHERE entity = %s", venue.mic)
    assert "version does not follow" in differences(hub.database_url, entity=venue.mic)


def test_a_purge_breaks_off_a_download_that_it_has_shortened(hub, venue):
    send_mixed(venue)
    age(hub, venue.mic)
    with open_hub(Settings(database_url=hub.database_url)) as opened:
        caller = Caller("test", "admin", (), None, None, packaged())
        options = ExportOptions(venue.mic, "csv", True, 1, None, None, None)
        export = OrderBookExport(Viewer(opened, caller, False), options, EventFilter(), False)
        response = export.respond(Request({"type": "http"}))
        purge(hub)

        async def read():
            return [chunk async for chunk in response.body_iterator]

        with pytest.raises(Problem, match="purged"):
            anyio.run(read)


def test_a_reports_name_is_no_persons_pseudonym_and_outlasts_other_requests(
    hub, asker, venue, grant
):
    send_mixed(venue, PERSON)

    def shown(field, **query):
        return {event[field] for event in asker.items(EVENTS, entity=venue.mic, **query)}

    unlimited = grant(m.ISIN)
    (name,) = shown("report_id")
    assert is_pseudonym(name)
    question = {"pseudonym": name, "entity": venue.mic, "reason": "Case 7"}
    assert hub.admin().post("/v1/pseudonyms/resolve", json=question).json()["identifier"] == PERSON
    grant(m.OTHER_ISIN, pseudonyms_only=True)
    assert shown("report_id") == shown("report_id", pseudonymise=True) == {name}
    assert len(shown("client") - {name}) == 2
    step(asker, unlimited, "withdraw", reason="Done")
    assert shown("report_id") == {name}
    own = venue.items(EVENTS, pseudonymise=True)[0]
    assert own["report_id"] not in (own["client"], PERSON)


def test_a_report_named_after_a_passport_from_outside_europe_is_renamed(hub, asker, venue, grant):
    passport = "US123456789"
    send_mixed(venue, passport)
    grant(m.ISIN, pseudonyms_only=True)
    (name,) = m.exported_reports([first_page(asker, venue).content])
    assert is_pseudonym(name)
    question = {"pseudonym": name, "entity": venue.mic, "reason": "Case 7"}
    resolved = hub.admin().post("/v1/pseudonyms/resolve", json=question)
    assert resolved.json()["identifier"] == passport
    assert refusal(first_page(asker, venue, report_id=passport)) == (403, "pseudonyms_only")
    assert passport not in venue.get("/v1/order-book/reports?pseudonymise=true").text


def test_the_recipe_of_a_reports_name_never_changes():
    assert Pseudonyms(bytes(32), "NCA:FR").of_report(PERSON) == "PSEUSE67M92TVBTNOG34"


def test_a_cursor_under_a_request_can_be_neither_read_nor_made_up(asker, venue, grant):
    send_mixed(venue)
    events = [on_day(venue.mic, n, m.DAY, m.OTHER_ISIN) for n in range(10, 30)]
    venue.accept(m.xml(m.book(venue.mic, m.new("S", *events, m.event(venue.mic, 30)))))
    grant(m.ISIN)
    listed = [asker.read(EVENTS, entity=venue.mic, limit=size)["next"] for size in (1, 3)]
    links = [first_page(asker, venue, page_size=size).links["next"]["url"] for size in (1, 3)]
    for near, far in (listed, [httpx.URL(link).params["cursor"] for link in links]):
        assert len(near) == len(far)
        assert b",1," not in base64.urlsafe_b64decode(near[1:] + "==")
    assert len(asker.items(EVENTS, entity=venue.mic, limit=1)) == 4
    for made_up in (encode_cursor(venue.mic, 1, 1, 3), listed[0][:-8], "s", "sé"):
        assert asker.get(EVENTS, params={"cursor": made_up}).status_code == 422
    assert first_page(asker, venue, cursor=encode_cursor(2, 1, 1, 3)).status_code == 410


def upgrade_again(hub):
    """Makes the exports and requests so far look as if an older version had given them."""
    hub.sql("DROP TABLE exported_positions, requests_with_plain_cursors")
    migration = importlib.import_module("migrations.versions.0012_exported_positions")
    engine = create_engine(hub.database_url)
    with engine.begin() as connection, Operations.context(MigrationContext.configure(connection)):
        migration.upgrade()
    engine.dispose()


def test_links_and_cursors_from_before_the_upgrade_keep_to_their_requests(hub, asker, venue, grant):
    send_mixed(venue)
    request = grant(m.ISIN)
    first_page(asker, venue, page_size=1)
    upgrade_again(hub)
    # The owner's cursors have the form that older versions gave to everybody.
    link = first_page(venue, venue, page_size=2).links["next"]["url"]
    cursor = venue.read(EVENTS, limit=2)["next"]
    assert len(asker.items(EVENTS, entity=venue.mic, cursor=cursor)) == 2
    assert first_page(asker, venue, since=1).status_code == 204
    grant(m.OTHER_ISIN)
    (events,) = m.exported_reports([asker.get(link).content]).values()
    assert [event["OrdrIdData"]["SeqNb"] for event in events] == ["3", "5"]
    assert refusal(first_page(asker, venue, since=1)) == (410, "requests_changed")
    step(asker, request, "withdraw", reason="Done")
    assert refusal(asker.get(link)) == (410, "requests_changed")


def test_a_copy_with_older_report_names_starts_afresh(hub, venue):
    send_mixed(venue, PERSON)
    first_page(venue, venue, pseudonymise=True)
    upgrade_again(hub)
    assert first_page(venue, venue, since=1).status_code == 204
    assert refusal(first_page(venue, venue, since=1, pseudonymise=True)) == (410, "reports_renamed")
    first_page(venue, venue, pseudonymise=True)
    assert first_page(venue, venue, since=1, pseudonymise=True).status_code == 204


def test_only_a_file_that_holds_everything_is_named_all(venue):
    venue.accept(m.xml(m.activity(venue.mic, m.day_total(venue.mic))))
    send_mixed(venue)
    totals = "/v1/trading-activity/export"
    for path, query, ending in (
        (EXPORT, {"format": "csv"}, "_all.csv"),
        (EXPORT, {"format": "csv", "client": PERSON}, "_filtered.csv"),
        (EXPORT, {"format": "zip", "from": m.DAY}, "_filtered.zip"),
        (EXPORT, {"format": "zip", "since": 1}, "_changes.zip"),
        (totals, {"format": "csv"}, "_all.csv"),
        (totals, {"format": "parquet", "isin": m.ISIN}, "_filtered.parquet"),
    ):
        assert venue.get(path, params=query).headers["content-disposition"].endswith(f'{ending}"')


def test_a_zip_without_the_first_page_is_not_named_all(venue):
    send_mixed(venue)
    link = httpx.URL(first_page(venue, venue, page_size=2).links["next"]["url"])
    rest = venue.get(link.copy_set_param("format", "zip"))
    assert rest.headers["content-disposition"].endswith('_from-00002.zip"')


def test_a_day_that_the_hub_cannot_hold_is_refused(hub, venue):
    question = {"pseudonym": "PSEUSEL1AA93RXX3CK18", "entity": "XETR", "reason": "Case 7"}
    resolved = hub.admin().post("/v1/pseudonyms/resolve", json=question | {"day": "3026-03-02"})
    life = venue.get("/v1/order-book/order-life?order_id=O1&received=3026-03-02")
    assert refusal(resolved) == refusal(life) == (422, "invalid_request")


@pytest.mark.parametrize(("format", "has_link"), [("xml", True), ("xml", False), ("json", False)])
def test_the_command_fails_without_a_last_page(hub, venue, tmp_path, format, has_link):
    send_mixed(venue)
    page = first_page(venue, venue, format=format, page_size=1)

    class BrokenHub(BaseHTTPRequestHandler):
        def do_GET(self):
            is_first = "cursor" not in self.path
            self.send_response(200 if is_first else 204)
            for name in ("content-disposition", *["link"] * has_link) if is_first else ():
                self.send_header(name, page.headers[name])
            self.end_headers()
            self.wfile.write(page.content if is_first else b"")

    command = "export", "-o", tmp_path, "--format", format, "--page-size", 4
    with HTTPServer(("127.0.0.1", 0), BrokenHub) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        result = hub.mifir(*command, key=venue.key, url=f"http://127.0.0.1:{server.server_port}")
        server.shutdown()
    assert (result.returncode, "export is incomplete" in result.stderr) == (6, True)
    assert hub.mifir(*command, key=venue.key).returncode == 0
