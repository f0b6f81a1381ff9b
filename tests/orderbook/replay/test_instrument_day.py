"""The routes behind the console's page for an instrument's day."""

import pytest

from tests.support import messages as m
from tests.support.requests import on_day, spanning

BOOK, EARLIER = "/v1/order-book", "2026-02-27"


def at(second):
    return f"{m.DAY}T09:00:{second:02}.000000000Z"


@pytest.fixture(scope="module")
def venue(hub):
    def fills(second):
        trade = m.fill(second, "10.50", f"T{second}")
        return [
            m.event(number=second * 2 + n, kind="FILL", at=at(second), side=side, TxData=trade)
            for n, side in enumerate(("BUYI", "SELL"))
        ]

    events = [
        on_day("XETR", 1, EARLIER),
        m.event(number=1, at=at(0)),
        *(event for second in range(10, 50) for event in fills(second)),
        m.event(number=200, at=at(55), FinInstrm={"Id": m.OTHER_ISIN}),
        m.event(number=201, at=at(59)),
    ]
    client = hub.venue("XETR")
    client.accept(spanning("XETR", EARLIER, m.DAY, m.new("R", *events)))
    return client


def test_days_come_latest_first_with_each_instruments_counts(venue):
    days = venue.items(f"{BOOK}/days", limit=1)
    of_the_day = sorted([(m.DAY, m.ISIN, 82, 80), (m.DAY, m.OTHER_ISIN, 1, 0)])
    assert [(d["day"], d["isin"], d["events"], d["fills"]) for d in days] == [
        *of_the_day,
        (EARLIER, m.ISIN, 1, 0),
    ]
    (own,) = venue.items(f"{BOOK}/days", isin=m.ISIN, **{"from": m.DAY})
    assert (own["first_event_at"], own["last_event_at"]) == (at(0), at(59))


@pytest.mark.parametrize(
    ("instant", "seconds"),
    [(at(0), (None, 10, None, 10)), (at(20), (19, 21, 19, 21)), (at(56), (49, 59, 49, None))],
)
def test_neighbours_are_the_nearest_other_instants_of_the_instruments_day(venue, instant, seconds):
    found = venue.read(f"{BOOK}/neighbours", isin=m.ISIN, at=instant)
    assert list(found.values()) == [None if each is None else at(each) for each in seconds]


def test_a_trade_is_marked_once_and_thinning_keeps_the_largest(venue):
    def marks(**asked):
        found = venue.read(f"{BOOK}/timeline", isin=m.ISIN, **{"from": m.DAY} | asked)["fills"]
        return [(each["at"], each["quantity"], each["transaction_id"]) for each in found]

    assert marks() == [(at(n), str(n), f"T{n}") for n in range(10, 50)]
    assert marks(**{"from": at(11), "to": at(12)}) == marks()[1:3]
    thinned = marks(points=10)
    assert (len(thinned) <= 10, thinned[-1]) == (True, marks()[-1])


def test_a_timeline_is_of_one_day_and_says_when_that_was_not_delivered(venue):
    asked = {"isin": m.ISIN, "from": "2026-03-01"}
    assert "No active report" in venue.read(f"{BOOK}/timeline", **asked)["note"]
    refused = venue.get(f"{BOOK}/timeline", params=asked | {"to": m.DAY})
    assert "same UTC day" in refused.json()["detail"]


def test_trades_can_be_narrowed_to_a_book_or_a_currency(venue):
    narrowed = [{"book": "MAIN", "currency": "EUR"}, {"book": "DARK"}, {"currency": "USD"}]
    assert [len(venue.items(f"{BOOK}/trades", **each)) for each in narrowed] == [40, 0, 0]


def test_an_event_type_is_found_in_any_letter_case(venue):
    assert len(venue.items(f"{BOOK}/events", event_type="fill")) == 80
