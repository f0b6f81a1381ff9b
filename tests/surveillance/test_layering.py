"""Layering is found in its known forms, and honest conduct that resembles it is left alone.

The public cases have their published sizes and times. The rest of each book is made up.
"""

import pytest

from app.surveillance.indicators.layering import INDICATOR
from tests.surveillance.decoy_days import BUY, HOURS, OTHER, SELL, Day


def spoof(day, time=10_000, *, size=2000, side=BUY, rest=2, delay=0.5, **decoy):
    """Shows one decoy, has a real order filled on the other side, and returns when to withdraw."""
    real = day.enter(time, not side, 200)
    order = day.enter(time + 0.1, side, size, **decoy)
    day.fill(time + rest, real)
    return time + rest + delay, order


def only_suspicion(day):
    (suspicion,) = day.found_by(INDICATOR)
    assert suspicion.participant == "suspect"
    return suspicion


def test_hold_brothers_has_eleven_buys_that_are_large_only_together():
    day = Day(usual_size=300)
    real = day.enter(9000, SELL, 1000, 101.34)
    sizes = [200] * 7 + [300] * 4
    decoys = [day.enter(9000.01 + n * 0.017, BUY, size, 101.3) for n, size in enumerate(sizes)]
    day.fill(9000.2, real)
    day.cancel(9000.8, *decoys)
    (episode,) = only_suspicion(day).episodes
    assert episode.orders == [*(("decoy", order) for order in decoys), ("real", real)]
    assert episode.trades == day.trades[-1:]
    assert episode.summary == (
        "The participant showed 11 buy orders for a quantity of 2600, sold 1000, and withdrew the "
        "orders 0.6 seconds later."
    )


def test_coscia_and_its_mirror_image_are_two_episodes():
    day = Day(usual_size=10)
    for time, side in ((9000, BUY), (9000.31, SELL)):
        real = day.enter(time, side, 17)
        decoys = [day.enter(time + 0.05, not side, size) for size in (122, 85, 54)]
        day.fill(time + 0.2, real)
        day.cancel(time + 0.3, *decoys)
    assert [len(episode.trades) for episode in only_suspicion(day).episodes] == [1, 1]


def test_oystacher_cancels_first_and_then_takes_almost_as_much():
    day = Day(usual_size=50)
    day.cancel(9000.7, day.enter(9000, SELL, 730), day.enter(9000, SELL, 64))
    day.take(9000.705, BUY, 738)
    assert "withdrew the orders, and bought 738 0.005 seconds later" in only_suspicion(day).summary


@pytest.mark.parametrize("form", [{}, {"rest": 400, "delay": 30}, {"book": OTHER}, {"side": SELL}])
def test_one_episode_is_enough_whether_slow_or_across_venues(form):
    day = Day()
    day.cancel(*spoof(day, **form))
    assert len(only_suspicion(day).episodes) == 1


@pytest.mark.parametrize(
    ("change", "is_withdrawn"),
    [({"price": 95}, True), ({"size": 10}, True), ({"price": 101}, False), ({"size": 1900}, False)],
)
def test_an_amendment_withdraws_a_decoy_if_it_goes_away_or_far_down(change, is_withdrawn):
    day = Day()
    day.amend(*spoof(day), **change)
    assert len(day.found_by(INDICATOR)) == is_withdrawn


@pytest.mark.parametrize(("filled", "alerts"), [(400, 1), (1200, 0)])
def test_a_decoy_may_be_partly_filled_but_not_mostly(filled, alerts):
    day = Day()
    time, decoy = spoof(day)
    day.fill(time - 0.1, decoy, filled)
    day.cancel(time, decoy)
    assert len(day.found_by(INDICATOR)) == alerts


def test_the_suspects_own_orders_do_not_set_the_usual_size_on_a_thin_day():
    day = Day(background=4)
    for number in range(30):
        day.cancel(*spoof(day, 1000 + 100 * number))
    assert len(only_suspicion(day).episodes) == 30


def test_decoys_that_come_back_at_once_are_found_if_they_dwarf_the_real_orders():
    day = Day()
    for number in range(20):
        day.cancel(*spoof(day, 1000 + 2.6 * number))
    assert len(only_suspicion(day).episodes) == 20


def test_repetition_raises_the_score():
    day, scores = Day(), []
    for time in (1000, 2000, 3000):
        day.cancel(*spoof(day, time))
        scores.append(only_suspicion(day).score)
    assert 30 <= scores[0] < scores[1] < scores[2] <= 100


def test_a_changed_threshold_is_used():
    day = Day()
    day.cancel(*spoof(day))
    assert [len(day.found_by(INDICATOR, size=size)) for size in (20, 21)] == [1, 0]


@pytest.mark.parametrize("form", [{"is_hidden": True}, {"size": 250}, {"who": None}])
def test_a_hidden_or_small_order_or_one_of_nobody_is_no_decoy(form):
    day = Day()
    day.cancel(*spoof(day, **form))
    assert day.found_by(INDICATOR) == []


def test_an_order_that_the_venue_removes_is_no_decoy():
    day = Day()
    day.cancel(*spoof(day), by_venue=True)
    assert day.found_by(INDICATOR) == []


def test_a_large_order_withdrawn_with_no_opposite_trade_near_it_is_left_alone():
    day = Day()
    order = day.enter(9000, BUY, 5000)
    day.take(9001, BUY, 200)
    day.cancel(9002, order)
    day.take(9100, SELL, 200)
    assert day.found_by(INDICATOR) == []


@pytest.mark.parametrize(
    ("bid_size", "pause", "quotes"),
    [(2000, 5, 10), (5000, 0.01, 10), (5000, 5, 280), (20_000, 0.01, 280)],
    ids=["balanced", "skewed and quick", "skewed and slow all day", "lopsided all day"],
)
def test_a_market_maker_who_requotes_both_sides_after_a_fill_is_left_alone(bid_size, pause, quotes):
    day = Day()
    for time in range(0, 100 * quotes, 100):
        bid, offer = day.enter(time + pause, BUY, bid_size), day.enter(time + pause, SELL, 2000)
        day.fill(time + 99.99, offer, 100)
        day.cancel(time + 100, bid, offer)
    day.enter(100 * quotes + pause, BUY, bid_size)
    assert day.found_by(INDICATOR) == []


def busy_day():
    """The suspect cancels 400 orders, some of them large, and trades 400 times, all at random."""
    day = Day()
    for _ in range(400):
        time, side = day.random.uniform(0, HOURS), day.random.choice((BUY, SELL))
        order = day.enter(time, side, day.random.choice((100, 100, 200, 1000)))
        day.cancel(time + day.random.uniform(1, 60), order)
        day.take(day.random.uniform(0, HOURS), side, 100)
    return day


def test_the_coincidences_of_a_busy_participant_are_left_alone():
    day = busy_day()
    assert day.found_by(INDICATOR, chance=100, share=1)
    assert day.found_by(INDICATOR) == []


def test_a_busy_participant_cannot_hide_decoys_among_its_ordinary_orders():
    day = busy_day()
    for time in (5000, 15_000):
        day.cancel(*spoof(day, time, size=4000))
    assert len(only_suspicion(day).episodes) == 2
