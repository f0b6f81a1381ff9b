"""A burst of fleeting orders is found, and honest busy trading is left alone."""

import pytest

from app.surveillance.indicators.quote_stuffing import INDICATOR
from tests.surveillance.decoy_days import BUY, HOURS, Day


def burst(day, time=10_000, orders=100, seconds=2, who="suspect"):
    pause = seconds / orders
    for number in range(orders):
        start = time + number * pause
        day.cancel(start + pause / 2, day.enter(start, BUY, 100, who=who))


@pytest.mark.parametrize(("background", "seconds"), [(200, 0.1), (200, 60), (3, 2)])
def test_a_burst_is_found_with_its_own_orders_and_no_others(background, seconds):
    day = Day(background=background)
    day.cancel(9991, day.enter(9990, BUY, 100))
    burst(day, seconds=seconds)
    (suspicion,) = day.found_by(INDICATOR)
    (episode,) = suspicion.episodes
    assert [order for _, order in episode.orders] == day.orders[-100:]
    assert "200 times" in suspicion.summary


def test_a_burst_of_amendments_to_one_order_is_found():
    day = Day()
    order = day.enter(9000, BUY, 100)
    for number in range(80):
        day.amend(10_000 + number / 100, order, price=99 + number % 2)
    (suspicion,) = day.found_by(INDICATOR)
    assert suspicion.episodes[0].orders == [("burst", order)]


def test_each_burst_is_an_episode_and_raises_the_score():
    day = Day()
    burst(day)
    (once,) = day.found_by(INDICATOR)
    burst(day, 20_000)
    (twice,) = day.found_by(INDICATOR)
    assert (len(twice.episodes), twice.score > once.score) == (2, True)


def test_quoting_in_bursts_all_day_is_left_alone_until_one_is_far_larger():
    day = Day()
    for time in range(0, HOURS, 600):
        burst(day, time, orders=30, seconds=0.5)
    assert day.found_by(INDICATOR) == []
    burst(day, orders=400)
    assert [len(found.episodes) for found in day.found_by(INDICATOR)] == [1]


def test_a_moment_in_which_everybody_is_busy_is_left_alone():
    day = Day()
    for who in ("one", "two", "three"):
        burst(day, who=who)
    assert day.found_by(INDICATOR) == []


def test_a_burst_with_many_trades_is_left_alone():
    day = Day()
    burst(day)
    for number in range(20):
        day.take(10_000 + number / 10, BUY, 100)
    assert day.found_by(INDICATOR) == []


def test_many_orders_that_rest_and_are_cancelled_together_are_left_alone():
    day = Day()
    day.cancel(20_000, *(day.enter(10_000, BUY, 100) for _ in range(200)))
    assert day.found_by(INDICATOR) == []


def test_a_burst_that_names_nobody_is_left_alone():
    day = Day()
    burst(day, who=None)
    assert day.found_by(INDICATOR) == []
