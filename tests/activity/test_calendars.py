"""Trading days, held to the closing days that the package `exchange_calendars` gives."""

from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path

import pytest

from app.activity.calendars import TradingCalendar
from app.reference.data import packaged

RECORDED = defaultdict(set)
for line in Path(__file__).with_name("closing_days.txt").read_text().splitlines():
    if not line.startswith("#"):
        mic, year, *days = line.split()
        RECORDED[mic].update(f"{year}-{day}" for day in days)

EVERY_DAY = (date(2018, 1, 1) + timedelta(number) for number in range(3652))
WEEKDAYS = [day for day in EVERY_DAY if day.weekday() < 5]
CHRISTMAS = "2018-12-25 2019-12-25 2020-12-25 2024-12-25 2025-12-25 2026-12-25"
# These are holidays by law or in the `holidays` library, and the package has them as open.
ALSO_CLOSED = {
    "ASEX": "2021-05-04 2022-05-02 2024-05-07 2027-05-04 2027-12-31",
    "XBSE": "2025-01-06 2025-01-07 2026-01-06 2026-01-07 2027-01-06 2027-01-07",
    "XDUB": "2018-05-01",
    "XLIT": CHRISTMAS,
    "XRIS": f"{CHRISTMAS} 2018-04-30 2018-07-09 2018-09-24 2020-06-22 2021-05-03 2021-06-25 "
    "2021-11-19 2023-05-29 2026-01-02 2026-06-22",
    "XTAL": CHRISTMAS,
}
# All Souls' Day became a holiday in Lithuania in 2020. Latvia's holiday was on 9 July, not 9 May.
NOT_CLOSED = {"XLIT": "2018-11-02", "XRIS": "2018-05-09"}


def calendar(mic):
    return TradingCalendar(mic, packaged(), {})


@pytest.mark.parametrize("mic", RECORDED)
def test_an_exchange_is_closed_on_its_holidays_and_on_no_other_weekday(mic):
    own = calendar(mic)
    expected = RECORDED[mic] | set(ALSO_CLOSED.get(mic, "").split())
    expected -= set(NOT_CLOSED.get(mic, "").split())
    assert {str(day) for day in WEEKDAYS if not own.is_open(day)} == expected
    assert own.guess(WEEKDAYS[0]) is None


def test_every_german_venue_is_closed_on_christmas_eve_and_new_years_eve():
    calendars = map(calendar, packaged().markets_in("DE"))
    assert not any(each.is_open(date(2025, 12, day)) for each in calendars for day in (24, 31))


@pytest.mark.parametrize(
    ("mic", "year", "assumed"),
    [
        ("TGAT", 2026, "the holidays of XETR"),
        ("IEXG", 2026, "the holidays of XNYS"),
        ("XBUL", 2026, "the public holidays of BG"),
        ("XOFF", 2026, "TARGET"),
        ("XSTO", 2015, "the rules of other years"),
    ],
)
def test_a_calendar_that_is_a_guess_says_what_it_assumes(mic, year, assumed):
    assert assumed in calendar(mic).guess(date(year, 1, 1))
    assert not calendar(mic).is_open(date(year, 12, 25))


def test_every_country_has_a_calendar_in_the_first_and_last_years_allowed():
    for mic in {market.country: market.mic for market in packaged().markets.values()}.values():
        for year in (1900, 2026, 2199):
            assert any(calendar(mic).is_open(date(year, 3, day)) for day in range(1, 29))
