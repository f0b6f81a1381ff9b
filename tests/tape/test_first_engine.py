"""Pins the behaviour of the code that the frozen first engine shares with the rest of the hub.

If one of these tests fails, tapes written by the first release may fail verification. Do not
change the expected value. Copy the old helper into `app/tape/first_engine`, and use it there.
"""

import ast
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import pytest

from app.iso20022 import definitions, values
from app.settings import AlertPolicy
from app.tape import first_engine
from app.tape.engine import formatting, inputs

# The first engine may import only these from the hub. All but `run`, which only executes SQL, and
# the type aliases `Feed`, `Input` and `Json` are pinned below.
SHARED = {
    "app.database.engine": {"run"},
    "app.iso20022.definitions": {"INSTRUMENT_STATUS", "QUOTES", "SYSTEM_STATUS"},
    "app.iso20022.values": {"DAY", "EXACT", "instant", "instant_text", "plain", "rounded"},
    "app.settings": {"AlertPolicy"},
    "app.tape.engine": {"inputs"},
    "app.tape.engine.formatting": {"in_utc"},
    "app.tape.engine.inputs": {
        *("Feed", "Input", "Json"),
        *("InstrumentStatus", "Output", "Quote", "SystemStatus", "Trade"),
    },
}
# 2026-01-05T09:00:00Z, in nanoseconds since 1970.
NINE_O_CLOCK = 1_767_603_600 * 10**9


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_first_engine_imports_only_what_is_pinned():
    paths = Path(first_engine.__file__).parent.glob("*.py")
    names = {name for path in paths for name in imported_names(path) if name.startswith("app.")}
    shared = {name for name in names if not name.startswith("app.tape.first_engine.")}
    assert shared == {f"{module}.{name}" for module in SHARED for name in SHARED[module]}


def test_constants_keep_their_values():
    assert values.DAY == 86_400_000_000_000
    assert (values.EXACT.prec, values.EXACT.rounding) == (120, ROUND_HALF_UP)
    assert definitions.INSTRUMENT_STATUS.identifier == "auth.120.001.01"
    assert definitions.SYSTEM_STATUS.identifier == "auth.121.001.01"
    assert definitions.QUOTES.identifier == "auth.122.001.01"


@pytest.mark.parametrize(
    ("number", "decimals", "expected"),
    [
        ("10.500", 13, "10.5"),
        ("1E+3", 17, "1000"),
        ("1E-13", 13, "0.0000000000001"),
        # A half is rounded away from zero, and not to the even digit.
        ("0.00000000000025", 13, "0.0000000000003"),
        ("-0.00000000000025", 13, "-0.0000000000003"),
        ("0.000000000000249", 13, "0.0000000000002"),
        ("-0.00000000000001", 13, "0"),
        ("0.000", 17, "0"),
        # The digits before the point count towards the 18, except for a lone zero.
        ("0.666666666666666666666", 17, "0.66666666666666667"),
        ("6.666666666666666666666", 17, "6.66666666666666667"),
        ("66.66666666666666666666", 17, "66.6666666666666667"),
        ("123456789012345678.5", 13, "123456789012345679"),
        ("99.99999999999999999999", 17, "100"),
    ],
)
def test_figures_are_rounded_and_written_as_before(number, decimals, expected):
    assert values.plain(values.rounded(Decimal(number), 18, decimals)) == expected


@pytest.mark.parametrize(
    ("text", "after_nine", "in_utc"),
    [
        ("2026-01-05T09:00:00Z", 0, "2026-01-05T09:00:00Z"),
        ("2026-01-05T09:00:00", 0, "2026-01-05T09:00:00Z"),
        ("2026-01-05T09:00:01.50", 1_500_000_000, "2026-01-05T09:00:01.50Z"),
        ("2026-01-05T10:00:00.120+01:00", 120_000_000, "2026-01-05T09:00:00.120Z"),
        ("2026-01-04T23:30:00-09:30", 0, "2026-01-05T09:00:00Z"),
        ("2026-01-05T09:00:00.0000000019Z", 1, "2026-01-05T09:00:00.0000000019Z"),
        ("2026-01-05T24:00:00Z", 15 * 3600 * 10**9, "2026-01-06T00:00:00Z"),
    ],
)
def test_times_are_read_as_before(text, after_nine, in_utc):
    assert values.instant(text) == NINE_O_CLOCK + after_nine
    assert formatting.in_utc(text) == in_utc


def test_the_clock_is_written_with_nine_decimal_places():
    assert values.instant_text(NINE_O_CLOCK) == "2026-01-05T09:00:00.000000000Z"
    assert values.instant_text(NINE_O_CLOCK - 1) == "2026-01-05T08:59:59.999999999Z"


def thresholds(policy):
    """Returns the price bands of shares and of bonds, and the size factors, by liquidity."""
    liquidities = (True, False, None)
    return (
        [policy.price_band(False, liquid) for liquid in liquidities],
        [policy.price_band(True, liquid) for liquid in liquidities],
        [policy.size_factor(liquid) for liquid in liquidities],
    )


def test_the_default_thresholds_stay_because_a_log_may_not_name_any():
    assert thresholds(AlertPolicy()) == ([10, 50, 30], [20, 20, 20], [50, 100, 100])


def test_logged_thresholds_keep_their_meaning():
    policy = AlertPolicy(
        liquid_price_band=1,
        illiquid_price_band=2,
        unknown_price_band=3,
        bond_price_band=4,
        liquid_size_factor=5,
        other_size_factor=6,
    )
    assert thresholds(policy) == ([1, 2, 3], [4, 4, 4], [5, 6, 6])


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (
            "Quote",
            "isin venue system phase side price size currency at update_time publication_time "
            "is_consolidated",
        ),
        ("InstrumentStatus", "isin venue system phase currency status at start_time"),
        ("SystemStatus", "venue system status at start_time"),
        ("Trade", "isin at digest flat record"),
        ("Report", "report_id"),
        ("Withdrawal", "report_id message_type"),
        ("Profile", "isin most_relevant_market type liquid"),
        ("Policy", "alerts"),
    ],
)
def test_a_logged_input_fills_the_same_fields(kind, fields):
    names = fields.split()
    item = inputs.restored([kind, *names])
    assert type(item) is getattr(inputs, kind)
    assert [getattr(item, name) for name in names] == names


def test_an_output_keeps_the_order_of_its_fields():
    names = ["sequence", "feed", "isin", "currency", "at", "flat", "record"]
    assert [getattr(inputs.Output(*names), name) for name in names] == names
