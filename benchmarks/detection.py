"""Measures how much planted abuse a scan finds, and how many false alerts it raises.

The markets are simulated, and the labels come from the simulation. Its seeds here are not those on
which the thresholds were tuned.
"""

import sys

from benchmarks.measuring import row
from tests.support.published import SHARED
from tests.surveillance.simulation import through_hub
from tests.surveillance.simulation.days import (
    FIRST_REPORTING_SEED,
    INDICATOR_NAMES,
    public_days,
    simulate,
)
from tests.surveillance.simulation.public_cases import PUBLIC_CASES
from tests.surveillance.simulation.scoring import Score, recall

# Half of the days are clean. The others hold 100 attempts at each practice.
DETECTION_DAYS = 400
_BACKGROUNDS_FOR_EACH_PUBLIC_CASE = 3


def detection(hub, _folder, size=DETECTION_DAYS):
    seeds = range(FIRST_REPORTING_SEED, FIRST_REPORTING_SEED + size)
    days = [simulate(seed) for seed in seeds]
    days += [day for seed in seeds[:_BACKGROUNDS_FOR_EACH_PUBLIC_CASE] for day in public_days(seed)]
    scan, alerts = through_hub.scan(through_hub.upload(hub, days))
    score = Score(days, through_hub.for_scoring(alerts))

    examined, clean = scan["examined"], sum(not day.cases for day in days)
    figure = f"{examined['instrument_days']} ({clean} clean), {examined['events']:,} events"
    row("Simulated instrument-days", figure)
    for name in INDICATOR_NAMES:
        false_alerts = sum(alert.indicator == name for alert in score.false_alerts)
        figure = f"{recall(score.of(name))}; false alerts: {false_alerts}"
        row(f"Planted cases found, {name}", figure, "90%")
    for name in PUBLIC_CASES:
        outcomes = [outcome for outcome in score.public_outcomes if outcome.case.variant == name]
        row(f"Public case found on made-up backgrounds, {name}", recall(outcomes), "all")
    figure = f"{20 * len(score.false_alerts) / len(days):.2f} ({len(score.false_alerts)} in all)"
    row("False alerts in 20 instrument-days", figure, "1")
    row(
        "Alerts on a manipulator from another indicator, or on a failed attempt",
        len(score.set_apart),
    )
    if SHARED.is_dir():
        row("Alerts on the real AAPL flow", len(through_hub.scan_real_flow(hub)[1]), "3")

    # The details go to standard error, so that standard output is only the table.
    for outcome in score.outcomes + score.public_outcomes:
        if not outcome.is_found:
            print("MISSED", outcome, file=sys.stderr)
    for alert in score.false_alerts:
        print("FALSE", score.explain(alert), file=sys.stderr)
