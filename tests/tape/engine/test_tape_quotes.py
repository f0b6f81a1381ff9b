"""Quotes and statuses, by the articles and annexes of Regulation 2025/1155."""

import itertools

import pytest

from tests.support import messages as m
from tests.support.tape import iso_export
from tests.support.tape_cases import APA, INTERNALISER, NEXT_DAY, from_now
from tests.support.tools import eventually

AUCTION = "lowest_price highest_price volume"


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::3], ids=str)
def test_annex_3_table_3_the_venues_times_decide_what_a_halt_ends(case, order):
    records = [
        case.status("XETA", "HALT", "10:01:00"),
        case.status("XETA", "ACTV", "10:02:00"),
        case.quote("XETA", "BUYI", "10", at="10:03:00"),
        case.quote("XETA", "SELL", "10.1", at="10:00:00"),
    ]
    for index in order:
        case.send("XETA", records[index])
    assert case.best() == [("10", None)]


def test_annex_3_table_3_a_late_bid_from_before_a_halt_is_warned_of(case):
    case.send("XETA", case.status("XETA", "HALT", "10:01:00"))
    case.send("XETA", case.status("XETA", "ACTV", "10:02:00"))
    assert case.quotes("XETA", at="10:00:00") == ["TAP-015"]
    assert case.best() == []


def test_article_10_1_a_book_that_moves_at_one_time_is_never_shown_crossed(case):
    for bid, offer, at in (("10", "10.02", "09:00:00"), ("10.05", "10.07", "09:00:01")):
        sides = (("BUYI", bid), ("SELL", offer))
        case.send("XETA", *(case.quote("XETA", *side, at=at) for side in sides))
    output = iso_export(case.admin, "ebbo", isin=case.isin)
    prices = [each.text for each in output.iter() if (each.text or "").startswith("10")]
    assert [price for price in prices if price != "100"] == ["10", "10.02", "10.05", "10.07"]


def test_annex_3_table_3_an_auction_leaves_another_currencys_book(case):
    case.quotes("XETA", "BUYI", "11", currency="USD")
    case.quotes("XETA", "BUYI", "10")
    case.quotes("XETA", None, "10", at="09:01:00", phase="UAUC")
    assert (case.best(currency="USD"), case.best(currency="EUR")) == ([("11", None)], [])


@pytest.mark.parametrize("side", ["BUYI", None])
def test_annex_3_table_4_a_quote_with_no_phase_is_in_that_of_the_status(case, side):
    case.quotes("XPAR", "SELL", "10.02", at="16:29:00")
    case.send("XETA", case.status("XETA", "ACTV", "16:30:00", "SCAU"))
    case.quotes("XETA", side, "10.50", at="16:31:00", phase=None)
    assert case.best() == [(None, "10.02")]
    assert case.read("auctions", AUCTION) == [("10.5", "10.5", "100")]


def test_annex_3_table_2_a_continuous_quote_needs_a_side(case):
    result = case.submit("XETA", case.quote("XETA", None, phase=None))
    assert (result["status"], m.rules_of(result), case.best()) == ("RJCT", ["TAP-001"], [])


@pytest.mark.parametrize(("status", "prices"), [("HALT", ["10"]), ("SUSP", []), ("RMOV", [])])
def test_annex_3_table_4_an_auction_price_counts_during_a_halt_only(case, status, prices):
    case.send("XETA", case.status("XETA", status, "10:00:00"))
    case.quotes("XETA", None, "10", at="10:00:01", phase="UAUC")
    assert case.read("auctions", "lowest_price") == prices


def test_annex_3_table_4_an_opening_price_is_not_averaged_with_a_closing_one(case):
    case.quotes("XPAR", None, "10", at="07:59:00", phase="SOAU")
    case.quotes("XETA", None, "10.4", 50, at="16:31:00", phase="SCAU")
    assert case.read("auctions", AUCTION) == [("10", "10", "100"), ("10.4", "10.4", "50")]


@pytest.mark.parametrize("misdated", ["15:00:00", f"{NEXT_DAY}T09:00:00Z"])
def test_article_10_8_a_misdated_quote_blocks_nothing_after_its_cxl(case, misdated):
    wrong = case.quote("XETA", "BUYI", "10", at=misdated)
    case.send("XETA", wrong, name="wrong")
    assert case.quotes("XETA", "BUYI", "10.01", at="09:00:00") == ["TAP-015"]
    case.send("XETA", wrong, name="wrong", cancels=True)
    assert case.quotes("XETA", "BUYI", "10.02", at="09:00:01") == []
    assert case.best() == [("10.02", None)]


@pytest.mark.parametrize("earlier", [[], ["09:00:00"]], ids=["the only one", "one that reverts"])
def test_annex_2_table_4_a_withdrawn_halt_ends_from_its_own_start(case, earlier):
    for at in earlier:
        case.send("XETA", case.status("XETA", "ACTV", at))
    halt = case.status("XETA", "HALT", "10:00:00")
    case.send("XETA", halt, name="halt")
    case.send("XETA", halt, name="halt", cancels=True)
    assert case.read("instrument-statuses", "status start_time")[-2:] == [
        (status, f"{m.DAY}T10:00:00Z") for status in ("HALT", "ACTV")
    ]
    assert case.read("halts", "status") == []


def test_annex_2_table_4_a_status_announced_ahead_is_published_and_waits(case):
    case.quotes("XETA", "BUYI", "10", at=from_now())
    assert case.send("XETA", case.status("XETA", "SUSP", from_now(hours=1))) == []
    assert case.read("instrument-statuses", "status") == ["SUSP"]
    assert (case.best(), case.read("halts", "status")) == ([("10", None)], [])


def test_annex_2_table_4_a_status_announced_ahead_starts_with_no_further_message(case):
    case.quotes("XETA", "BUYI", "10", at=from_now())
    case.send("XETA", case.status("XETA", "HALT", from_now(seconds=1)))
    eventually(lambda: (case.best(), case.read("halts", "status")) == ([], ["HALT"]))


def test_annex_2_table_5_an_outage_announced_ahead_waits(case):
    case.quotes("XLIS", "BUYI", "10", at=from_now())
    case.send("XLIS", m.system_status("XLIS", "OTAG") | {"StsStartDtTm": from_now(hours=1)})
    assert (case.best(), case.admin.items("/v1/tape/outages", venue="XLIS")) == ([("10", None)], [])


@pytest.mark.parametrize("venue", ["XOFF", "SINT", APA, INTERNALISER])
def test_annex_3_table_3_only_trading_venues_set_the_ebbo(case, venue):
    case.quotes("XETA", "BUYI", "10")
    sender = INTERNALISER if venue == INTERNALISER else APA
    assert case.send(sender, case.quote(venue, "BUYI", "10.01")) == ["TAP-014"]
    assert case.best() == [("10", None)]


@pytest.mark.parametrize(
    ("side", "price"),
    [
        ("BUYI", m.money(1000)),
        ("SELL", m.money("0.1")),
    ],
)
def test_article_10_7_a_quote_far_off_is_consolidated_and_flagged(case, side, price):
    case.open_market_at_10()
    assert case.quotes("XAMS", side, at="09:00:01", Pric=price) == ["TAP-016"]
    assert case.read("ebbo", "condition suspicious") == [("crossed", True)]
    case.quotes("XAMS", side, None, at="09:00:02")
    assert case.read("ebbo", "condition suspicious") == [("normal", False)]


def test_article_10_7_repeating_a_far_bid_against_a_steady_market_does_not_clear_it(case):
    case.open_market_at_10()
    for second in range(1, 9):
        case.quotes("XAMS", "BUYI", "1000", second, at=f"09:00:0{second}")
    assert case.read("ebbo", "bid offer suspicious") == [("1000", "10.01", True)]


def test_article_10_5_a_first_quote_has_no_benchmark(case):
    assert case.quotes("XETA", "BUYI", "1000") == []
    assert case.read("ebbo", "suspicious") == [False]


def test_article_10_5_a_lasting_move_of_the_quotes_becomes_the_benchmark(case):
    case.open_market_at_10()
    for minute, venue in enumerate(("XETA", "XPAR") * 4, 1):
        sides = (("BUYI", f"4.9{minute}"), ("SELL", f"5.0{minute}"))
        warned = case.send(venue, *(case.quote(venue, *s, at=f"09:0{minute}:00") for s in sides))
    assert (warned, case.read("ebbo", "suspicious")) == ([], [False])


def test_annex_3_table_3_a_regulated_market_is_more_relevant_than_an_earlier_mtf(case):
    for venue, market in (("CEUX", "CEUX"), ("AQEU", "CEUX"), ("XPAR", "XPAR"), ("XAMS", "XPAR")):
        case.quotes(venue)
        assert case.read("ebbo", "most_relevant_market") == [market]


def test_annex_3_table_3_a_new_day_drops_the_old_quotes_and_is_not_stale(case):
    case.quotes("XETA", "BUYI", "10")
    assert case.read("ebbo", "bid stale") == [("10", True)]
    case.quotes("XPAR", "BUYI", "9.99", at=(now := from_now()))
    ((bid, stale),) = case.read("ebbo", "bid stale")
    assert bid == "9.99"
    assert not stale or from_now()[:10] != now[:10]


def test_annex_3_table_1_output_has_plain_decimals_and_times_in_utc(case):
    case.quotes("XETA", "BUYI", "+010.500", "0100.0", "2026-03-02T00:30:00.123456789+01:00")
    assert case.read("ebbo", "bid bid_volume entry_time publication_time") == [
        ("10.5", "100", *["2026-03-01T23:30:00.123456789Z"] * 2)
    ]


@pytest.mark.parametrize("venue", ["XLON", "XSWX", "XNAS"])
def test_a_venue_outside_the_tapes_countries_is_not_consolidated_or_named(case, venue):
    (finding,) = case.submit(venue, case.quote(venue, "BUYI", "10.01"))["findings"]
    assert (finding["rule"], finding["severity"]) == ("TAP-014", "warning")
    assert "MIFIR_TAPE_COUNTRIES" in finding["message"]
    assert case.quotes("CEUX", "BUYI", "10", at="09:01:00") == []
    assert case.read("ebbo", "bid most_relevant_market") == [("10", "CEUX")]


def test_the_eea_is_more_than_the_eu(case):
    assert (case.quotes("XOSL", "BUYI", "10"), case.best()) == ([], [("10", None)])


def test_a_closing_auction_abroad_does_not_end_an_opening_price(case):
    case.quotes("XETA", None, "10", at="07:59:00", phase="SOAU")
    case.send("XLON", case.status("XLON", "ACTV", "08:00:00", "SCAU"))
    assert case.read("auctions", AUCTION) == [("10", "10", "100")]


def test_annex_3_a_loaded_bonds_quotes_are_not_consolidated(case):
    case.load("BOND")
    assert case.quotes("XETA", "BUYI", "10") == ["TAP-015"]
    assert case.quotes("XPAR", None, "10", phase="SOAU") == ["TAP-015"]
    assert (case.read("ebbo", "bid"), case.read("auctions", "volume")) == ([], [])


def test_annex_3_an_ebbo_is_emptied_when_its_instrument_is_loaded_as_a_bond(case):
    case.open_market_at_10()
    case.load("BOND")
    assert case.read("ebbo", "condition") == ["empty"]


MINUS_TEN = {"MntryVal": m.money(10)["MntryVal"] | {"Sgn": False}}


@pytest.mark.parametrize("price", [m.money(0), m.money("0.00"), MINUS_TEN], ids=str)
def test_article_10_5_an_offer_at_0_or_less_does_not_count_and_is_no_benchmark(case, price):
    assert case.quotes("XETA", "SELL", Pric=price) == ["TAP-015"]
    assert case.send("XPAR", case.quote("XPAR"), case.quote("XPAR", "SELL", "10.1")) == []
    assert case.read("ebbo", "bid offer suspicious") == [("10", "10.1", False)]
    assert case.quotes("XPAR", "SELL", at="09:01:00", Pric=price) == ["TAP-015"]
    assert case.best() == [("10", None)]


def test_an_auction_price_of_0_does_not_count(case):
    case.quotes("XPAR", None, "10", phase="SOAU")
    assert case.quotes("XETA", None, "0", phase="SOAU") == ["TAP-015"]
    assert case.read("auctions", AUCTION) == [("10", "10", "100")]


@pytest.mark.parametrize("stop", ["HALT", "SUSP", "RMOV"])
def test_a_stop_under_an_operating_mic_stops_its_segments_until_it_is_withdrawn(case, stop):
    case.quotes("XETA", "BUYI", "10.01")
    case.quotes("XPAR", "BUYI", "10")
    case.send("XETR", status := case.status("XETR", stop, "09:01:00"))
    case.quotes("XETB", "BUYI", "10.02", at="09:02:00")
    assert case.best() == [("10", None)]
    case.send("XETR", status, cancels=True)
    assert case.best() == [("10.02", None)]


def test_an_outage_under_an_operating_mic_lasts_until_it_or_the_segment_resumes(case):
    case.quotes("ALXB", "BUYI", "10")
    case.send("XBRU", m.system_status("XBRU", "OTAG", "09:01:00"))
    case.quotes("ALXB", "SELL", "10.1", at="09:03:00")
    case.quotes("MLXB", "BUYI", "9.9", at="09:03:00")
    assert case.best() == []
    case.send("ALXB", m.system_status("ALXB", "ACTV", "09:02:00"))
    assert case.best() == [(None, "10.1")]
    case.send("XBRU", m.system_status("XBRU", "ACTV", "09:02:30"))
    assert case.best() == [("9.9", "10.1")]


def test_an_operators_status_changes_neither_a_segments_phase_nor_its_own_halt(case):
    case.quotes("XETA", "BUYI", "10")
    case.send("XETB", case.status("XETB", "HALT", "09:01:00"))
    case.send("XETR", case.status("XETR", "ACTV", "09:02:00", "SIAU"))
    case.quotes("XETB", "BUYI", "10.01", at="09:03:00")
    assert case.best() == [("10", None)]


def test_withdrawing_a_segments_resumption_publishes_its_operators_suspension_again(case):
    case.send("XETR", case.status("XETR", "SUSP", "09:01:00"))
    case.send("XETB", case.status("XETB", "ACTV", "09:02:00"))
    case.send("XETA", mistake := case.status("XETA", "ACTV", "09:03:00"))
    case.send("XETA", mistake, cancels=True)
    at = mistake["StsStartDtTm"]
    assert case.read("instrument-statuses", "venue status start_time")[3:] == [
        ("XETA", "ACTV", at),
        ("XETR", "SUSP", at),
        ("XETB", "ACTV", at),
    ]
    case.quotes("XETA", "BUYI", "10.01", at="09:04:00")
    case.quotes("XETB", "BUYI", "10", at="09:04:00")
    assert case.best() == [("10", None)]


def test_an_operators_restated_suspension_does_not_cover_a_segment_that_had_resumed(case):
    case.send("XETR", case.status("XETR", "SUSP", "09:01:00"))
    case.send("XETA", case.status("XETA", "ACTV", "09:02:00"))
    case.send("XETR", mistake := case.status("XETR", "RMOV", "09:03:00"), name="mistake")
    case.send("XETR", mistake, name="mistake", cancels=True)
    published = case.read("instrument-statuses", "venue status")
    assert published[3:] == [("XETR", "SUSP"), ("XETA", "ACTV")]


@pytest.mark.parametrize(("venue", "tags"), [("XLON", {}), ("XETA", {"SspcsData": True})])
def test_a_foreign_or_doubted_trade_is_no_benchmark_for_quotes_or_trades(case, venue, tags):
    case.send(venue, case.trade("1", "999", venue=venue, **tags))
    assert case.quotes("XPAR", "BUYI", "10", at="09:01:00") == []
    assert case.send("XETA", case.trade("2", "10", at="09:01:00")) == []
    assert case.read("trades", "suspicious") == [bool(tags), False]


def test_article_10_3_all_of_this_output_can_be_recomputed(hub):
    assert "The tape is clean" in hub.mifir("tape", "verify").stdout
