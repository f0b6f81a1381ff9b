"""The ratios and the sequence gaps follow the shared definition of an order."""

import pytest

from tests.orderbook.analytics.test_figures import BOOK, IOC, SECOND, fill, numbered, ratios, send

BID = {"OrdrSts": ["FIRM"]}
OFFER, NO_SIDE = BID | {"side": "SELL"}, BID | {"side": None}
AT_NINE = {"at": "09:00:00"}
AFTER_RESTART = {"SeqNb": "1", "at": "23:30:00"}


@pytest.mark.parametrize(
    ("events", "orders", "volume"),
    [
        ([BID, OFFER, {"kind": "CAME", "side": None, "left": 0}], 4, "400"),
        ([BID, OFFER, NO_SIDE | {"kind": "REME"}], 6, "600"),
        ([NO_SIDE | {"kind": "CAME"}], 2, "200"),
        ([BID, OFFER, fill("A", 100, "T"), NO_SIDE | {"kind": "CAME"}], 3, "300"),
        ([{}, IOC | {"kind": "REME"}, IOC | {"kind": "CAMO", "left": 0}], 4, "400"),
        ([{}, IOC | {"kind": "REMO"}, {"kind": "CAMO", "left": 0}], 3, "300"),
        ([AT_NINE, AT_NINE | {"kind": "REMO"}], 1, "100"),
        ([{}, {"kind": "REMO", "OrdrVldtySts": "SUSP"}], 3, "300"),
        ([{"SeqNb": "500", "left": 70}, AFTER_RESTART | {"kind": "CAME", "left": 0}], 2, "140"),
    ],
)
def test_rts_9_annex_counts_quotes_rejections_and_amended_orders(venue, events, orders, volume):
    send(venue, *events)
    found = ratios(venue)
    assert (found["orders"], found["order_volume"]) == (orders, volume)


def test_field_15_each_series_of_a_day_has_its_own_gaps(venue):
    send(
        venue,
        *numbered([1, 4, 6], at="09:00:00"),
        *numbered([2, 5, 7], at="09:00:00", **SECOND),
        *numbered([1, 4], at="23:30:00"),
        *numbered([2, 5], at="23:30:00", **SECOND),
    )
    gaps = venue.items(f"{BOOK}/sequence-gaps", limit=1)
    assert [(g["numbering"], g["first_missing"], g["next_event_at"][11:16]) for g in gaps] == [
        ("venue", 3, "09:00"),
        ("venue", 3, "23:30"),
    ]
