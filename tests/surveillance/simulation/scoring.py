"""Compares alerts with what was planted.

A case is found if its indicator raised an alert on each of its participants, for that instrument
and day. An alert on an honest participant is false. An alert on a manipulator is set apart if it
comes from another indicator, or if the attempt failed: it is neither a hit nor a false alert.
"""

from datetime import date
from typing import NamedTuple

from tests.surveillance.simulation.days import SimulatedDay
from tests.surveillance.simulation.practices import Case
from tests.surveillance.simulation.public_cases import PUBLIC_CASES


class Alert(NamedTuple):
    indicator: str
    participant: str
    isin: str
    day: date
    summary: str

    @property
    def label(self):
        return self.indicator, self.participant, self.isin, self.day


class Outcome(NamedTuple):
    day: SimulatedDay
    case: Case
    is_found: bool

    def __str__(self):
        case = self.case
        who = " and ".join(trader.participant for trader in case.traders)
        episodes = "; ".join(case.episodes)
        return f"{case.indicator}, {case.variant}, {_describe(self.day)}, {who}: {episodes}"


class Score:
    def __init__(self, days, alerts):
        self._days = {(day.isin, day.date): day for day in days}
        raised, planted, manipulators = {alert.label for alert in alerts}, set(), set()
        # The public cases are kept apart, so that they do not count towards an indicator's recall.
        self.outcomes, self.public_outcomes = [], []
        for day in days:
            for case in day.cases:
                subjects = {(trader.participant, day.isin, day.date) for trader in case.traders}
                manipulators |= subjects
                if case.episodes:
                    labels = {(case.indicator, *subject) for subject in subjects}
                    planted |= labels
                    is_public = case.variant in PUBLIC_CASES
                    outcomes = self.public_outcomes if is_public else self.outcomes
                    outcomes.append(Outcome(day, case, labels <= raised))
        others = [alert for alert in alerts if alert.label not in planted]
        self.false_alerts = [alert for alert in others if alert.label[1:] not in manipulators]
        self.set_apart = [alert for alert in others if alert.label[1:] in manipulators]

    def of(self, indicator):
        return [outcome for outcome in self.outcomes if outcome.case.indicator == indicator]

    def explain(self, alert):
        day = self._days[alert.isin, alert.day]
        roles = day.roles | {
            trader.participant: f"{case.indicator}, {case.variant}"
            + ("" if case.episodes else ", failed")
            for case in day.cases
            for trader in case.traders
        }
        who = f"{alert.participant} ({roles.get(alert.participant, 'noise trader')})"
        return f"{alert.indicator}, {_describe(day)}, {who}: {alert.summary}"


def recall(outcomes):
    found = sum(outcome.is_found for outcome in outcomes)
    return f"{found} of {len(outcomes)}" + (f" ({found / len(outcomes):.0%})" if outcomes else "")


def _describe(day):
    market = day.market
    auctions = "no phases" if market.call_seconds is None else "auctions"
    return (
        f"seed {day.seed} ({market.liquidity.name}, venues {len(market.books)}, {auctions}, "
        f"lot {market.lot}, price {market.fair_price:.0f}, spread {2 * market.half_spread} cents)"
    )
