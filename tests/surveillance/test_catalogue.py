"""An operator can change a threshold, and is told at once if the change makes no sense."""

from datetime import date
from decimal import Decimal

import pytest
import typer

from app.cli.common import read_settings
from app.surveillance.indicators.catalogue import suspicions, values_in_force
from app.surveillance.market.day import MarketDay


def test_the_setting_changes_one_threshold_and_leaves_the_others(monkeypatch):
    monkeypatch.setenv("MIFIR_SURVEILLANCE_THRESHOLDS", '{"layering.size": 4.1}')
    values = values_in_force(read_settings().surveillance_thresholds)
    assert values == values_in_force({}) | {"layering.size": Decimal("4.1")}


def test_every_default_is_a_value_that_an_operator_may_set():
    assert values_in_force(values_in_force({})) == values_in_force({})


@pytest.mark.parametrize(
    ("setting", "explanation"),
    [
        ('{"layering.sise": 4}', "Did you mean layering.size?"),
        ('{"layering.size": 0}', "layering.size must be from"),
        ('{"layering.filled": 101}', "to 100 per cent, not 101"),
        ('{"layering.size": "large"}', "MIFIR_SURVEILLANCE_THRESHOLDS"),
        ("layering.size=4", "it must be JSON"),
    ],
)
def test_a_wrong_threshold_stops_the_command(monkeypatch, capsys, setting, explanation):
    monkeypatch.setenv("MIFIR_SURVEILLANCE_THRESHOLDS", setting)
    with pytest.raises(typer.Exit):
        read_settings()
    assert explanation in capsys.readouterr().err


def test_a_day_with_no_orders_and_no_trades_raises_nothing():
    market = MarketDay("DE0007164600", date(2026, 3, 2), [], [])
    assert list(suspicions(market, values_in_force({}))) == []
