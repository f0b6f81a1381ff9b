"""Trades, their output and their timeliness, by Regulation 2025/1155, RTS 1 and RTS 2."""

import re
from decimal import Decimal

import pytest

from tests.support import messages as m
from tests.support.tape import iso_export
from tests.support.tape_cases import APA, INTERNALISER, NEXT_DAY, Case, from_now

ONE_TRADE = {("XETA", m.DAY): (1, 1000)}


def published(at, venue="XETA", received=None):
    times = {"RcptnDtTm": received} if received else {}
    at = at if "T" in at else f"{m.DAY}T{at}Z"
    return {"Cntrbtr": times | {"PblctnDtTm": at, "PblctnVnId": venue}}


def series(case, count, price="10", size=100, hour="09"):
    return [case.trade(f"{hour}-{n}", price, size, at=f"{hour}:00:{n:02}") for n in range(count)]


def timeliness(case, entity):
    """{paragraph: (timed, late, is_met)}, and whether Article 3 is met."""
    days = case.admin.items("/v1/tape/quality", entity=entity)
    found = {}
    for each in (each for day in days for each in day["article_3"] if each["timed"]):
        timed, late, is_met = found.get(each["paragraph"], (0, 0, True))
        found[each["paragraph"]] = (
            timed + each["timed"],
            late + each["late"],
            is_met and each["is_met"],
        )
    return found, all(day["meets_article_3"] for day in days)


@pytest.mark.parametrize(
    ("venue", "day"), [("XETB", m.DAY), ("XETA", NEXT_DAY), ("XETB", NEXT_DAY)]
)
def test_rts_1_field_13_a_canc_at_another_segment_or_day_links_to_nothing(case, venue, day):
    case.send("XETR", case.trade("1001"))
    other = case.trade("1001", "10.00", 100, "CANC", venue=venue, at=f"{day}T10:00:00Z")
    assert case.send("XETR", other) == ["TAP-009"]
    assert case.read("trades", "original_sequence") == [None, None]
    assert case.totals("XETR") == ONE_TRADE


def test_rts_1_field_13_an_id_used_again_is_another_trade_and_suspicious(case):
    other = Case(case.admin)
    case.send("XETA", case.trade("1"))
    assert case.send("XETA", case.trade("1", "10.01")) == ["TAP-018"]
    assert case.send("XETA", case.trade("1") | {"ISIN": other.isin}) == ["TAP-018"]
    assert case.read("trades", "suspicious") + other.read("trades", "suspicious") == [
        False,
        True,
        True,
    ]
    assert (case.totals(), other.totals()) == ({("XETA", m.DAY): (2, 2001)}, ONE_TRADE)


def test_rts_1_field_13_a_canc_for_another_isin_links_to_nothing(case):
    other = Case(case.admin)
    case.send("XETA", case.trade("1"))
    wrong = case.trade("1", "10.00", 100, "CANC", **published("10:00:00")) | {"ISIN": other.isin}
    assert "TAP-009" in case.send("XETA", wrong)
    assert (other.read("trades", "original_sequence"), case.totals()) == ([None], ONE_TRADE)


def test_article_10_1_a_trade_counts_once_under_any_header_and_spelling(case):
    case.send("XETR", case.trade("1"))
    assert case.send("XETA", case.trade("1")) == ["TAP-010"]
    respelt = case.trade("1", "+010.0", "100.00", at=f"{m.DAY}T10:00:00.000+01:00")
    assert case.send("XETA", respelt) == ["TAP-010"]
    assert (case.read("trades", "flags"), case.totals("XETR")) == ([[]], ONE_TRADE)


@pytest.mark.parametrize("at", ["09:00:00", "10:00:00"])
def test_rts_1_article_12_a_canc_that_arrives_first_still_cancels(case, at):
    case.send("XETA", case.trade("1", "10.00", 100, "CANC", **published(at)))
    case.send("XETA", case.trade("1"), case.trade("2"))
    assert case.totals() == ONE_TRADE


def test_rts_1_article_12_an_amnd_of_the_day_links_through_its_canc(case):
    case.send("XETA", case.trade("1", at=f"{NEXT_DAY}T09:00:00Z"))
    later = published(f"{NEXT_DAY}T10:00:00Z")
    case.send("XETA", case.trade("1", "10.00", 100, "CANC", at=f"{NEXT_DAY}T09:00:00Z", **later))
    assert case.send("XETA", case.trade("1", "10.00", 100, "AMND", **later)) == []
    first = case.read("trades", "sequence")[0]
    assert case.read("trades", "original_sequence") == [None, first, first]
    assert case.totals() == ONE_TRADE


@pytest.mark.parametrize(
    ("period", "left"), [(m.DAY, NEXT_DAY), (NEXT_DAY, m.DAY)], ids=["earlier", "later"]
)
def test_article_10_10_a_cxl_withdraws_the_period_of_its_header(case, period, left):
    for day in (m.DAY, NEXT_DAY):
        case.send("XETA", trade := case.trade(day, at=f"{day}T09:00:00Z"), day=day)
    assert case.send("XETA", trade, day=period, cancels=True) == ["TAP-019"]
    assert case.totals() == {("XETA", left): (1, 1000)}


def test_article_10_10_a_cxl_with_no_header_withdraws_the_latest_day(hub, case):
    venue = hub.venue("XETA")
    for day in (NEXT_DAY, m.DAY):
        trade = case.trade(day, at=f"{day}T09:00:00Z")
        venue.accept(m.xml(m.tape(trade, report_id=case.isin)))
    result = venue.accept(m.xml(m.tape(trade, report_id=case.isin, cancels=True)))
    assert (m.rules_of(result), case.totals()) == (["TAP-019"], ONE_TRADE)


def test_annex_2_table_7_a_loaded_share_with_a_notional_amount_is_a_share(case):
    case.load()
    notional = {"NtnlAmt": {"amt": "1000", "Ccy": "EUR"}}
    case.send("XETA", *series(case, 10))
    assert case.send("XETA", case.trade("far", "100", 10, at="09:01:00", **notional)) == ["TAP-011"]
    assert len(set(case.read("trades", "asset_class"))) == 1
    assert case.totals() == {("XETA", m.DAY): (11, 11000)}


def test_article_10_7_an_apas_own_flag_stays(case):
    trade = case.trade("1", venue="XOFF", **published("09:00:01", APA, f"{m.DAY}T09:00:01Z"))
    case.send(APA, trade | {"SspcsData": True})
    assert case.read("trades", "suspicious") == [True]


@pytest.mark.parametrize(
    ("size", "flags", "at"),
    [
        (0, (), "09:00:00"),
        (100, (), "08:59:00"),
        (100, ("NLIQ", "OILQ"), "09:00:00"),
        (100, ("NLIQ", "PRIC"), "09:00:00"),
        (100, ("CANC", "AMND"), "09:00:00"),
    ],
)
def test_article_10_7_a_trade_that_cannot_be_right_is_published_and_flagged(case, size, flags, at):
    assert "TAP-017" in case.send("XETA", case.trade("1", "10", size, *flags, **published(at)))
    assert case.read("trades", "suspicious") == [True]


def test_article_10_5_a_cancelled_price_is_no_benchmark(case):
    wrong = series(case, 6, "1000")
    case.send("XETA", *wrong)
    for flag, price, at in (("CANC", 1000, "09:01:00"), ("AMND", 10, "09:01:01")):
        change = {"Pric": m.money(price), "PstTradData": [{"Eqts": flag}]} | published(at)
        assert case.send("XETA", *(trade | change for trade in wrong)) == []


def test_article_10_5_a_few_small_trades_do_not_make_usual_ones_suspicious(case):
    case.send("XETA", *series(case, 5, size=1), *series(case, 50, size=200, hour="10"))
    flagged = case.read("trades", "suspicious")
    assert (sum(flagged) <= 5, any(flagged[15:])) == (True, False)


def test_article_10_5_a_size_far_above_the_usual_is_flagged(case):
    case.send("XETA", *series(case, 40))
    assert case.send("XETA", case.trade("big", "10", 10_000_000, at="09:01:00")) == ["TAP-012"]


def test_article_10_5_a_lasting_move_of_the_price_becomes_the_benchmark(case):
    case.send("XETA", *series(case, 30), *series(case, 30, "5", hour="10"))
    flagged = case.read("trades", "suspicious")
    assert (any(flagged[:30]), flagged[30], any(flagged[45:])) == (False, True, False)


def test_article_10_5_a_flagged_trade_does_not_excuse_the_next_far_from_the_ebbo(case):
    case.open_market_at_10()
    case.send("XETA", *(case.trade(n, "1000", at=f"09:00:0{n}") for n in (1, 2)))
    assert case.read("trades", "suspicious") == [True, True]


def test_article_10_5_a_trade_inside_the_ebbo_is_not_flagged_after_wrong_ones(case):
    case.open_market_at_10()
    case.send("XETA", *(case.trade(n, "1000", at=f"09:00:0{n}") for n in range(1, 9)))
    assert case.send("XETA", case.trade("right", "10", at="09:00:20")) == []


def test_annex_2_table_6_a_loaded_bond_with_no_notional_amount_draws_a_finding(case):
    case.load("BOND")
    assert m.rules_of(case.submit("XETA", case.trade("1", Pric={"Pctg": "99"}))) != []


@pytest.mark.parametrize(
    ("notation", "usual", "near", "far"),
    [("Yld", "3.1", "3.12", "310"), ("Pctg", "99", "99.2", "9.9")],
)
def test_article_10_5_a_bonds_price_is_judged_in_its_notation(case, notation, usual, near, far):
    for second, price in enumerate((usual, near, far)):
        case.send("XETA", case.bond_trade(second, {notation: price}, at=f"09:00:0{second}"))
    assert case.read("trades", "suspicious") == [False, False, True]


def test_article_10_5_a_deferred_trade_is_judged_around_its_own_time(case):
    for hour, price in enumerate((10, 12, 15, 18, 22, 27, 33, 40, 50), 9):
        sides = (("BUYI", price), ("SELL", f"{price}.02"))
        case.send("XETA", *(case.quote("XETA", *side, at=f"{hour:02}:00:00") for side in sides))
    deferred = case.trade("1", "10.01", 100, "LRGS", at="09:00:05", **published("17:00:05"))
    assert case.send("XETA", deferred) == []


@pytest.mark.parametrize(("price", "rules"), [("10", []), ("50", ["TAP-011"])])
def test_article_10_5_a_deferred_trade_is_judged_by_the_trades_of_its_time(case, price, rules):
    for hour, level in enumerate((10, 12, 15, 18, 22, 27, 33, 40, 50), 9):
        case.send("XETA", *series(case, 20, level, hour=f"{hour:02}"))
    deferred = case.trade("1", price, 100, "LRGS", at="09:00:30", **published("18:00:00"))
    assert case.send("XETA", deferred) == rules


def test_rts_2_table_3_the_full_report_of_a_deferral_is_linked(case):
    price = {"Pctg": "99"}
    assert case.send("XETA", case.bond_trade("1", price, "OMIS", NtnlAmt=None)) == []
    assert case.send("XETA", case.bond_trade("1", price, "FULO", **published("18:00:00"))) == []
    assert case.read("trades", "original_sequence") == [None, case.read("trades", "sequence")[0]]


@pytest.mark.parametrize(
    ("sent", "utc"),
    [
        ("2026-03-02T00:30:00.123456789+01:00", "2026-03-01T23:30:00.123456789Z"),
        ("2026-03-02T23:30:00.000001-01:30", "2026-03-03T01:00:00.000001Z"),
        ("2026-03-02T24:00:00Z", "2026-03-03T00:00:00Z"),
    ],
)
def test_annex_2_table_1_times_go_out_in_utc(case, sent, utc):
    case.send("XETA", case.trade("1", at=sent))
    assert case.read("trades", "trading_time publication_time") == [(utc, utc)]
    assert iso_export(case.admin, "trades", isin=case.isin).findtext(".//{*}TradgDtTm") == utc


@pytest.mark.parametrize("sent", ["+010.500", ".5", "5.", "0.0000000000001"])
def test_annex_2_table_7_decimals_go_out_plain(case, sent):
    case.send("XETA", case.trade("1", sent, sent))
    output = iso_export(case.admin, "trades", isin=case.isin)
    in_xml = output.findtext(".//{*}Amt"), output.findtext(".//{*}Unit")
    for value in (*case.read("trades", "price quantity")[0], *in_xml):
        assert re.fullmatch(r"(0|[1-9]\d*)(\.\d+)?", value)
        assert Decimal(value) == Decimal(sent)


def test_rts_1_field_8_an_internaliser_is_not_named(case):
    trade = case.trade("1", venue=INTERNALISER, **published("09:00:01", APA, f"{m.DAY}T09:00:01Z"))
    case.send(APA, trade)
    assert case.read("trades", "venue") == ["SINT"]
    assert case.read("trades", "venue", venue=INTERNALISER) == []
    output = iso_export(case.admin, "trades", isin=case.isin)
    assert INTERNALISER not in [element.text for element in output.iter()]


def test_annex_2_table_6_a_bond_in_per_cent_is_found_by_its_currency(case):
    case.send("XETA", case.bond_trade("1", {"Pctg": "99.5"}))
    assert case.read("trades", "price", currency="EUR") == ["99.5"]
    assert case.read("trades", "price", currency="USD") == []


def test_article_3_3_punctual_quotes_do_not_hide_late_trades(case):
    late = from_now(minutes=-10)
    case.send("XBRU", *(case.trade(n, venue="XBRU", at=late) for n in range(5)))
    case.send("XBRU", *[case.quote("XBRU", size=n + 1, at=from_now(seconds=4)) for n in range(100)])
    assert timeliness(case, "XBRU") == ({2: (100, 0, True), 3: (5, 5, False)}, False)


def test_article_3_3_an_on_venue_trade_is_timed_from_its_execution(case):
    times = published(now := from_now(seconds=4), "XLIS", received=now)
    case.send("XLIS", case.trade("1", venue="XLIS", at=from_now(minutes=-10), **times))
    assert timeliness(case, "XLIS") == ({3: (1, 1, False)}, False)


def test_article_3_4_and_6_an_off_venue_trade_is_timed_from_its_reception(case):
    times = published(now := from_now(seconds=4), "TRNL", received=now)
    made = {"venue": "XOFF", "at": from_now(minutes=-10)} | times
    bond = Case(case.admin).bond_trade("2", {"Pctg": "99"}, **made)
    case.send("TRNL", case.trade("1", **made), bond)
    assert timeliness(case, "TRNL") == ({4: (1, 0, True), 6: (1, 0, True)}, True)


def test_article_3_5_bonds_have_no_allowance_where_shares_have(case):
    times = [from_now(seconds=4)] * 39 + [from_now(minutes=-1)]
    bond = Case(case.admin)
    case.send(
        "MTAA",
        *(case.trade(n, venue="MTAA", at=at) for n, at in enumerate(times)),
        *(bond.bond_trade(n, {"Pctg": "99"}, venue="MTAA", at=at) for n, at in enumerate(times)),
    )
    assert timeliness(case, "MTAA") == ({3: (40, 1, True), 5: (40, 1, False)}, False)


def test_article_10_9_a_resent_trade_is_not_timed_again(case):
    trade = case.trade("1", venue="XSTO")
    case.send("XSTO", trade)
    case.send("XSTO", trade)
    assert timeliness(case, "XSTO") == ({3: (1, 1, False)}, False)


@pytest.mark.parametrize(
    "price", [m.money(0), {"MntryVal": m.money(10)["MntryVal"] | {"Sgn": False}}], ids=["0", "-10"]
)
def test_article_10_7_a_first_trade_at_0_or_less_is_suspicious_and_no_benchmark(case, price):
    assert case.send("XETA", case.trade("first", at="08:59:00", Pric=price)) == ["TAP-017"]
    assert case.send("XETA", *series(case, 5)) == []
    assert case.read("trades", "suspicious") == [True] + [False] * 5


@pytest.mark.parametrize(
    ("price", "is_suspicious"),
    [({"Pctg": "0"}, True), ({"Yld": "-0.2"}, False), ({"BsisPts": "0"}, False)],
)
def test_article_10_7_only_a_yield_or_a_spread_may_be_0_or_less(case, price, is_suspicious):
    case.send("XETA", case.bond_trade("1", price))
    assert case.read("trades", "suspicious") == [is_suspicious]


@pytest.mark.parametrize("count", ["-2.5", "-2", "0", "2.5"])
def test_annex_2_table_6_an_impossible_number_of_transactions_is_left_out(case, count):
    assert case.send("XETA", case.trade("1", NbOfTxs=count)) == ["TAP-017"]
    assert case.read("trades", "number_of_transactions suspicious") == [(None, True)]
    assert iso_export(case.admin, "trades", isin=case.isin).find(".//{*}NbOfTxs") is None
    assert case.totals() == ONE_TRADE


def test_annex_2_table_6_a_whole_number_of_transactions_is_published(case):
    assert case.send("XETA", case.bond_trade("1", {"Pctg": "99"}, NbOfTxs="3")) == []
    assert case.read("trades", "number_of_transactions") == ["3"]


@pytest.mark.parametrize(
    ("tags", "asset_class"),
    [
        ({}, "equity"),
        ({"Pric": {"Pctg": "99"}}, "bond"),
        ({"Qty": {"NmnlVal": {"amt": "1000", "Ccy": "EUR"}}}, "bond"),
        ({"PstTradData": [{"Bds": "BENC"}]}, "bond"),
    ],
)
def test_annex_2_a_notional_amount_beside_a_quantity_does_not_make_a_bond(case, tags, asset_class):
    case.send("XETA", case.trade("1", NtnlAmt={"amt": "1000", "Ccy": "EUR"}, **tags))
    assert case.read("trades", "asset_class") == [asset_class]
    assert case.totals() == (ONE_TRADE if asset_class == "equity" else {})


def test_articles_12_and_15_say_which_times_are_coarse(case):
    second, exact = f"{m.DAY}T09:00:01Z", f"{m.DAY}T09:00:01.000Z"

    def is_coarse(entity, record):
        def count():
            return sum(day["coarse"] for day in case.admin.items("/v1/tape/quality", entity=entity))

        before = count()
        case.send(entity, record)
        return count() - before

    def off_venue(name, at, received, at_apa):
        return case.trade(name, venue="XOFF", at=at, **published(at_apa, APA, received))

    assert not is_coarse("XETA", case.trade("voice", TradgSysTp="VOIC"))
    assert not is_coarse("XETA", case.trade("request", TradgSysTp="RFQT"))
    assert not is_coarse("XETA", case.trade("negotiated", "10", 100, "NLIQ"))
    assert not is_coarse("XETA", case.trade("exact", at=exact))
    assert is_coarse("XETA", case.trade("book"))
    assert is_coarse("XETA", case.trade("publication", at=exact, **published(second)))
    assert not is_coarse(APA, off_venue("agreed", second, exact, exact))
    assert is_coarse(APA, off_venue("received", exact, second, exact))
    assert is_coarse(APA, off_venue("published", exact, exact, second))
    assert not is_coarse("XETA", case.quote("XETA", at=exact))
    assert not is_coarse("XETA", case.quote("XETA", TradgSys={"Tp": "RFQT"}))
    assert is_coarse("XETA", case.quote("XETA", "SELL", at=exact, PblctnDtTm=second))


def test_article_10_3_all_of_this_output_can_be_recomputed(hub):
    assert "The tape is clean" in hub.mifir("tape", "verify").stdout
