from datetime import UTC, datetime

import pytest

from tests.support import messages as m
from tests.support.requests import on_day, spanning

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
