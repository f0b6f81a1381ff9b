"""Runs the indicators on simulated days, with no server, and prints what they found and missed."""

import argparse
from importlib import import_module

from tests.surveillance.simulation.days import INDICATOR_NAMES, public_days, simulate
from tests.surveillance.simulation.scoring import Score, recall
from tests.surveillance.simulation.shortcut import alerts_without_hub

_SEEDS_FOR_EACH_PUBLIC_ROUND = 40

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("first_seed", type=int, help="tune below 1000, and report from 1000")
parser.add_argument("count", type=int, help="the number of instrument-days")
parser.add_argument("indicators", nargs="*", help=f"any of {', '.join(INDICATOR_NAMES)}")
arguments = parser.parse_args()
names = arguments.indicators or INDICATOR_NAMES
if unknown := set(names) - set(INDICATOR_NAMES):
    parser.error(f"there is no indicator {unknown.pop()}")
if arguments.first_seed < 0 or arguments.count < 1:
    parser.error("the first seed is at least 0, and the count at least 1")

seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
days = [simulate(seed) for seed in seeds]
days += [day for seed in seeds[::_SEEDS_FOR_EACH_PUBLIC_ROUND] for day in public_days(seed)]
indicators = [import_module(f"app.surveillance.indicators.{name}").INDICATOR for name in names]
score = Score(days, alerts_without_hub(days, indicators))

print(f"{len(days)} instrument-days, {sum(day.events for day in days):,} events")
for name in names:
    false_alerts = sum(alert.indicator == name for alert in score.false_alerts)
    print(f"{name}: found {recall(score.of(name))}, with {false_alerts} false alerts")
    cases = [o for o in score.outcomes + score.public_outcomes if o.case.indicator == name]
    for variant in sorted({outcome.case.variant for outcome in cases}):
        print(f"    {variant}: {recall([o for o in cases if o.case.variant == variant])}")
rate = len(score.false_alerts) / len(days)
print(f"False alerts for each instrument-day: {rate:.3f} (the target for all six is 0.050)")
for outcome in score.outcomes + score.public_outcomes:
    if not outcome.is_found and outcome.case.indicator in names:
        print("MISSED", outcome)
for title, alerts in (("FALSE", score.false_alerts), ("APART", score.set_apart)):
    for alert in alerts:
        print(title, score.explain(alert))
