from datetime import UTC, datetime

import pytest

from app.orderbook.blocks.format import BLOCK_EVENTS
from tests.support import messages as m
from tests.support.requests import ask, on_day, spanning, step

# From the Thursday before Easter to the Wednesday after it.
WEEK = {"from": "2026-04-02", "to": "2026-04-08"}


@pytest.fixture(scope="module")
def authority(hub):
    venue = hub.venue("XETR")
    for day in ("2026-04-02", "2026-04-08"):
        venue.accept(spanning("XETR", day, day, m.new(day, on_day("XETR", 1, day))))
    totals = m.activity("XETR", m.day_total(day="2026-04-08"), period={"Dt": "2026-04-08"})
    venue.accept(m.xml(totals))
    hub.venue("XSTU"), hub.venue("XPAR")
    return hub.authority("DE")


def test_a_trading_day_is_missing_from_the_first_delivery_of_its_kind(authority):
    (own,) = authority.items("/v1/deliveries", entity="XETR", **WEEK)
    assert [(day["order_book"], day["totals"]) for day in own["days"]] == [
        ("delivered", "delivered"),
        ("missing", "not_expected"),
        *[("not_expected", "not_expected")] * 4,
        ("delivered", "not_expected"),
    ]
    assert (own["silent"], own["missing_days"]) == (False, ["2026-04-07"])


def test_no_day_before_a_venues_configured_start_is_missing(hub, authority, new_hub):
    starts = '{"XETR": "2026-04-08", "XSTU": "2026-04-07"}'
    client = new_hub(hub.database_url, deliveries_from=starts).client(authority.key)
    own, silent = client.items("/v1/deliveries", **WEEK)
    assert (own["missing_days"], own["days"][-1]["order_book"]) == ([], "delivered")
    assert silent["missing_days"] == ["2026-04-08", "2026-04-07"]
    lacking = client.read("/v1/trading-activity/reconciliation", **WEEK)["missing_reports"]
    assert {each["venue"]: each["days"] for each in lacking}["XSTU"] == ["2026-04-07", "2026-04-08"]


def test_a_venue_that_never_sent_anything_misses_every_trading_day(authority):
    _, silent = authority.items("/v1/deliveries", limit=1, **WEEK)
    assert (silent["entity"], silent["silent"]) == ("XSTU", True)
    assert silent["missing_days"] == ["2026-04-08", "2026-04-07", "2026-04-02"]


def test_the_days_run_up_to_today_which_is_not_missing_yet(authority):
    today = str(datetime.now(UTC).date())
    stopped, _ = authority.items("/v1/deliveries", to="2199-01-01")
    assert (stopped["days"][0]["day"], len(stopped["days"])) == (today, 21)
    assert today not in stopped["missing_days"]
    # It has sent no order book for months, so only its totals are still expected.
    assert {day["order_book"] for day in stopped["days"]} == {"not_expected"}
    assert len(stopped["missing_days"]) > 5


def test_reference_data_is_old_by_the_rhythm_of_its_kind(hub, authority):
    def rates(day):
        assert hub.admin().post("/v1/reference", content=f"Date,USD,\n{day},1.25,\n").is_success
        *_, age = authority.read("/v1/reference/age")["items"]
        return age["kind"], age["as_of"], age["old"]

    assert [age["kind"] for age in authority.read("/v1/reference/age")["items"]] == ["markets"]
    today = str(datetime.now(UTC).date())
    assert [rates(m.DAY), rates(today)] == [("rates", m.DAY, True), ("rates", today, False)]


TUESDAY, WEDNESDAY = "2026-03-03", "2026-03-04"


def book_days(venue, first=TUESDAY, last=WEDNESDAY):
    (own,) = venue.items("/v1/deliveries", entity=venue.mic, **{"from": first, "to": last})
    return [day["order_book"] for day in reversed(own["days"])]


def covered(venue):
    return [day["day"] for day in reversed(venue.items("/v1/coverage"))]


def forget_periods(hub, venue):
    forget = "UPDATE order_reports SET period_first_day = NULL, period_last_day = NULL"
    hub.sql(f"{forget} WHERE entity = '{venue.mic}'")


def times(first, last):
    return {"FrToDtTm": {"FrDtTm": f"{first}:00:00Z", "ToDtTm": f"{last}:00:00Z"}}


def with_expiry(venue, at, period):
    orders = (on_day(venue.mic, number, TUESDAY) for number in (1, 2))
    expiry = m.event(venue.mic, 3, "EXPI", order="O1", at=f"{WEDNESDAY}T{at}Z", left=0)
    return m.xml(m.book(venue.mic, m.new("TUESDAY", *orders, expiry), period=period))


@pytest.mark.parametrize("is_stored_by_a_release", [False, True])
@pytest.mark.parametrize(
    ("at", "period"),
    [
        ("00:00:00", {"Dt": TUESDAY}),
        ("00:00:05", {"Dt": TUESDAY}),
        ("00:30:00", times(f"{TUESDAY}T01", f"{WEDNESDAY}T01")),
        ("00:00:00", {"FrDt": TUESDAY}),
    ],
)
def test_an_expiry_in_tuesdays_file_does_not_deliver_wednesday(
    hub, authority, venue, at, period, is_stored_by_a_release
):
    def note(route, **when):
        return venue.read(f"/v1/order-book/{route}", isin=m.ISIN, **when)["note"] or ""

    def answers():
        notes = (
            note("depth", at=f"{WEDNESDAY}T12:00:00Z"),
            note("top-of-book", **{"from": TUESDAY, "to": WEDNESDAY}),
            note("timeline", **{"from": WEDNESDAY}),
        )
        asked = [day["status"] for day in venue.items(f"/v1/requests/{request['id']}/days")]
        return covered(venue), book_days(venue), asked, {WEDNESDAY in each for each in notes}

    venue.accept(with_expiry(venue, at, period))
    if is_stored_by_a_release:
        forget_periods(hub, venue)
    request = ask(authority, venue.mic, first=TUESDAY, last_day=WEDNESDAY)
    step(hub.admin(), request, "pass-on")
    assert answers() == ([TUESDAY], ["delivered", "missing"], ["delivered", "owed"], {True})
    assert not note("depth", at=f"{TUESDAY}T12:00:00Z")
    own_report = m.new("WEDNESDAY", on_day(venue.mic, 4, WEDNESDAY))
    venue.accept(spanning(venue.mic, WEDNESDAY, WEDNESDAY, own_report))
    assert answers() == ([TUESDAY, WEDNESDAY], ["delivered"] * 2, ["delivered"] * 2, {False})


@pytest.mark.parametrize(
    ("period", "days"),
    [
        (times(f"{m.DAY}T23", f"{TUESDAY}T23"), [TUESDAY]),
        (times(f"{m.DAY}T23", f"{TUESDAY}T10"), [TUESDAY]),
        (times(f"{m.DAY}T00", f"{WEDNESDAY}T00"), [m.DAY, TUESDAY]),
        ({"ToDt": TUESDAY}, [m.DAY, TUESDAY]),
        ({"FrDt": TUESDAY}, [TUESDAY, WEDNESDAY]),
    ],
)
def test_each_kind_of_period_covers_its_own_days(venue, period, days):
    instants = f"{m.DAY}T23:30:00Z", f"{TUESDAY}T09:00:00Z", f"{WEDNESDAY}T00:10:00Z"
    events = (m.event(venue.mic, number, at=at) for number, at in enumerate(instants, 1))
    venue.accept(m.xml(m.book(venue.mic, m.new("R", *events), period=period)))
    assert covered(venue) == days


@pytest.mark.parametrize(
    ("at", "period", "days"),
    [
        ("00:00:00", {}, [TUESDAY]),
        ("00:00:05", {}, [TUESDAY, WEDNESDAY]),
        ("00:00:05", {"from": TUESDAY, "to": TUESDAY}, [TUESDAY]),
    ],
)
def test_a_table_covers_the_period_given_or_else_its_rows(hub, venue, at, period, days):
    venue.accept(with_expiry(venue, at, {"Dt": TUESDAY}))
    (table,) = venue.pages(format="csv")
    venue.cancel(venue.mic, "TUESDAY").raise_for_status()
    venue.accept(table, **period)
    assert covered(venue) == days
    forget_periods(hub, venue)
    # Another period is asked for, so that the answer does not come from a cache.
    assert [day["day"] for day in venue.items("/v1/coverage", to=WEDNESDAY)] == days[::-1]


@pytest.mark.parametrize(("first", "days"), [(TUESDAY, []), (WEDNESDAY, [WEDNESDAY])])
def test_a_report_of_only_midnight_closes_the_day_before_if_its_period_has_it(venue, first, days):
    expiry = m.event(venue.mic, 1, "EXPI", at=f"{WEDNESDAY}T00:00:00Z", left=0)
    venue.accept(spanning(venue.mic, first, WEDNESDAY, m.new("EXPIRIES", expiry)))
    assert covered(venue) == days
    depth = venue.read("/v1/order-book/depth", isin=m.ISIN, at=f"{WEDNESDAY}T12:00:00Z")
    assert ("No active report delivers" in (depth["note"] or "")) == (not days)


@pytest.mark.parametrize("header_day", ["2025-03-04", WEDNESDAY])
def test_a_mistyped_year_makes_no_day_missing(venue, header_day):
    venue.accept(
        spanning(venue.mic, WEDNESDAY, WEDNESDAY, m.new("R", on_day(venue.mic, 1, WEDNESDAY)))
    )
    mistyped = m.new("TYPO", on_day(venue.mic, 2, "2025-03-04"))
    venue.accept(spanning(venue.mic, header_day, header_day, mistyped))
    assert book_days(venue) == ["not_expected", "delivered"]


def test_a_cancelled_report_sets_no_expectation_and_search_says_that_it_is_cancelled(venue):
    def send(name, day):
        venue.accept(spanning(venue.mic, day, day, m.new(name, on_day(venue.mic, 1, day))))

    def is_cancelled():
        (hit,) = venue.read("/v1/search", kind="report", q="EARLY")["items"]
        return hit["cancelled"]

    send("R", WEDNESDAY), send("EARLY", "2026-02-03")
    assert (book_days(venue), is_cancelled()) == (["missing", "delivered"], False)
    venue.cancel(venue.mic, "EARLY").raise_for_status()
    assert (book_days(venue), is_cancelled()) == (["not_expected", "delivered"], True)
    send("EARLY", TUESDAY)
    assert (book_days(venue), is_cancelled()) == (["delivered", "delivered"], False)


def test_reports_that_share_a_block_each_deliver_only_their_own_days(venue):
    def report(name, *days):
        return m.new(name, *(on_day(venue.mic, next(numbers), day) for day in days))

    def counts():
        return {day["day"]: day["order_book_reports"] for day in venue.items("/v1/coverage")}

    numbers, old, between = iter(range(1, 100)), "2019-05-06", "2026-02-03"
    reports = report("A", old, between, WEDNESDAY), report("B", TUESDAY), report("C", old, TUESDAY)
    venue.accept(spanning(venue.mic, old, WEDNESDAY, *reports))
    venue.accept(spanning(venue.mic, TUESDAY, TUESDAY, report("D", old, TUESDAY, WEDNESDAY)))
    assert counts() == {old: 2, between: 1, TUESDAY: 3, WEDNESDAY: 1}
    venue.cancel(venue.mic, "A").raise_for_status()
    venue.accept(spanning(venue.mic, old, WEDNESDAY, report("A", "2021-01-06", TUESDAY)))
    assert counts() == {old: 1, "2021-01-06": 1, TUESDAY: 4}
    assert book_days(venue, m.DAY) == ["not_expected", "delivered", "missing"]


def test_a_report_delivers_the_day_of_a_block_that_holds_no_other_day(venue):
    days = ["2026-02-03"] * BLOCK_EVENTS + [TUESDAY]
    events = (on_day(venue.mic, number, day) for number, day in enumerate(days, 1))
    after = m.new("AFTER", on_day(venue.mic, len(days) + 1, m.DAY))
    venue.accept(spanning(venue.mic, days[0], TUESDAY, m.new("LONG", *events), after))
    counts = [(day["day"], day["order_book_reports"]) for day in venue.items("/v1/coverage")]
    assert counts == [(TUESDAY, 1), (m.DAY, 1), (days[0], 1)]
