"""Looks for quote stuffing: Regulation 2016/522, Annex II, Section 1, point 4(e).

The law describes "entering large number of orders to trade and/or cancellations and/or updates to
orders to trade so as to create uncertainty for other participants, slowing down their process
and/or to camouflage their own strategy".

A *message* is a member's entry, amendment or cancellation of an order. A message is *fleeting* if
it follows, or is followed by, another for the same order within a short time. Only those make a
burst, so that entering a basket of orders, or cancelling all of them at the close, does not.

To learn what is usual, the day is cut into equal periods, and the median period is taken. A burst
falls into few periods, so it cannot set the norm.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from operator import attrgetter, itemgetter

import numpy as np
from numpy.typing import NDArray

from app.surveillance.indicators.declaration import (
    SECOND,
    Episode,
    Indicator,
    Measure,
    Suspicion,
    Threshold,
    Values,
    all_met,
    nanoseconds,
    rounded,
    suspicion_of,
)
from app.surveillance.market.day import MarketDay, Order

MESSAGES = Threshold(
    "messages",
    Decimal(50),
    "messages",
    "A burst has at least this many entries, amendments and cancellations by one participant.",
)
ORDER_LIFE = Threshold(
    "order_life",
    Decimal(10),
    "seconds",
    "Only orders that are amended or cancelled within this time count towards a burst.",
)
RATE = Threshold(
    "rate",
    Decimal(10),
    "times the usual rate",
    "The burst's rate of messages is at least this many times the usual rate of all "
    "participants together. To find that rate, the hub divides the instrument's day "
    "into 40 equal parts, and takes a typical part.",
)
OWN_PEAK = Threshold(
    "own_peak",
    Decimal(5),
    "times its usual peak",
    "The hub counts the participant's messages in the busiest second of each of those "
    "40 parts. The median of those counts is its usual peak. The burst's busiest second "
    "must have this many times that peak. The hub also makes this comparison for the "
    "busiest ten seconds, and the burst needs to pass only one of the two.",
)
SHARE = Threshold(
    "share",
    Decimal(60),
    "per cent",
    "The burst makes up at least this share of all the messages that were sent while it lasted. "
    "After news, all participants are busy, so none reaches this share.",
)
TRADES = Threshold(
    "trades",
    Decimal(4),
    "trades for 100 messages",
    "During the burst, the instrument has at most this many trades for every 100 messages.",
)
DURATION = Threshold(
    "duration",
    Decimal(600),
    "seconds",
    "A burst lasts at most this long. The hub treats longer activity as ordinary busy quoting.",
)

_MESSAGE_KINDS = frozenset({"NEWO", "REME", "CAME"})
_PERIODS = 40
_PEAK_WINDOWS = (SECOND, 10 * SECOND)
# However quiet the instrument is, a burst has at least this many messages a second.
_SLOWEST_BURST = 1.5

Numbers = NDArray[np.int64]


class _Traffic:
    """All the messages of the instrument's day."""

    def __init__(self, market: MarketDay) -> None:
        times = [
            step.time
            for order in market.orders
            for step in order.steps
            if step.kind in _MESSAGE_KINDS
        ]
        self.times: Numbers = np.sort(np.array(times, np.int64))
        self._period_length = max(SECOND, int(self.times[-1] - self.times[0]) // _PERIODS + 1)
        counts = np.bincount(self._periods_of(self.times), minlength=_PERIODS)
        # A period with no messages at all is probably outside the trading hours.
        self._is_open = counts > 0
        usual_count = int(np.quantile(counts[self._is_open], 0.5, method="lower"))
        self.usual_rate = usual_count * SECOND / self._period_length

    def _periods_of(self, times: Numbers) -> Numbers:
        periods: Numbers = (times - self.times[0]) // self._period_length
        return periods

    def count(self, start: int, end: int) -> int:
        return int(self.times.searchsorted(end, "right") - self.times.searchsorted(start))

    def against_usual_peak(self, times: Numbers, window: int) -> NDArray[np.float64]:
        """Tells how busy one participant is from each of its messages, against its usual peak."""
        counts = times.searchsorted(times + window) - np.arange(len(times))
        peaks = np.zeros(_PERIODS, np.int64)
        np.maximum.at(peaks, self._periods_of(times), counts)
        usual_peak = max(1.0, float(np.quantile(peaks[self._is_open], 0.5, method="lower")))
        return np.asarray(counts / usual_peak, np.float64)


def find(market: MarketDay, values: Values) -> Iterator[Suspicion]:
    busy = _fleeting_messages(market, values)
    if not busy:
        return
    traffic = _Traffic(market)
    for participant, messages in sorted(busy.items()):
        if episodes := list(_episodes(market, traffic, messages, values)):
            yield suspicion_of(participant, episodes, values, "bursts")


def _fleeting_messages(market: MarketDay, values: Values) -> dict[str, list[tuple[int, Order]]]:
    """Returns the times and orders of fleeting messages, for those who have enough for a burst."""
    life = nanoseconds(values[ORDER_LIFE])
    messages: dict[str, list[tuple[int, Order]]] = defaultdict(list)
    for order in market.orders:
        if order.participant is None:
            continue
        own, is_counted = messages[order.participant], False
        previous: int | None = None
        for step in order.steps:
            if step.kind not in _MESSAGE_KINDS:
                continue
            if previous is not None and step.time - previous <= life:
                if not is_counted:
                    own.append((previous, order))
                own.append((step.time, order))
                is_counted = True
            else:
                is_counted = False
            previous = step.time
    return {
        participant: sorted(own, key=itemgetter(0))
        for participant, own in messages.items()
        if len(own) >= values[MESSAGES]
    }


def _bursts(times: Numbers, rate: float, fewest: int) -> list[tuple[int, int]]:
    """Returns the first and last index of each run of messages that keeps up `rate` a second."""
    count = max(fewest, math.ceil(rate))
    if count > len(times):
        return []
    spans = times[count - 1 :] - times[: len(times) - count + 1]
    firsts = np.flatnonzero(spans <= count * SECOND / rate)
    if not len(firsts):
        return []
    # Windows of `count` messages that overlap are one burst.
    runs = np.split(firsts, np.flatnonzero(np.diff(firsts) >= count) + 1)
    return [_trimmed(times, int(run[0]), int(run[-1]) + count - 1, SECOND / rate) for run in runs]


def _trimmed(times: Numbers, first: int, last: int, usual_pause: float) -> tuple[int, int]:
    """Leaves out the ordinary messages that a window caught before and after a faster burst."""
    # This rises while messages come faster than the pause, so the burst is its largest rise.
    lead = np.arange(last + 1 - first) * usual_pause - (times[first : last + 1] - times[first])
    end = int(np.argmax(lead - np.minimum.accumulate(lead)))
    return first + int(np.argmin(lead[: end + 1])), first + end


def _episodes(
    market: MarketDay, traffic: _Traffic, messages: list[tuple[int, Order]], values: Values
) -> Iterator[Episode]:
    times = np.array([time for time, _ in messages], np.int64)
    least_rate = max(_SLOWEST_BURST, traffic.usual_rate * float(values[RATE]))
    bursts = _bursts(times, least_rate, math.ceil(values[MESSAGES]))
    if not bursts:
        return
    against_peak = np.max([traffic.against_usual_peak(times, each) for each in _PEAK_WINDOWS], 0)
    for first, last in bursts:
        start, end, count = int(times[first]), int(times[last]), last + 1 - first
        first_trade = bisect_left(market.trades, start, key=attrgetter("time"))
        trades = bisect_right(market.trades, end, key=attrgetter("time")) - first_trade
        seconds = (end - start) / SECOND
        rate = rounded(count / max(1, seconds) / traffic.usual_rate)
        peak = rounded(float(against_peak[first : last + 1].max()))
        share = rounded(100 * count / traffic.count(start, end))
        measures = [
            Measure("Messages", Decimal(count), "at least", MESSAGES),
            Measure("Rate of messages", rate, "at least", RATE),
            Measure("Peak of messages", peak, "at least", OWN_PEAK),
            Measure("Share of all messages", share, "at least", SHARE),
            Measure("Trades", rounded(100 * trades / count), "at most", TRADES),
            Measure("Duration", rounded(seconds), "at most", DURATION),
        ]
        if not all_met(measures, values):
            continue
        summary = (
            f"The participant entered, amended or cancelled orders {count} times in "
            f"{rounded(seconds):f} seconds, which is {rate:f} times this instrument's usual rate. "
            f"The number of trades in that time was {trades}."
        )
        orders = dict.fromkeys(order for _, order in messages[first : last + 1])
        yield Episode(
            start,
            end,
            summary,
            measures,
            [("burst", order) for order in orders],
            market.trades[first_trade : first_trade + trades],
        )


INDICATOR = Indicator(
    name="quote_stuffing",
    title="Quote stuffing",
    source="Regulation 2016/522, Annex II, Section 1, point 4(e)",
    looks_for=(
        "One participant sends a burst of messages, far faster than is usual for the instrument, "
        "and almost no trades result. A message here is the entry, amendment or cancellation of "
        "an order."
    ),
    ignores=(
        "The indicator ignores a participant who quotes busily all day, and a moment in which all "
        "participants are busy. It ignores entering many orders that then stay in the book, and "
        "cancelling many orders that have been in the book for some time."
    ),
    thresholds=(MESSAGES, ORDER_LIFE, RATE, OWN_PEAK, SHARE, TRADES, DURATION),
    find=find,
)
