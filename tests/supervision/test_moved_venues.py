"""A request ends when its venue moves to another country, and stays ended."""

from itertools import count

import pytest

from app.hub import open_hub
from app.main import create_app
from app.settings import Settings
from tests.access.test_countries import MIC_COLUMNS
from tests.support import messages as m
from tests.support.requests import ask, step

_NUMBERS, _YEARS = count(10), count(1990)


@pytest.fixture(scope="module")
def admin(hub):
    return hub.admin()


@pytest.fixture(scope="module")
def german(hub):
    return hub.authority("DE")


@pytest.fixture(scope="module")
def french(hub):
    return hub.authority("FR")


@pytest.fixture
def mic():
    return new_mic()


def new_mic():
    return f"ZQ{next(_NUMBERS)}"


def load(admin, mic, country, operator=None):
    kind, updated = "SGMT" if operator else "OPRT", f"{next(_YEARS)}0101"
    row = f"{mic},{operator or mic},{kind},Z,,,MLTF,,{country},X,,ACTIVE,19900101,{updated},,,"
    response = admin.post("/v1/reference", content=f"{MIC_COLUMNS}\n{row}\n")
    assert response.is_success, response.text


def assign(admin, mic, country):
    admin.put("/v1/reference/country", json={"entity": mic, "country": country}).raise_for_status()


def make_key_again(admin, mic, country):
    for key in admin.items("/v1/keys"):
        if key["entities"] == [mic]:
            admin.delete(f"/v1/keys/{key['id']}").raise_for_status()
    key = {"role": "venue", "entities": [mic], "country": country}
    admin.post("/v1/keys", json=key).raise_for_status()


def delivered(admin, french, german, venue, reporter=None):
    request = ask(french, venue)
    step(german, request, "pass-on")
    admin.accept(m.xml(m.book(reporter or venue, m.new("R", m.event(venue)))))
    assert current(french, request)["days"]["delivered"] == 1
    assert can_read(french, reporter or venue)
    return request


def current(client, request):
    return client.read(f"/v1/requests/{request['id']}")


def can_read(client, entity):
    return client.get("/v1/order-book/export", params={"entity": entity}).status_code == 200


def assert_ended(client, request, why):
    ended = current(client, request)
    assert (ended["status"], ended["days"], ended["overdue"]) == ("withdrawn", None, False)
    (last,) = [each for each in ended["steps"] if each["action"] == "withdrawn"]
    assert last["party"] == "hub"
    assert why in last["reason"]


def start_again(hub):
    with open_hub(Settings(database_url=hub.database_url)) as another:
        create_app(another)


@pytest.mark.parametrize(
    ("place", "move"),
    [(load, load), (assign, assign), (make_key_again, make_key_again), (assign, load)],
)
def test_every_kind_of_move_ends_the_requests_for_good(admin, french, german, mic, place, move):
    place(admin, mic, "DE")
    request, waiting = delivered(admin, french, german, mic), ask(french, mic)
    elsewhere = ask(french, "XETR")
    move(admin, mic, "NL")
    for client in (french, german):
        for each in (request, waiting):
            assert_ended(client, each, f"{mic} moved to NL. It was in DE.")
    (entry,) = admin.items("/v1/audit", action="request.withdrawn", subject=request["id"])
    assert (entry["actor"], entry["details"]["venue"]) == ("hub", mic)
    assert not french.items(f"/v1/requests/{request['id']}/days")
    assert step(admin, request, "nil", 409, days=[m.DAY])["code"] == "wrong_status"
    assert current(french, elsewhere)["status"] == "waiting"

    move(admin, mic, "DE")
    assert not can_read(french, mic)
    assert step(german, waiting, "pass-on", 409)["code"] == "venue_moved"
    step(german, ask(french, mic), "pass-on")
    assert can_read(french, mic)


def test_a_list_that_confirms_the_country_ends_nothing(admin, french, german, mic):
    assign(admin, mic, "DE")
    request = delivered(admin, french, german, mic)
    load(admin, mic, "DE")
    assert current(french, request)["status"] == "passed_on"


def test_a_list_that_gives_no_country_ends_the_request(hub, admin, french, german, mic):
    load(admin, mic, "DE")
    request = delivered(admin, french, german, mic)
    load(admin, mic, "ZZ")
    limited = hub.client(hub.key("authority", country="FR", pseudonyms_only=True))
    assert_ended(limited, request, f"{mic} lost its country.")


@pytest.mark.parametrize("change", ["moves", "is separated"])
def test_a_request_ends_when_it_loses_the_operator_that_reported(
    admin, french, german, mic, change
):
    operator = new_mic()
    load(admin, operator, "DE")
    load(admin, mic, "DE", operator)
    request = delivered(admin, french, german, mic, reporter=operator)
    if change == "moves":
        load(admin, operator, "NL")
        assert_ended(french, request, f"{operator} moved to NL.")
    else:
        load(admin, mic, "DE")
        assert_ended(french, request, f"{operator} does not report for {mic}")


def test_a_segment_that_never_reported_may_move(admin, french, german, mic):
    segment = new_mic()
    load(admin, mic, "DE")
    load(admin, segment, "DE", mic)
    request = delivered(admin, french, german, mic)
    load(admin, segment, "NL", mic)
    assert current(french, request)["days"]["delivered"] == 1


@pytest.mark.parametrize("countries", [["NL"], ["NL", "DE"]])
def test_the_start_ends_a_request_that_an_earlier_release_left_open(
    hub, admin, french, german, mic, countries
):
    assign(admin, mic, "DE")
    request = delivered(admin, french, german, mic)
    # An earlier release moved a venue without looking at its requests.
    hub.sql("UPDATE data_requests SET state = 'declined' WHERE id = %s", request["id"])
    for country in countries:
        assign(admin, mic, country)
    hub.sql("UPDATE data_requests SET state = 'passed_on' WHERE id = %s", request["id"])
    later = ask(french, mic)
    start_again(hub)
    start_again(hub)
    assert_ended(french, request, f"{mic} moved to NL.")
    assert not can_read(french, mic)
    assert current(french, later)["status"] == "waiting"
