"""Holds the indicators to their targets on simulated markets, through a real hub.

This is the quick version of the benchmark part `detection`.
"""

import pytest

from app.surveillance.indicators.catalogue import INDICATORS
from tests.support.published import needs_shared
from tests.surveillance.simulation import through_hub
from tests.surveillance.simulation.days import (
    FIRST_REPORTING_SEED,
    INDICATOR_NAMES,
    public_days,
    simulate,
)
from tests.surveillance.simulation.public_cases import PUBLIC_CASES
from tests.surveillance.simulation.scoring import Score
from tests.surveillance.simulation.shortcut import alerts_without_hub

# These seeds hold twelve attempts at each practice.
SEEDS = range(FIRST_REPORTING_SEED, FIRST_REPORTING_SEED + 48)


@pytest.fixture(scope="module")
def days():
    return [*map(simulate, SEEDS), *public_days(FIRST_REPORTING_SEED)]


@pytest.fixture(scope="module")
def authority(hub, days):
    return through_hub.upload(hub, days)


@pytest.fixture(scope="module")
def alerts(authority, days):
    scan, alerts = through_hub.scan(authority)
    examined = scan["examined"]
    assert examined["instrument_days"] == len(days)
    assert examined["events"] == sum(day.events for day in days)
    return alerts


@pytest.fixture(scope="module")
def score(days, alerts):
    return Score(days, through_hub.for_scoring(alerts))


@pytest.mark.parametrize("indicator", INDICATOR_NAMES)
def test_nine_in_ten_planted_cases_are_found(score, indicator):
    outcomes = score.of(indicator)
    missed = [str(outcome) for outcome in outcomes if not outcome.is_found]
    assert len(outcomes) >= 6, "too few attempts took place"
    assert len(missed) * 10 <= len(outcomes), "\n".join(missed)


def test_there_is_at_most_one_false_alert_in_twenty_instrument_days(score, days):
    assert len(score.false_alerts) * 20 <= len(days), "\n".join(
        map(score.explain, score.false_alerts)
    )


def test_the_four_public_cases_are_found(score):
    found = {outcome.case.variant for outcome in score.public_outcomes if outcome.is_found}
    assert found == set(PUBLIC_CASES)


def test_a_second_scan_gives_the_same_alerts(authority, alerts):
    def without_scan(alerts):
        return [alert | {"scan": None} for alert in alerts]

    _, again = through_hub.scan(authority)
    assert without_scan(again) == without_scan(alerts)


def test_the_hub_finds_what_the_indicators_find_in_the_simulation_itself(days, alerts):
    expected = alerts_without_hub(days, INDICATORS.values())
    assert sorted(through_hub.for_scoring(alerts)) == sorted(expected)


@needs_shared
def test_the_real_aapl_flow_raises_at_most_three_alerts(hub):
    scan, alerts = through_hub.scan_real_flow(hub)
    assert scan["examined"]["events"] == 51_430
    assert len(alerts) <= 3, [alert["summary"] for alert in alerts]
