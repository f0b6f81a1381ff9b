"""Depth and the timeline work by column, and top of book by event. They must agree."""

import itertools
import random
from collections import defaultdict

import pytest

from app.iso20022.values import DAY, SECOND, instant, instant_text
from app.orderbook.replay import resting_intervals
from app.orderbook.replay.event_source import EventSource
from app.orderbook.replay.order import BookFilter
from app.orderbook.replay.timeline import timeline
from tests.support import messages as m
from tests.support.selections import selection_of
from tests.support.timelines import assert_timeline_is_top_of_book

BOOK = "/v1/order-book"
KINDS = (
    ["NEWO"] * 5 + ["PARF"] * 4 + ["REME"] * 3 + ["CAME", "FILL", "TRIG", "CHME", "RFQS", "REMO"]
)
DAYS = ("2026-02-24", "2026-02-25", "2026-02-26", m.DAY)


def random_event(chance, mic, number, at):
    def maybe(share, value):
        return value if chance.random() < share else None

    kind = chance.choice(KINDS)
    return m.event(
        mic,
        number + (maybe(0.2, chance.randrange(20)) or 0),
        kind,
        at=at,
        order=f"O{chance.randrange(12)}",
        side=maybe(0.9, chance.choice(["BUYI", "SELL"])),
        price=maybe(0.8, f"10.{chance.randrange(3)}"),
        DtOfRct=maybe(0.8, chance.choice([DAYS[0], at[:10]])),
        OrdrBookId=chance.choice(["MAIN", "MAIN", "OTHER"]),
        VldtyPrd=maybe(0.5, {"VldtyPrdCd": chance.choice(["GTCV", "DAVY"])}),
        OrdrVldtySts=maybe(0.2, chance.choice(["ACTI", "INAC"])),
        OrdrSts=maybe(0.1, ["ROUT"]) or maybe(0.3, ["FIRM"]),
        InitlQty=m.units(30),
        RmngQty=maybe(0.5, m.units(chance.choice([0, 10, 20, 30, 30]))),
        DispdQty=maybe(0.3, m.units(chance.choice([0, 5]))),
        TxData=m.fill(10, "10", f"T{number}") if kind in ("PARF", "FILL") else None,
    )


def assert_depth_starts_with(venue, top):
    depth = venue.read(f"{BOOK}/depth", isin=m.ISIN, at=top["at"], levels=1)
    for side, name in (("bids", "bid"), ("offers", "offer")):
        expected = [(top[name], top[f"{name}_quantity"])] if top[name] else []
        assert [(level["price"], level["quantity"]) for level in depth[side]] == expected, top


@pytest.mark.parametrize("seed", range(3))
def test_the_best_level_of_depth_is_the_top_of_book(venue, seed):
    chance = random.Random(seed)
    times = [f"{day}T09:{minute:02}:00Z" for day in DAYS for minute in range(50)]
    events = [random_event(chance, venue.mic, n, at) for n, at in enumerate(times, 1)]
    chance.shuffle(events)
    period = {"FrToDt": {"FrDt": DAYS[0], "ToDt": DAYS[-1]}}
    venue.accept(m.xml(m.book(venue.mic, m.new("R", *events), period=period)))
    changes = venue.items(f"{BOOK}/top-of-book", isin=m.ISIN, **{"from": DAYS[0], "to": DAYS[-1]})
    assert len(changes) > 20
    for n in range(0, len(changes), 7):
        later = {"from": changes[n]["at"], "to": DAYS[-1]}
        assert venue.items(f"{BOOK}/top-of-book", isin=m.ISIN, **later)[-5:] == changes[n:][-5:]
    for top in changes[::2]:
        assert_depth_starts_with(venue, top)


def untangled(chance, mic, number, at):
    """An event of an order that is followed by column, with all that can still vary."""
    event = random_event(chance, mic, number, at)
    named, instruction = event["OrdrIdData"], event["OrdrData"]["InstrData"]
    named["SeqNb"], named["OrdrId"] = str(number), f"PLAIN-{named['OrdrId']}"
    named.pop("DtOfRct", None)
    instruction.pop("OrdrSts", None)
    if named["EvtTp"]["Cd"] == "PARF" and "RmngQty" not in instruction:
        named["EvtTp"]["Cd"] = "REME"
    if chance.random() < 0.2:
        kind = named.pop("EvtTp")
        named.pop("VldtyPrd", None)
        named["VldtyPrd"] = {"VldtyPrdCd": chance.choice(["GTTV", "GATV", "GASV"])}
        named |= {"VldtyDtTm": f"{at[:14]}{chance.randrange(60):02}:30Z", "EvtTp": kind}
    return event


@pytest.mark.parametrize("seed", range(6))
def test_the_timeline_is_the_top_of_book(venue, seed):
    chance = random.Random(seed)
    times = [f"{day}T09:{n // 2:02}:00Z" for day in DAYS for n in range(100)]
    makers = [untangled] * 3 + [random_event] * (seed % 2)
    events = [chance.choice(makers)(chance, venue.mic, n, at) for n, at in enumerate(times, 1)]
    period = {"FrToDt": {"FrDt": DAYS[0], "ToDt": DAYS[-1]}}
    venue.accept(m.as_json(m.book(venue.mic, m.new("R", *events), period=period)))
    asked = {"isin": m.ISIN, "currency": "EUR"}
    changes = venue.items(f"{BOOK}/top-of-book", **asked, **{"from": DAYS[0], "to": DAYS[-1]})
    for day in DAYS:
        whole = assert_timeline_is_top_of_book(venue, changes, day, **asked)
        assert (whole["complete"], whole["events"]) == (True, 100)
        moved = {change["at"] for change in changes if change["at"].startswith(day)}
        assert moved <= {point["at"] for point in whole["prices"]}
        late = f"{day}T09:10:10Z"
        thinned = assert_timeline_is_top_of_book(venue, changes, late, **asked, points=17)
        assert (thinned["complete"], len(thinned["prices"]) <= 17) == (False, True)


@pytest.mark.parametrize("seed", range(2))
def test_the_heat_map_is_the_mean_of_the_depth(venue, seed):
    chance = random.Random(seed)
    times = [f"{day}T09:{n // 3:02}:00Z" for day in DAYS[-2:] for n in range(60)]
    makers = [untangled] * 2 + [random_event]
    events = [chance.choice(makers)(chance, venue.mic, n, at) for n, at in enumerate(times, 1)]
    period = {"FrToDt": {"FrDt": DAYS[-2], "ToDt": DAYS[-1]}}
    venue.accept(m.as_json(m.book(venue.mic, m.new("R", *events), period=period)))
    asked = {"isin": m.ISIN, "currency": "EUR"}
    # The book changes only at whole and half minutes, and a column is a minute and a half.
    start, half_minute = instant(f"{m.DAY}T09:02:00Z"), 30 * SECOND
    period = {"from": instant_text(start), "to": instant_text(start + 30 * half_minute - 1)}
    expected = defaultdict(float)
    for step in range(30):
        at = instant_text(start + step * half_minute + SECOND)
        depth = venue.read(f"{BOOK}/depth", **asked, at=at)
        for side in ("bids", "offers"):
            for level in depth[side]:
                expected[side, level["price"], step // 3] += float(level["quantity"]) / 3
    grid = venue.read(f"{BOOK}/heat-map", **asked, **period, points=10)
    assert [instant(edge) for edge in grid["times"]] == [
        start + 3 * column * half_minute for column in range(11)
    ]
    assert len(cells_of(grid)) > 20
    shown = {cell: mean for cell, mean in expected.items() if mean}
    assert cells_of(grid) == pytest.approx(shown, rel=1e-5)


def cells_of(grid):
    return {
        (side, price, column): mean
        for side in ("bids", "offers")
        for price, row in zip(grid["prices"], grid[side], strict=True)
        for column, mean in enumerate(row)
        if mean
    }


def test_a_heat_map_of_many_prices_leaves_out_the_far_ones_and_joins_the_others(venue):
    at = f"{m.DAY}T09:00:00Z"
    bids = [
        m.event(venue.mic, n, at=at, order=f"O{n}", side="BUYI", price=f"10.{n:02}")
        for n in range(1, 41)
    ]
    venue.accept(m.as_json(m.book(venue.mic, m.new("R", *bids))))
    asked = {"isin": m.ISIN, "from": at, "points": 10}
    whole = venue.read(f"{BOOK}/heat-map", **asked)
    assert (len(whole["prices"]), whole["price_step"], whole["note"]) == (40, None, None)
    size = whole["bids"][0][0]
    joined = venue.read(f"{BOOK}/heat-map", **asked, levels=10)
    assert (joined["prices"], joined["price_step"]) == (
        ["10.2", "10.25", "10.3", "10.35", "10.4"],
        "0.05",
    )
    assert [row[0] for row in joined["bids"]] == [5 * size] * 4 + [size]
    assert "below 10.2 or above 10.4 are left out" in joined["note"]
    undelivered = venue.read(f"{BOOK}/heat-map", isin=m.ISIN, **{"from": DAYS[0]})
    assert (undelivered["prices"], "No active report" in undelivered["note"]) == ([], True)
    refused = venue.get(f"{BOOK}/heat-map", params=asked | {"from": DAYS[0], "to": m.DAY})
    assert "same UTC day" in refused.text


def local_day_events(chance, mic):
    """Returns a week of orders from a venue whose numbers restart at 23:00 UTC.

    It has rejections on entry, stops, day orders that live on, and a clock that steps back.
    """
    days, events, number = (*DAYS[:3], "2026-02-27", m.DAY), [], 500
    for day, hour in itertools.product(days, (22, 23)):
        number = 0 if hour == 23 else number + 500
        for minute in range(0, 60, 5):
            at, order = f"{day}T{hour}:{minute:02}:30", chance.randrange(14)
            kind = chance.choice(["NEWO", "NEWO", "REME", "CHMO", "PARF", "REMO", "CAME"])
            tags = {
                "order": f"O{order}",
                "side": ("BUYI", "SELL")[order % 2],
                "price": f"10.{chance.randrange(9)}",
                "DtOfRct": None,
                "VldtyPrd": {"VldtyPrdCd": chance.choice(["DAVY", "DAVY", "GATV", "IOCV"])},
                "VldtyDtTm": chance.choice([None, None, f"{chance.choice(days)}T23:20:00Z"]),
                "OrdrVldtySts": chance.choice(["ACTI", "ACTI", "ACTI", "INAC"]),
                "OrdrClssfctn": {"OrdrTpClssfctn": "STOP" if order < 4 else "LMTO"},
            }
            if kind == "PARF":
                tags |= {"price": None, "VldtyPrd": None, "VldtyDtTm": None, "left": 40}
            steps = [(kind, "5")]
            steps += chance.choice([[], [], [("REMO", "5")], [("REME", "4")]])
            for kind, tenths in steps:
                number += 1
                events.append(m.event(mic, number, kind, at=f"{at}.{tenths}Z", **tags))
    return events


@pytest.mark.parametrize("seed", range(3))
def test_the_three_replays_agree_on_restarts_rejections_stops_and_validity(venue, seed):
    events = local_day_events(random.Random(seed), venue.mic)
    period = {"FrToDt": {"FrDt": DAYS[0], "ToDt": DAYS[-1]}}
    venue.accept(m.as_json(m.book(venue.mic, m.new("R", *events), period=period)))
    asked = {"isin": m.ISIN, "to": DAYS[-1]}
    changes = venue.items(f"{BOOK}/top-of-book", **asked, **{"from": DAYS[0]})
    assert len(changes) > 20
    for top in changes[::2]:
        assert_depth_starts_with(venue, top)
    for day in DAYS[2:]:
        later = venue.items(f"{BOOK}/top-of-book", **asked, **{"from": day})
        expected = [top for top in changes if top["at"][:13] > f"{day}T00"]
        assert [top for top in later if top["at"][:13] > f"{day}T00"] == expected
        assert_timeline_is_top_of_book(venue, changes, day, isin=m.ISIN)


@pytest.mark.parametrize("events_at_once", [1, 7])
def test_a_day_that_is_replayed_in_portions_has_the_same_chart(
    hub, venue, monkeypatch, events_at_once
):
    chance = random.Random(events_at_once)
    times = [f"{day}T09:{minute:02}:00Z" for day in DAYS for minute in range(50)]
    events = [random_event(chance, venue.mic, n, at) for n, at in enumerate(times, 1)]
    events += [
        m.event(
            venue.mic, 300 + n, kind, at=f"{m.DAY}T10:{n:02}:00Z", order=f"P{n % 10}", price=20 + n
        )
        for n, kind in enumerate(["NEWO"] * 10 + ["REME"] * 10 + ["CAME"] * 10)
    ]
    period = {"FrToDt": {"FrDt": DAYS[0], "ToDt": DAYS[-1]}}
    reply = venue.accept(m.xml(m.book(venue.mic, m.new("R", *events), period=period)))
    whole = venue.read(f"{BOOK}/timeline", isin=m.ISIN, **{"from": m.DAY})
    monkeypatch.setattr(resting_intervals, "_EVENTS_AT_ONCE", events_at_once)
    start = instant(f"{m.DAY}T00:00:00Z")
    with selection_of(hub, venue.mic, reply["ledger_position"], isin=m.ISIN) as selection:
        source = EventSource(selection, m.ISIN, None)
        chart = timeline(source, start, start + DAY - 1, BookFilter("continuous", None), 600)
    assert len({prices["bid"] for prices in whole["prices"]}) > 20
    assert chart.model_dump()["prices"] == whole["prices"]
