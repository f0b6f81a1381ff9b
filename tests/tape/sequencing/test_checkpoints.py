"""A sequencer that keeps saving, forgetting and restoring its books publishes the same tape."""

import random
from collections import Counter

import pytest

from app.iso20022.values import DAY, instant_text
from app.tape.engine import inputs
from app.tape.engine.book import Book
from app.tape.engine.memory import Memory
from app.tape.engine.step import Step
from app.tape.ingest.staged import packed, unpacked

TYPES = [f"auth.{number}.001.01" for number in (120, 121, 122)]


def any_venues(chance, venue, edition):
    kinds = [venue], [], [chance.choice(["XETR", "XOFF"])]
    if edition == 2:
        return inputs.Venues(*kinds)
    operators = {"XETR": "XETR", "XETA": "XETR", "XPAR": "XPAR"}
    operators.pop(chance.choice([None, None, "XPAR"]), None)
    return inputs.Venues(*kinds, ["DE"], operators)


def any_input(chance, venue, clock, edition):
    pick, roll, isin = chance.choice, chance.random(), chance.choice("AB")
    at = clock + pick([0, 0, 0, 0, -10, -400, 30])
    system, time = pick(["CLOB", "CLOB", "HYBR"]), instant_text(at)
    phase = chance.choices(["COTR", None, "SOAU", "SCAU", "MACT"], [20, 10, 1, 1, 1])[0]
    if roll < 0.05:
        status = pick(["HALT", "ACTV", "ACTV", "ACTV"])
        return inputs.InstrumentStatus(
            isin, venue, system, phase, pick([None, "EUR"]), status, at, time
        )
    if roll < 0.07:
        return inputs.SystemStatus(venue, system, pick(["OTAG", "ACTV", "ACTV"]), at, time)
    if roll < 0.09:
        return inputs.Withdrawal(pick("XYZ"), pick(TYPES), ["P"])
    if roll < 0.10:
        return pick(
            [
                any_venues(chance, venue, edition),
                inputs.Profile(isin, venue, None, True, pick([True, False])),
            ]
        )
    figures = pick([f"10.0{chance.randrange(5)}"] * 20 + ["100", "0", None]), pick("1234"), "EUR"
    return inputs.Quote(
        isin, venue, system, phase, pick(["BUYI", "SELL"]), *figures, at, time, time, True
    )


@pytest.mark.parametrize("seed", range(6))
def test_restored_state_gives_the_same_output_and_warnings(seed):
    chance, clock, feeds = random.Random(seed), 20_000 * DAY, Counter()
    held, restored = Memory(None, {}), Memory(None, {})
    for number in range(500):
        clock += DAY if chance.random() < 0.005 else chance.choice([1, 10])
        venue = chance.choice(["XETR", "XETA", "XPAR"])
        items = [inputs.Report(chance.choice("XYZ"), "P")]
        items += [
            any_input(chance, venue, clock, held.edition) for _ in range(chance.randint(1, 4))
        ]
        if edition := {0: 2, 200: 3}.get(number):
            items = [inputs.Edition(edition), any_venues(chance, venue, edition)]
        one, other = (Step(memory, venue, 1, clock, clock) for memory in (held, restored))
        one.run(items)
        other.run(items)
        assert (one.outputs, one.notices) == (other.outputs, other.notices)
        feeds.update(output.feed for output in one.outputs)
        books = {isin: unpacked(packed(book.state())) for isin, book in restored.books.items()}
        restored = Memory(None, unpacked(packed(restored.state())))
        restored.books = {isin: Book.restored(isin, state) for isin, state in books.items()}
    assert feeds["ebbo"] > 100
