"""Transparency, reconciliation and coverage: the cases in which a simpler answer misleads."""

from datetime import UTC, date, datetime, timedelta

import pytest
from stdnum import isin as isins

from app.activity.calendars import TradingCalendar
from app.activity.relevant_market import in_force_from, most_relevant_markets, year_in_force
from app.database.engine import create_engine
from app.database.reference import ReferenceCache
from app.reference.data import packaged
from app.settings import Settings
from app.supervision.reference_data import tape_profiles
from tests.reference.test_esma_and_ecb import fulins, record
from tests.support import messages as m
from tests.support.requests import ask
from tests.support.tools import eventually

PATH = "/v1/trading-activity"
YEARS = {"FrDtToDt": {"FrDt": "2024-01-01", "ToDt": "2026-06-30"}}
YEAR = year_in_force(datetime.now(UTC).date())
_numbers = iter(range(1000))


@pytest.fixture(scope="module")
def hub(new_module_hub):
    return new_module_hub(periodic_auction_venues='["XWBO"]')


@pytest.fixture(scope="module")
def admin(hub):
    return hub.admin()


@pytest.fixture
def isin(admin):
    start = f"DE000LAW{next(_numbers):03}"
    code = start + isins.calc_check_digit(start)
    admin.post("/v1/reference", content=f"isin,type,liquid,most_relevant_market\n{code},SHRS,true,")
    return code


def report(client, entity, *totals):
    client.accept(m.xml(m.activity(entity, *totals, period=YEARS)))


def filled(venue, number, trade="T1", price=None, **tags):
    data = m.fill(100, "10", trade) | ({"TxPric": {"Pric": price}} if price else {})
    return m.event(venue.mic, number, "FILL", left=0, TxData=data, **tags)


def rows(client, **wanted):
    return client.items(f"{PATH}/reconciliation", **wanted)


def test_rts1_articles_4_and_7_count_only_the_union_and_only_a_venue_is_a_market(admin, isin):
    report(admin, "XETA", m.day_total("XETA", 9, 900_000, isin=isin))
    report(admin, "XLON", m.day_total("XLON", 9, 8_000_000, isin=isin))
    found = admin.read(f"{PATH}/transparency", isin=isin)
    assert (found["most_relevant_market"], found["large_in_scale_threshold"]) == ("XETA", "100000")
    assert [each["in_union"] for each in found["venues"]] == [True, False]
    apa = min(
        k
        for k, v in packaged().markets.items()
        if (v.category, v.country, v.expired) == ("APPA", "NL", None)
    )
    report(admin, apa, m.day_total(apa, 9, 2_000_000, isin=isin))
    assert admin.read(f"{PATH}/transparency", isin=isin)["most_relevant_market"] == "XETA"


def test_rts1_article_7_10_divides_by_the_markets_days_less_those_suspended(admin, isin):
    days = [f"2025-05-{n:02}" for n in range(1, 22)]
    report(
        admin,
        "XAMS",
        *(m.day_total("XAMS", day=day, isin=m.OTHER_ISIN) for day in days),
        *(m.day_total("XAMS", 6, 600_000, day, isin) for day in days[:2]),
        m.day_total("XAMS", 0, 0, days[-1], isin, Sspnsn=True),
    )
    report(admin, "APPA:One", m.day_total("XOFF", 1, 500_000, days[-1], isin))
    found = admin.read(f"{PATH}/transparency", isin=isin, year=2025)
    assert (found["trading_days"], found["average_daily_turnover"]) == (20, "60000")
    assert (found["statutory"], found["applies_from"]) == (True, "2026-04-06")
    assert "Reports from XAMS" in found["lacks"][0]
    for narrowed in ({}, {"year": 2025, "venue": "XAMS"}):
        assert not admin.read(f"{PATH}/transparency", isin=isin, **narrowed)["statutory"]
    both = {"isin": isin, "year": 2025, "from": days[0]}
    assert "either" in admin.get(f"{PATH}/transparency", params=both).text


def test_rts1_article_7_4_b_counts_no_day_after_the_last_venue_ended_the_listing(admin, isin):
    days = [f"2025-05-{n:02}" for n in range(5, 10)]
    others = (m.day_total("XLIS", day=day, isin=m.OTHER_ISIN) for day in days)
    report(admin, "XLIS", *others, m.day_total("XLIS", 1, 100_000, days[0], isin))
    for listing, average in (
        (record(isin, "XLIS", ended=days[1]), "50000"),
        (record(isin, "XPAR", ended=days[3]), "25000"),
        (record(isin, "XAMS"), "20000"),
    ):
        admin.post("/v1/reference", content=fulins(listing)).raise_for_status()
        found = admin.read(f"{PATH}/transparency", isin=isin, year=2025)
        assert found["average_daily_turnover"] == average


def test_rts1_article_7_4_a_figures_that_leave_out_union_trading_are_not_statutory(admin, isin):
    def after(entity, venue, currency):
        record = m.day_total(venue, day="2025-03-03", isin=isin)
        figures = {tag: m.total(9, 9000, currency) for tag in record if tag.startswith("Txs")}
        report(admin, entity, record | figures)
        found = admin.read(f"{PATH}/transparency", isin=isin, year=2025)
        return found["statutory"], any("EUR" in each for each in found["lacks"])

    assert after("APPA:One", "XOFF", "EUR") == (False, False)
    assert after("XHEL", "XHEL", "EUR") == (True, False)
    assert after("XLON", "XLON", "GBP") == (True, False)
    assert after("XSTO", "XSTO", "SEK") == (False, True)


def test_rts1_article_7_4_adds_an_internalisers_turnover_through_each_apa(admin, isin):
    report(admin, "XETA", m.day_total("XETA", 1, 200_000, isin=isin))
    for entity, turnover in (("APPA:One", 700_000), ("APPA:Two", 200_000), ("CTPS:All", 900_000)):
        report(admin, entity, m.day_total("CGEC", 1, turnover, isin=isin))
    assert admin.read(f"{PATH}/transparency", isin=isin)["average_daily_turnover"] == "1100000"


def test_rts1_article_4_5_keeps_a_december_listing_on_its_first_regulated_market(admin, isin):
    report(admin, "CEUX", m.day_total("CEUX", 9, 900_000, "2024-12-09", isin))
    report(admin, "XPAR", m.day_total("XPAR", 1, 1000, "2024-12-10", isin))
    found = admin.read(f"{PATH}/transparency", isin=isin, year=2024)
    assert (found["most_relevant_market"], found["large_in_scale_threshold"]) == ("XPAR", None)
    assert not found["statutory"]


def report_day(admin, isin, venue, day, turnover, outside_waivers=None):
    figures = m.total(1, turnover if outside_waivers is None else outside_waivers)
    total = m.day_total(venue, 1, turnover, day, isin, TxsExctdExclgPreTradWvr=figures)
    admin.accept(m.xml(m.activity(venue, total, period={"Dt": day})))


def market_on_the_tape(admin, isin):
    (ebbo,) = admin.items("/v1/tape/ebbo", isin=isin)
    return ebbo["most_relevant_market"]


@pytest.fixture
def connection(hub):
    engine = create_engine(hub.database_url, pool_size=1)
    with engine.connect() as connection:
        yield connection
    engine.dispose()


def test_every_route_names_the_same_most_relevant_market_and_reason(hub, admin, isin):
    def answer():
        figures = admin.read(f"{PATH}/transparency", isin=isin, year=YEAR)
        (instrument,) = admin.items("/v1/instruments", isin=isin)
        (asked,) = admin.read(f"/v1/requests/{request['id']}")["markets"]
        fields = [f"most_relevant_market{suffix}" for suffix in ("", "_basis", "_reason")]
        mic, basis, reason = (instrument[name] for name in fields)
        assert [figures[name] for name in fields] == [mic, basis, reason]
        assert list(asked.values()) == [isin, mic, basis, reason]
        assert market_on_the_tape(admin, isin) == mic
        return mic, basis

    def load(content):
        admin.post("/v1/reference", content=content).raise_for_status()

    request = ask(hub.authority("FR"), "XETA", isin)
    admin.accept(m.xml(m.tape(m.quote("XETA", isin=isin), report_id=isin, entity="XETA")))
    load(fulins(record(isin, "XLON"), record(isin, "XPAR", first="2021-01-04")))
    assert answer() == ("XPAR", "first_trading")
    report_day(admin, isin, "XDUB", f"{YEAR}-06-02", 900, outside_waivers=0)
    assert answer() == ("XPAR", "first_trading")
    report_day(admin, isin, "XLUX", f"{YEAR}-06-02", 100)
    assert answer() == ("XLUX", "turnover")
    assert f"{isin} (XLUX)" in admin.read(f"/v1/requests/{request['id']}")["notes"][0]
    for loaded, expected in (("XLON", ("XLUX", "turnover")), ("XMIL", ("XMIL", "loaded"))):
        load(f"isin,type,liquid,most_relevant_market\n{isin},SHRS,true,{loaded}")
        assert answer() == expected
    figures = admin.read(f"{PATH}/transparency", isin=isin, year=YEAR)
    assert (figures["counted_market"], figures["statutory"]) == ("XLUX", False)


def test_with_no_turnover_outside_the_waivers_the_alphabet_does_not_decide(admin, isin):
    for venue, turnover in (("AQEU", 100), ("XPAR", 9_000_000)):
        report_day(admin, isin, venue, "2025-06-02", turnover, outside_waivers=0)
    for period in ({"year": 2025}, {"from": "2025-06-01", "to": "2025-06-30"}):
        found = admin.read(f"{PATH}/transparency", isin=isin, **period)
        assert (found["most_relevant_market"], found["statutory"]) == ("XPAR", False)


def test_the_most_relevant_market_changes_on_the_laws_dates(admin, connection, isin):
    def market_on(day):
        reference = ReferenceCache().current(connection)
        return most_relevant_markets(connection, reference, [isin], day)[isin].mic

    listings = record(isin, "CEUX", first="2023-12-04"), record(isin, "XPAR", first="2023-12-06")
    admin.post("/v1/reference", content=fulins(*listings)).raise_for_status()
    report_day(admin, isin, "XDUB", "2023-12-07", 900)
    report_day(admin, isin, "XLUX", "2024-06-03", 100)
    assert [market_on(date(2023, 12, day)) for day in (3, 4, 6)] == [None, "CEUX", "XPAR"]
    april = in_force_from(2024)
    assert [market_on(april - timedelta(1)), market_on(april)] == ["XPAR", "XLUX"]


def test_the_tape_learns_of_a_first_market_on_its_first_day(admin, connection, isin, monkeypatch):
    first_day = datetime.now(UTC).date() + timedelta(2)
    admin.accept(m.xml(m.tape(m.quote("CEUX", isin=isin), report_id=isin, entity="CEUX")))
    listing = record(isin, "XPAR", first=str(first_day))
    admin.post("/v1/reference", content=fulins(listing)).raise_for_status()
    tape_profiles.refresh_for_new_day(connection)
    for day, market in ((first_day - timedelta(1), "CEUX"), (first_day, "XPAR")):
        monkeypatch.setattr(tape_profiles, "_today", lambda day=day: day)
        assert tape_profiles.refresh_for_new_day(connection)
        eventually(lambda market=market: market_on_the_tape(admin, isin) == market)


def test_a_reply_says_where_a_calendar_is_only_a_guess(hub):
    hub.venue("XMAL"), hub.venue("XCYS")
    week = {"from": "2026-03-30", "to": "2026-04-02"}
    for venue, country, is_guess in (("XMAL", "MT", True), ("XCYS", "CY", False)):
        authority = hub.authority(country)
        request = ask(authority, venue)
        replies = (
            *authority.items("/v1/deliveries", **week),
            *authority.read(f"{PATH}/reconciliation", **week)["missing_reports"],
            request,
            *authority.items(f"/v1/requests/{request['id']}/days"),
        )
        assert [bool(reply["calendar_guess"]) for reply in replies] == [is_guess] * 4


def test_rts11_article_2_2_gives_a_market_of_periodic_auctions_the_lowest_band(admin, isin):
    for market, turnover, band in (("XBRU", 1000, 6), ("XWBO", 2000, 1)):
        report(admin, market, m.day_total(market, 9000, turnover, isin=isin))
        assert admin.read(f"{PATH}/transparency", isin=isin)["liquidity_band"] == band


def test_rts1_annex_4_turnover_in_another_currency_is_not_matched_unconverted(admin, venue):
    fill = filled(venue, 1, price=m.money("10", "SEK"))
    venue.accept(m.xml(m.book(venue.mic, m.new("R", fill))))
    report(venue, venue.mic, m.day_total(venue.mic, 1, 90_000))
    (row,) = rows(venue)
    assert row["status"] == "nothing_to_compare"
    assert "SEK" in row["order_book"]["not_compared"]
    admin.post("/v1/reference", content=f"Date,SEK,\n{m.DAY},11.05,\n").raise_for_status()
    (row,) = rows(venue)
    assert (row["status"], row["order_book"]["converted_turnover"]) == ("different", "90.5")
    report(venue, venue.mic, m.day_total(venue.mic, 1, 90))
    assert [row["status"] for row in rows(venue)] == ["matched"]


def test_a_book_answers_only_for_the_instruments_in_its_header(venue):
    venue.accept(m.xml(m.book(venue.mic, m.new("R", filled(venue, 1)), ISIN=[m.ISIN])))
    report(
        venue, venue.mic, *(m.day_total(venue.mic, 1, 1000, isin=i) for i in (m.ISIN, m.OTHER_ISIN))
    )
    statuses = {row["isin"]: row["status"] for row in rows(venue, limit=1)}
    assert statuses == {m.ISIN: "matched", m.OTHER_ISIN: "nothing_to_compare"}
    venue.accept(m.xml(m.book(venue.mic, m.new("ALL", m.event(venue.mic, 2)))))
    assert [row["status"] for row in rows(venue, isin=m.OTHER_ISIN)] == ["different"]


def test_rts1_annex_4_leaves_out_a_cancelled_trade(venue):
    venue.accept(m.xml(m.book(venue.mic, m.new("R", filled(venue, 1), filled(venue, 2, "T2")))))
    report(venue, venue.mic, m.day_total(venue.mic, 1, 1000))
    venue.accept(m.xml(m.tape(*(m.trade(name, venue=venue.mic) for name in ("T1", "T2")))))
    assert [row["status"] for row in rows(venue)] == ["different"]
    venue.accept(m.xml(m.tape(m.trade("T2", "10.00", 100, "CANC", venue=venue.mic))))
    assert [row["status"] for row in rows(venue)] == ["matched"]


@pytest.mark.parametrize(("others", "turnover"), [((), 1100), (("T2",), 2100)])
def test_rts1_article_12_counts_an_amended_trade_as_amended(venue, others, turnover):
    names = ("T1", *others)
    fills = (filled(venue, number, name) for number, name in enumerate(names, 1))
    venue.accept(m.xml(m.book(venue.mic, m.new("R", *fills))))
    report(venue, venue.mic, m.day_total(venue.mic, len(names), turnover))

    def amended(name):
        steps = (("10.00", 100), ("10.00", 100, "CANC"), ("11.00", 100, "AMND"))
        return [m.trade(name, *step, venue=venue.mic) for step in steps]

    venue.accept(m.xml(m.tape(*amended("T1"), *(m.trade(n, venue=venue.mic) for n in others))))
    assert [row["status"] for row in rows(venue)] == ["matched"]
    venue.accept(m.xml(m.tape(*amended("UNBOOKED"), report_id="R2")))
    assert rows(venue)[0]["order_book"]["turnover"] == str(turnover)


def test_an_amendment_does_not_hide_a_fill_that_never_agreed_with_the_tape(venue):
    venue.accept(m.xml(m.book(venue.mic, m.new("R", filled(venue, 1, "T1")))))
    report(venue, venue.mic, m.day_total(venue.mic, 1, 1100))
    steps = (("12.00", 100), ("12.00", 100, "CANC"), ("11.00", 100, "AMND"))
    venue.accept(m.xml(m.tape(*(m.trade("T1", *step, venue=venue.mic) for step in steps))))
    (row,) = rows(venue)
    assert (row["status"], row["order_book"]["turnover"]) == ("different", "1000")


def test_asking_for_one_instrument_does_not_make_a_delivered_day_missing(venue):
    days = [m.DAY, "2026-03-03", "2026-03-04", "2026-03-05"]
    others = (m.day_total(venue.mic, day=day, isin=m.OTHER_ISIN) for day in days[:3])
    report(venue, venue.mic, m.day_total(venue.mic), *others)
    venue.accept(m.xml(m.tape(m.trade(venue=venue.mic, at=f"{days[2]}T15:00:00Z"))))
    found = venue.read(f"{PATH}/reconciliation", isin=m.ISIN, **{"from": days[0], "to": days[-1]})
    assert found["days_without_report"] == days[2:]


def test_each_venue_owes_its_own_trading_days_and_a_silent_one_is_named(hub):
    days = ["2026-04-02", "2026-04-07"]
    report(hub.venue("XMAD"), "XMAD", *(m.day_total("XMAD", day=day) for day in days))
    report(hub.venue("XBAR"), "XBAR", m.day_total("XBAR", day=days[0]))
    hub.venue("XVAL")
    spain, easter = hub.authority("ES"), {"from": days[0], "to": days[1]}
    found = spain.read(f"{PATH}/reconciliation", **easter)
    assert found["missing_reports"] == [
        {"venue": "XBAR", "days": days[1:], "calendar_guess": None},
        {"venue": "XVAL", "days": days, "calendar_guess": None},
    ]
    assert found["days_without_report"] == days
    assert spain.read("/v1/coverage", **easter)["silent_entities"] == ["XVAL"]


def test_the_operator_overrides_a_calendar_for_a_venue_and_its_segments():
    own = {"XETR": {"open": ["2026-04-03"], "closed": ["2026-04-07"]}}
    calendar = TradingCalendar(
        "XETA", packaged(), Settings(trading_calendars=own).trading_calendars
    )
    assert [day for day in range(2, 9) if calendar.is_open(date(2026, 4, day))] == [2, 3, 8]


def test_a_report_covers_only_the_days_of_its_events(venue):
    mondays = ["2026-03-09", m.DAY]
    events = (
        m.event(venue.mic, n, at=f"{day}T09:00:00Z") for n, day in enumerate(mondays[::-1], 1)
    )
    period = {"FrToDt": {"FrDt": m.DAY, "ToDt": mondays[0]}}
    venue.accept(m.xml(m.book(venue.mic, m.new("R", *events), period=period)))
    assert [each["day"] for each in venue.items("/v1/coverage", limit=1)] == mondays
