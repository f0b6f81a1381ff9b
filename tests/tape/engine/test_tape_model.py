"""Whatever the order, repetition and batching of a history, the tape ends as the model does."""

import itertools
import random
from collections import defaultdict, deque
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from app.demo.order_flow import isin_of
from app.reference.countries import EEA
from app.reference.data import packaged
from tests.support import messages as m
from tests.support import tape_model as model
from tests.support.tape_model import Quote, Status, SystemStatus, Trade

VENUES, INSTRUMENTS = "ABC", 60
CURRENCIES = ("EUR", "EUR", "EUR", "USD")
PHASES = ("COTR", "COTR", "COTR", "SOAU", "SCAU", "UAUC", "ODAU", "MACT")
ORDERS = ("in time", "backwards", "repeated", "with withdrawn statuses")
OPEN = datetime(2026, 3, 2, 9, tzinfo=UTC)

_isins = map(isin_of, itertools.count(50_000))
# The model's venues are independent of each other, so none may be another's operating MIC.
_mics = (
    market.mic
    for market in sorted(packaged().markets.values())
    if market.category in ("RMKT", "MLTF") and not market.expired and market.created.year < 2022
    if market.country in EEA and market.operating_mic != market.mic
)


def times(rng, count, days):
    """All different, since in a tie the arrival may decide. Two kinds of record can still tie."""
    return [
        OPEN + timedelta(days=minute // 40, minutes=minute % 40)
        for minute in rng.sample(range(40 * days), count)
    ]


def price(rng):
    return Decimal(rng.randint(1000, 1004)) / 100


def quote(rng, time):
    system = rng.choice(("CLOB",) * 5 + ("PATS",))
    phase = rng.choice((*PHASES, None, None, None, None)) if system == "CLOB" else "ODAU"
    side = None if phase in model.AUCTION_PHASES else rng.choice(("BUYI", "SELL"))
    currency, size = rng.choice(CURRENCIES), rng.randint(1, 9) * 10
    made = Quote(rng.choice(VENUES), time, system, phase, currency, side, price(rng), size)
    if rng.random() < 0.85:
        return made
    side, currency = rng.choice((side, None)), rng.choice((currency, None))
    return replace(made, price=None, side=side, currency=currency)


def status(rng, time):
    system = rng.choice((None, "CLOB", "CLOB", "CLOB", "PATS"))
    phase = rng.choice((*PHASES, None, None)) if system == "CLOB" else None
    code = rng.choice(("ACTV",) * 6 + ("HALT", "HALT", "SUSP", "RMOV"))
    return Status(
        rng.choice(VENUES), time, code, system, phase, rng.choice((None, *CURRENCIES[2:]))
    )


def system_status(rng, time):
    code = rng.choice(("ACTV", "ACTV", "OTAG", "POTG"))
    return SystemStatus(rng.choice(VENUES), time, rng.choice(("CLOB", "PATS")), code)


def trades(rng):
    """One id comes again at other venues and on the other day."""
    for venue, day in rng.sample(list(itertools.product(VENUES, (0, 1))), 3):
        time = OPEN + timedelta(days=day, minutes=rng.randrange(40))
        first = Trade(venue, time, time, "1", rng.choice(CURRENCIES), price(rng), 100)
        steps = rng.choice(("", "LRGS", "again", "CANC", "CANC AMND", "CANC AMND CANC AMND"))
        yield (last := first)
        for step in steps.split():
            last = replace(last, time=last.time + timedelta(hours=rng.choice((1, 20))))
            if step != "CANC":
                last = replace(last, size=last.size + 10, price=price(rng))
            if step == "LRGS":
                last = replace(last, id="deferred")
            yield (last := replace(last, flags=() if step == "again" else (step,)))


def history(rng):
    days = rng.choice((1, 1, 2))
    return [
        *(quote(rng, time) for time in times(rng, rng.randint(3, 14), days)),
        *(status(rng, time) for time in times(rng, rng.randint(0, 6), days)),
        *trades(rng),
    ]


def written(record, isin, mic):
    at = record.time.isoformat()
    if isinstance(record, Trade):
        return m.trade(
            f"{isin}/{record.id}",
            record.price,
            record.size,
            *record.flags,
            venue=mic,
            isin=isin,
            at=at,
            TradgDtTm=record.traded.isoformat(),
            Pric=m.money(record.price, record.currency),
        )
    if isinstance(record, SystemStatus):
        return {
            "TradgVn": mic,
            "TradgSysTp": record.system,
            "Sts": record.status,
            "StsStartDtTm": at,
        }
    system = {"TradgSys": {"Tp": record.system} | ({"Phs": record.phase} if record.phase else {})}
    if isinstance(record, Status):
        named = {"ISIN": isin} | ({"Ccy": record.currency} if record.currency else {})
        made = {"Instrm": named, "Sts": record.status, "StsStartDtTm": at, "TradgVn": mic}
        return made | (system if record.system else {})
    if record.price:
        content = {"Pric": m.money(record.price, record.currency)}
    elif record.currency:
        content = {"Pric": m.money(10, record.currency), "Qty": m.units(0)}
    else:
        content = {"MptyBookInd": True, "Pric": None, "Qty": None}
    return m.quote(mic, record.side, size=record.size, at=at, isin=isin, **system, **content)


class Replay:
    """One order of arrival, under ISINs and MICs of its own: a system's status spans ISINs."""

    def __init__(self, hub, rng, order, histories, systems):
        self.rng, self.order = rng, order
        self.mics = {venue: next(_mics) for venue in VENUES}
        self.venues = {mic: venue for venue, mic in self.mics.items()}
        self.isins = [next(_isins) for _ in histories]
        self.sender, self.reader = hub.venue(*self.venues), hub.admin()
        queues = dict(
            zip([*self.isins, None], map(self.arranged, [*histories, systems]), strict=True)
        )
        mistakes = self.send_mistakes() if order == "with withdrawn statuses" else {}
        self.send_all(queues)
        for (venue, _), records in mistakes.items():
            self.send(venue, records, report_id="mistake", cancels=True)

    def arranged(self, records):
        if self.order in ("in time", "backwards"):
            return deque(sorted(records, key=lambda r: r.time, reverse=self.order == "backwards"))
        if self.order == "repeated":
            records = records + self.rng.choices(records, k=len(records) // 3)
        return deque(self.rng.sample(records, len(records)))

    def send(self, venue, records, **options):
        mic = self.mics[venue]
        records = [written(record, isin, mic) for isin, record in records]
        self.sender.accept(m.xml(m.tape(*records, entity=mic, **options)))

    def send_mistakes(self):
        batches = defaultdict(list)
        for isin in self.isins:
            time = times(self.rng, 1, 1)[0] + timedelta(seconds=30)
            for record in (status(self.rng, time), system_status(self.rng, time)):
                batches[record.venue, type(record)].append((isin, record))
        for (venue, _), records in batches.items():
            self.send(venue, records, report_id="mistake")
        return batches

    def send_all(self, queues):
        """A message takes what is next for each ISIN, if that is of its venue and type."""
        while waiting := [queue for queue in queues.values() if queue]:
            first, batch = self.rng.choice(waiting)[0], []
            for isin, queue in queues.items():
                while queue and (queue[0].venue, type(queue[0])) == (first.venue, type(first)):
                    batch.append((isin, queue.popleft()))
            self.send(first.venue, batch)

    def standing(self):
        """{aspect: {isin: as the model gives it}}"""
        found = defaultdict(lambda: defaultdict(dict))
        for item in self.reader.items("/v1/tape/ebbo"):
            for side, name in (("BUYI", "bid"), ("SELL", "offer")):
                if item[name]:
                    best = numbers(item, f"{name} {name}_volume")
                    found["ebbo"][item["isin"]][item["currency"], side] = best
        auctions = self.reader.items("/v1/tape/auctions")
        for item in {(a["isin"], a["currency"], a["kind"]): a for a in auctions}.values():
            if item["lowest_price"]:
                figures = numbers(item, "lowest_price highest_price volume_weighted_price volume")
                found["auctions"][item["isin"]][item["currency"], item["kind"]] = figures
        for mic, venue in self.venues.items():
            for item in self.reader.items("/v1/tape/halts", venue=mic):
                scope = (venue, item["trading_system"], item["currency"])
                found["halts"][item["isin"]][scope] = item["status"]
            period = {"entity": mic, "from": "2026-03-02", "to": "2026-03-03"}
            for item in self.reader.items("/v1/trading-activity/reconciliation", **period):
                if item["tape"] and item["tape"]["transactions"]:
                    place = (self.venues[item["venue"]], date.fromisoformat(item["day"]))
                    totals = numbers(item["tape"], "transactions turnover")
                    found["totals"][item["isin"]][place] = totals
        return found

    def outages(self):
        return {
            (self.venues[item["venue"]], item["trading_system"]): item["status"]
            for item in self.reader.items("/v1/tape/outages")
            if item["venue"] in self.venues
        }


def numbers(item, names):
    return tuple(item[name] and Decimal(item[name]) for name in names.split())


@pytest.fixture(scope="module")
def world():
    rng = random.Random(1155)
    systems = [system_status(rng, time) for time in times(rng, 10, 2)]
    return [history(rng) for _ in range(INSTRUMENTS)], systems


@pytest.fixture(scope="module")
def replays(hub, world):
    return {order: Replay(hub, random.Random(order), order, *world) for order in ORDERS}


@pytest.fixture(scope="module")
def standing(replays):
    """{order: {aspect: a result for each history}}"""
    return {
        order: {aspect: [found[isin] for isin in replay.isins] for aspect, found in aspects.items()}
        for order, replay in replays.items()
        for aspects in [replay.standing()]
    }


@pytest.mark.parametrize("aspect", ["ebbo", "auctions", "halts", "totals"])
@pytest.mark.parametrize("order", ORDERS)
def test_what_stands_is_what_the_model_gives(world, standing, order, aspect):
    histories, systems = world
    expected = [getattr(model.Instrument(records + systems), aspect)() for records in histories]
    assert sum(map(bool, expected)) > INSTRUMENTS / 4
    for records, wanted, found in zip(histories, expected, standing[order][aspect], strict=True):
        assert found == wanted, "\n".join(map(str, sorted(records + systems, key=lambda r: r.time)))


@pytest.mark.parametrize("order", ORDERS)
def test_the_outages_are_what_the_model_gives(world, replays, order):
    assert replays[order].outages() == model.outages(world[1]) != {}


def test_the_output_of_every_order_can_be_recomputed(hub, replays):
    assert "The tape is clean" in hub.mifir("tape", "verify").stdout
