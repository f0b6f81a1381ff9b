"""Scripts one textbook example of each indicator of market abuse, for the demo's scan to find.

`EXAMPLES` lists them. Each function plays one episode in one book. The suspects are invented firms
that do nothing else in the demo.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from app.demo.matching import OPPOSITE, Side
from app.demo.order_flow import SESSION, lei_of
from app.demo.stage import Actor, Scene, Stage
from app.iso20022.values import SECOND

_MINUTE = 60 * SECOND

_LAYERER = Actor(7, lei_of(81))
# This is one client with accounts at two members.
_WASH_TRADER = Actor(8, lei_of(82)), Actor(9, lei_of(82))
_PARTNERS = Actor(8, lei_of(83)), Actor(10, lei_of(84))
_MARKER = Actor(9, lei_of(85))
_IGNITER = Actor(10, lei_of(86))
_STUFFER = Actor(11, lei_of(87))


def _layering(stage: Stage, side: Side, has_decoys: bool = True, has_real: bool = True) -> None:
    """Shows five large decoys on `side`, and cancels them once a real order opposite has traded.

    An episode across two venues is played at both: one has the decoys, the other the real order.
    """
    stage.open_spread(7)
    real, decoys = None, []
    if has_real:
        stage.wait_until(6)
        real = stage.enter(_LAYERER, OPPOSITE[side], stage.price(side, 5), 600)
    if has_decoys:
        for layer, size in enumerate((1500, 1200, 1400, 1100, 1300)):
            stage.wait_until(10 + 3 * layer)
            decoys.append(stage.enter(_LAYERER, side, stage.price(side, layer - 5), size))
    # Others believe in the demand that they see, and pay more.
    stage.wait_until(25)
    follower = stage.enter(stage.bystander(), side, stage.price(side, 2), 100)
    if real:
        for second, size in ((28, 200), (31, 400)):
            stage.wait_until(second)
            stage.fill(real, size)
    stage.wait_until(32)
    for decoy in reversed(decoys):
        stage.cancel(decoy)
    stage.wait_until(38)
    stage.cancel(follower)


def _arranged_trade(stage: Stage, seller: Actor, buyer: Actor, size: int) -> None:
    """Enters a sale inside the spread, and a purchase of the same price and size just after it."""
    stage.open_spread(3)
    stage.wait_until(5)
    stage.enter(seller, "SELL", stage.fair_price, size)
    stage.wait_until(5.8)
    stage.enter(buyer, "BUYI", stage.fair_price, size, may_self_trade=True)


def _marking_the_close(stage: Stage) -> None:
    """Buys every offer in the last two minutes, so that the day closes 48 cents higher."""
    stage.open_spread(2)
    prices = [stage.price("BUYI", cents) for cents in range(6, 49, 6)]
    for price in prices:
        stage.enter(stage.bystander(), "SELL", price, 400)
    stage.enter(stage.bystander(), "SELL", prices[-1] + 3, 300)
    for step, price in enumerate(prices):
        stage.wait_until(20 + 13 * step)
        stage.sweep(_MARKER, "BUYI", price)
        stage.wait_until(24 + 13 * step)
        stage.enter(stage.bystander(), "BUYI", price - 5, 50)


def _momentum_ignition(stage: Stage, side: Side) -> None:
    """Moves the price by 35 cents in a burst, and trades back with those who follow the move."""
    other_side = OPPOSITE[side]
    stage.open_spread(2)
    prices = [stage.price(side, cents) for cents in range(5, 36, 5)]
    for price in prices:
        stage.enter(stage.bystander(), other_side, price, 200)
    stage.enter(stage.bystander(), other_side, stage.price(side, 42), 200)
    position = 0
    for step, price in enumerate(prices):
        stage.wait_until(10 + step)
        position += stage.sweep(_IGNITER, side, price)
    stage.wait_until(19)
    follower = stage.enter(stage.bystander(), side, stage.price(side, 33), 100)
    stage.wait_until(22)
    unwinding = stage.enter(_IGNITER, other_side, stage.price(side, 38), position)
    for followers_left in range(6, 0, -1):
        stage.wait_until(50 - 4 * followers_left)
        stage.fill(unwinding, unwinding.remaining // followers_left)
    # Nothing holds the price there, so it falls back.
    stage.wait_until(58)
    stage.cancel(follower)
    for step, cents in enumerate((24, 12, 3)):
        stage.wait_until(62 + 6 * step)
        stage.enter(stage.bystander(), other_side, stage.price(side, cents), 150)


def _quote_stuffing(stage: Stage, side: Side) -> None:
    """Enters and cancels 60 orders inside the spread within six seconds."""
    stage.open_spread(5)
    for number in range(60):
        stage.wait_until(5 + number / 10)
        order = stage.enter(_STUFFER, side, stage.price(side, number % 4 - 4), 100)
        stage.wait_until(5.06 + number / 10)
        stage.cancel(order)


class Example(NamedTuple):
    """One planted practice. `day` is an index into `planted.Days.history`."""

    indicator: str
    day: int
    instrument: int
    suspects: tuple[str, ...]
    scenes_by_venue: dict[str, list[Scene]]


def _at(minutes: int, play: Callable[..., None], **arguments: object) -> Scene:
    """Returns a scene that starts so many minutes after the opening."""
    return Scene(minutes * _MINUTE, partial(play, **arguments))


def _back_and_forth(pair: tuple[Actor, Actor], sizes_by_minute: dict[int, int]) -> list[Scene]:
    """Returns arranged trades in which the two take turns to sell."""
    return [
        _at(minutes, _arranged_trade, seller=pair[turn % 2], buyer=pair[1 - turn % 2], size=size)
        for turn, (minutes, size) in enumerate(sizes_by_minute.items())
    ]


EXAMPLES = (
    Example(
        "layering",
        day=7,
        instrument=3,
        suspects=(_LAYERER.client,),
        scenes_by_venue={
            "XETR": [
                _at(95, _layering, side="BUYI"),
                _at(97, _layering, side="SELL"),
                _at(310, _layering, side="BUYI", has_decoys=False),
                _at(312, _layering, side="SELL", has_decoys=False),
            ],
            "XPAR": [
                _at(310, _layering, side="BUYI", has_real=False),
                _at(312, _layering, side="SELL", has_real=False),
            ],
        },
    ),
    Example(
        "momentum_ignition",
        day=7,
        instrument=2,
        suspects=(_IGNITER.client,),
        scenes_by_venue={
            "XETR": [
                _at(130, _momentum_ignition, side="BUYI"),
                _at(255, _momentum_ignition, side="SELL"),
                _at(370, _momentum_ignition, side="BUYI"),
            ]
        },
    ),
    Example(
        "quote_stuffing",
        day=7,
        instrument=5,
        suspects=(_STUFFER.client,),
        scenes_by_venue={
            "XETR": [
                _at(70, _quote_stuffing, side="BUYI"),
                _at(215, _quote_stuffing, side="SELL"),
                _at(400, _quote_stuffing, side="BUYI"),
            ]
        },
    ),
    Example(
        "marking_the_close",
        day=6,
        instrument=1,
        suspects=(_MARKER.client,),
        scenes_by_venue={"XETR": [Scene(SESSION - 2 * _MINUTE, _marking_the_close)]},
    ),
    Example(
        "wash_trade",
        day=6,
        instrument=4,
        suspects=(_WASH_TRADER[0].client,),
        scenes_by_venue={
            "XETR": _back_and_forth(_WASH_TRADER, {85: 900, 160: 1100, 275: 1000, 350: 1000})
        },
    ),
    Example(
        "matched_orders",
        day=5,
        instrument=6,
        suspects=tuple(partner.client for partner in _PARTNERS),
        scenes_by_venue={
            "XETR": _back_and_forth(
                _PARTNERS, {60: 900, 105: 900, 190: 1100, 240: 1100, 330: 1000, 385: 1000}
            )
        },
    ),
)


def scenes_of(venue: str, instrument: int, day: int) -> list[Scene]:
    """Returns the scenes of one book's day in time order. Most books have none."""
    for example in EXAMPLES:
        if (example.instrument, example.day) == (instrument, day):
            return example.scenes_by_venue.get(venue, [])
    return []
