"""Decides what each seed's day holds. An even seed is clean, and an odd one has three practices."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from random import Random

from stdnum import isin

from tests.surveillance.simulation.background import start_background
from tests.surveillance.simulation.look_alikes import LOOK_ALIKES
from tests.surveillance.simulation.market import BUSY, HOURLY, MEDIUM, SECOND, THIN, Market
from tests.surveillance.simulation.practices import VARIANTS, Case, matched_orders
from tests.surveillance.simulation.public_cases import PUBLIC_CASES

FIRST_REPORTING_SEED = 1000
DATES = [date(2026, 3, 2) + timedelta(days) for days in range(3)]
INDICATOR_NAMES = [practice.__name__ for practice in VARIANTS]
_NEED_AN_AUCTION = {"auction orders withdrawn", "in the auction"}


@dataclass
class SimulatedDay:
    seed: int
    isin: str
    date: date
    market: Market
    # These are all the attempts at abuse. One that has no episodes did not take place.
    cases: list[Case]
    # This names the part that a participant plays, unless it is a noise trader.
    roles: dict[str, str]

    @property
    def midnight(self):
        return int(datetime(*self.date.timetuple()[:3], tzinfo=UTC).timestamp()) * SECOND

    @property
    def events(self):
        return sum(len(book.events) for book in self.market.books)


def simulate(seed):
    random, plan = Random(seed), _plan(seed)
    variants = {variant for _, variant in plan}
    has_auctions = random.random() < 0.5 or variants & _NEED_AN_AUCTION
    market = Market(
        random,
        random.choices((HOURLY, THIN, MEDIUM, BUSY), (3, 4, 2, 1))[0],
        venues=random.choice((2, 3) if "across venues" in variants else (1, 1, 2, 3)),
        price=random.randint(1_500, 15_000),
        lot=random.choice((10, 50, 100, 100, 500, 2_000)),
        call_seconds=random.choice((120, 300)) + random.uniform(0, 30) if has_auctions else None,
    )
    start_background(market)
    roles, cases = {}, []
    for conduct, share in LOOK_ALIKES.items():
        if random.random() < share:
            trader = market.new_trader()
            roles[trader.participant] = conduct.__name__.replace("_", " ")
            market.start(conduct(market, trader))
    for practice, variant in plan:
        new_trader = market.new_client if variant == "two members" else market.new_trader
        traders = [new_trader() for _ in range(2 if practice is matched_orders else 1)]
        cases.append(Case(practice.__name__, variant, traders))
        market.start(practice(market, cases[-1]))
        if random.random() < 0.5:
            # These manipulators also trade honestly during the day.
            market.crowd += traders
    return _finish(seed, 0, market, cases, roles)


def _plan(seed):
    """Returns practices with their variants. Each practice comes once in every four seeds."""
    if seed % 2 == 0:
        return []
    round_number, half = divmod(seed // 2, 2)
    practices = Random(f"round {round_number}").sample(list(VARIANTS), len(VARIANTS))
    return [
        (practice, VARIANTS[practice][round_number % len(VARIANTS[practice])])
        for practice in practices[half::2]
    ]


def public_days(seed):
    """Returns a day for each of the four public cases, on a background that the seed makes up."""
    days = []
    for number, (name, facts) in enumerate(PUBLIC_CASES.items(), 1):
        market = Market(
            Random(f"{name} {seed}"),
            MEDIUM,
            venues=facts.venues,
            price=facts.price,
            lot=facts.lot,
            call_seconds=facts.call_seconds,
            half_spread=facts.half_spread,
        )
        start_background(market, is_anchored=True)
        case = Case(facts.indicator, name, [market.new_trader()])
        market.start(facts.conduct(market, case))
        days.append(_finish(seed, number, market, [case], {}))
    return days


def _finish(seed, number, market, cases, roles):
    market.run()
    roles = {maker.trader.participant: "market maker" for maker in market.makers} | roles
    code = f"DE{number}{seed:08}"
    day = DATES[seed % len(DATES)]
    return SimulatedDay(seed, code + isin.calc_check_digit(code), day, market, cases, roles)
