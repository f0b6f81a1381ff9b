"""Each role's tasks in a browser, on one demo. Those that add data come last."""

import csv
import re
import zipfile
from collections import Counter, defaultdict
from datetime import datetime

import pytest
from playwright.sync_api import expect

from app.demo import planted
from app.demo.order_flow import isin_of
from app.iso20022.write.compose import now_text
from tests.support import messages as m
from tests.support.browser import (
    chromium,
    follow,
    press,
    see,
    serious_faults,
    sign_in,
    visit,
    watched_page,
)
from tests.support.hubs import running_demo
from tests.support.requests import ask
from tests.support.scans import ALERTS
from tests.support.tools import ROOT, eventually

MARKUP = "<img src=x onerror=alert(1)><b>bold"
BOOK, EXAMPLES = "/v1/order-book", ROOT / "examples"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def demo(browser, forks, tmp_path_factory):
    with running_demo(tmp_path_factory.mktemp("demo"), forks) as hub:
        hub.api = hub.client(hub.keys["AUTHORITY_KEY"])
        hub.days = sorted(each["day"] for each in hub.api.items("/v1/coverage", entity="XETR"))
        yield hub


@pytest.fixture
def page(browser, demo):
    with watched_page(browser, demo.url) as opened:
        yield opened


@pytest.fixture(scope="module")
def latest(demo):
    """The question for the latest day of the first instrument."""
    return {"entity": "XETR", "isin": isin_of(1), "from": demo.days[-1], "to": demo.days[-1]}


def book_shown(page):
    rows = page.locator(".ladder tbody tr:not(.queue)").all_inner_texts()
    return [
        (side, float(price), size.replace(",", "")) for side, price, size, _ in map(str.split, rows)
    ]


def book_at(demo, at):
    book = demo.api.read(f"{BOOK}/depth", entity="XETR", isin=isin_of(1), at=at, levels=8)
    sides = ("Offer", book["offers"][::-1]), ("Bid", book["bids"])
    return [
        (side, float(level["price"]), level["quantity"]) for side, own in sides for level in own
    ]


def test_three_actions_lead_from_part_of_an_isin_to_the_largest_trade_and_its_book(
    browser, demo, page, latest
):
    trade = max(demo.api.items(f"{BOOK}/trades", **latest), key=lambda each: int(each["quantity"]))
    (buyer,), (seller,) = trade["buyers"], trade["sellers"]
    sign_in(page, demo.keys["AUTHORITY_KEY"])

    page.get_by_role("combobox", name="Search").fill(isin_of(1)[4:].lower())
    page.get_by_role("option").first.click()
    page.locator(".trades tbody a").first.click()

    see(page, "just before the trade", trade["transaction_id"])
    expect(page.locator(".cursor dd").nth(0)).to_contain_text(buyer["member"])
    expect(page.locator(".cursor dd").nth(1)).to_contain_text(seller["member"])
    before = demo.api.read(f"{BOOK}/neighbours", entity="XETR", isin=isin_of(1), at=trade["time"])
    assert book_shown(page) == book_at(demo, before["previous_event_at"])
    assert book_shown(page) != book_at(demo, trade["time"])

    resting = seller if trade["aggressor"] == "BUYI" else buyer
    page.locator(f'.ladder button[name="{trade["price"]}"]').click()
    expect(page.locator(".queue")).to_contain_text(resting["order_id"])
    with watched_page(browser, demo.url) as colleague:
        sign_in(colleague, demo.keys["ADMIN_KEY"], page.url)
        see(colleague, "just before the trade")
        assert colleague.locator(".cursor").inner_text() == page.locator(".cursor").inner_text()

    follow(page, buyer["order_id"])
    see(page, "Initial quantity")
    follow(page, buyer["member"])
    see(page, "Its order events")
    page.go_back()
    see(page, "Initial quantity")
    follow(page, re.compile("^BOOK-"))
    follow(page, "Version 1")
    see(page, f"orders-{demo.days[-1]}.xml", "Signed receipt")


def test_five_actions_lead_from_signing_in_to_a_layering_alert_its_review_and_its_evidence(
    demo, page
):
    (alert,) = eventually(lambda: demo.api.items(ALERTS, indicator="layering"))
    cancelled = [each for each in alert["episodes"][0]["orders"] if each["ending"] == "cancelled"]

    sign_in(page, demo.keys["AUTHORITY_KEY"])
    follow(page, "Layering")
    see(page, alert["participant"], alert["episodes"][0]["summary"], "Why this raised an alert")
    expect(page.locator(".chart .annotation").first).to_contain_text(f"{len(cancelled)} ")
    expect(page.locator(".chart .annotation").last).to_contain_text(re.compile("Buys|Sells"))
    drawn = page.locator(".chart").evaluate("chart => chart.data")
    (crosses,) = (trace for trace in drawn if trace.get("name") == "cancellations")
    assert crosses["y"] == [float(order["price"]) for order in cancelled]
    page.get_by_label("Reason").fill(MARKUP)
    press(page, "Escalate")
    expect(page.locator(".review li")).to_contain_text(f"escalated {MARKUP}")
    with page.expect_download() as download:
        press(page, "Download the evidence")

    assert "summary.html" in zipfile.ZipFile(download.value.path()).namelist()
    assert demo.api.read(f"{ALERTS}/{alert['id']}")["status"] == "escalated"
    expect(page.locator("body img, body b")).to_have_count(0)
    assert serious_faults(page) == []
    follow(page, alert["participant"])
    see(page, "Net position", "Layering", "escalated")


def test_the_chart_shows_depth_volume_and_other_venues_and_trades_download(demo, page, latest):
    trades = demo.api.items(f"{BOOK}/trades", **latest)
    sign_in(page, demo.keys["AUTHORITY_KEY"], f"/#day?entity=XETR&isin={isin_of(1)}")
    for layer in ("Depth as a heat map", "Traded volume", "Other venues"):
        page.get_by_label(layer).check()
    see(page, "The darker a band", "Dotted lines and ○ are")
    expect(page.locator(".chart .hm image")).to_have_count(2)
    bars = page.locator(".chart").evaluate("chart => chart.data.find(t => t.type == 'bar').y")
    assert sum(bars) == sum(int(trade["quantity"]) for trade in trades)
    press(page, "Next event")
    expect(page.locator(".events tbody tr").first).to_be_in_viewport()
    with page.expect_download() as download:
        press(page, "Download as CSV")
    assert len(download.value.path().read_text().splitlines()) == 1 + len(trades)


def test_a_scan_is_started_and_says_what_it_could_not_examine(demo, page):
    sign_in(page, demo.keys["AUTHORITY_KEY"], "/#scans")
    for label in ("From", "To"):
        page.get_by_label(label, exact=True).fill(demo.days[planted.ABSENT_DAY])
    press(page, "Scan")
    see(page, "What it could not examine")
    expect(page.locator("table[data-name=omissions]")).to_contain_text(planted.ABSENT_VENUE)


def test_each_planted_problem_is_one_click_from_signing_in(demo, page):
    days = demo.days
    problems = {
        f"is missing for {days[planted.ABSENT_DAY]}": f"Missing: {days[planted.ABSENT_DAY]}.",
        f"{planted.SILENT_VENUE}: It has never": "It has a key, but has never delivered",
        planted.REJECTED_FILE: "The check digits of the LEI",
        f"for page {planted.MISSING_PAGE}": "page 1 page 3",
        f"totals differ from the trades on {days[planted.DIFFERENCE_DAY]}": (
            f"{isin_of(planted.DIFFERENCE_INSTRUMENT)}different"
        ),
        f"{days[planted.GAP_DAY]} lacks {planted.GAP_EVENTS} sequence numbers": (
            isin_of(planted.GAP_INSTRUMENT)
        ),
        "days overdue": f"NCA:DE asks {planted.SILENT_VENUE}",
        "ISO's MIC list": "The hub's operator loads newer files",
    }
    sign_in(page, demo.keys["AUTHORITY_KEY"])
    see(page, "BOERSE STUTTGART")
    missing = sum(len(each["missing_days"]) for each in demo.api.items("/v1/deliveries"))
    for name in (f"{missing} Missing days", "1 Sequence gaps", "1 Incomplete page sets"):
        expect(page.get_by_role("link", name=name, exact=True)).to_be_visible()
    absent = f"{days[planted.ABSENT_DAY]}: 2 delivered, 4 missing"
    expect(page.get_by_role("img", name=absent)).to_be_visible()
    for item, rows in problems.items():
        see(page, "Needs attention")
        follow(page, item)
        see(page, rows)
        page.go_back()
        expect(page.get_by_role("link", name=item)).to_be_focused()


def test_the_cursor_steps_zooms_takes_a_pasted_time_and_never_leaves_an_old_book(
    demo, page, latest
):
    times = sorted({event["time"] for event in demo.api.items(f"{BOOK}/events", **latest)})
    trades = sorted({trade["time"] for trade in demo.api.items(f"{BOOK}/trades", **latest)})
    sign_in(page, demo.keys["AUTHORITY_KEY"], f"/#depth?entity=XETR&isin={isin_of(1)}")
    see(page, "Book at")
    clock = page.get_by_label("Time (UTC)", exact=True)

    def is_at(at):
        see(page, f"Book at {at[11:-1]}")
        assert book_shown(page) == book_at(demo, at)

    clock.fill(times[200].replace("T", " ").removesuffix("Z"))
    clock.press("Enter")
    is_at(times[200])
    clock.blur()
    for key in ("ArrowRight", "ArrowRight", "ArrowLeft"):
        page.keyboard.press(key)
    page.keyboard.press("ArrowLeft"), page.keyboard.press("ArrowLeft")
    is_at(times[199])
    page.reload()
    is_at(times[199])
    for at in [each for each in trades if each > times[199]][:2]:
        page.keyboard.press("Shift+ArrowRight")
        see(page, f"Events at {at[11:-1]}", "just before the trade")

    area = page.locator(".chart .nsewdrag").bounding_box()
    marks = [each.bounding_box() for each in page.locator(".trace:last-child .point").all()]
    mark = max(marks, key=lambda box: box["width"])
    page.mouse.click(mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2)
    (largest,) = demo.api.read(f"{BOOK}/trades", **latest, sort="size", limit=1)["items"]
    see(page, f"Trade {largest['transaction_id']}", "just before the trade")
    at = largest["time"]
    page.mouse.move(area["x"] + 100, area["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + 200, area["y"] + 50, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"from=09:.*to=1"))
    see(page, "Book at")
    page.mouse.click(area["x"] + area["width"] / 2, area["y"] + 2)
    expect(page.locator(".cursor")).not_to_contain_text("Trade ")
    start, end, clicked = (
        datetime.fromisoformat(
            f"{m.DAY} {re.search(rf'&{name}=(?:.{{10}}T)?(.{{8}})', page.url)[1]}"
        )
        for name in ("from", "to", "at")
    )
    assert (clicked - start) / (end - start) == pytest.approx(0.5, abs=0.03)
    press(page, "Whole day")
    see(page, f"{len(demo.api.items(f'{BOOK}/events', **latest)):,} events")
    page.locator(".trades tbody a").first.click()
    for _ in range(16):
        page.keyboard.press("+")
    see(
        page, f"· {len(demo.api.items(f'{BOOK}/events', **latest | {'from': at, 'to': at}))} events"
    )

    clock.fill("noon")
    clock.press("Enter")
    see(page, "“noon” is not a time of")
    assert book_shown(page) == []
    clock.fill("12:00")
    clock.press("Enter")
    see(page, "Book at 12:00:00")
    page.route("**/depth?*", lambda route: route.abort())
    press(page, "Next event")
    see(page, "The hub cannot be reached")
    assert book_shown(page) == []


def test_instrument_and_day_are_carried_and_back_returns_to_the_row(demo, page):
    day, isin = demo.days[2], isin_of(3)
    sign_in(page, demo.keys["AUTHORITY_KEY"], f"/#day?entity=XPAR&isin={isin}&day={day}")
    see(page, "Book at")
    visit(page, "Order events", day)
    expect(page.get_by_label("ISIN")).to_have_value(isin)
    press(page, "Show more")
    link = page.locator("tbody tr").nth(70).get_by_role("link", name=re.compile(r"-O\d+$"))
    link.click()
    see(page, "Initial quantity")
    page.go_back()
    expect(link).to_be_focused()
    expect(link).to_be_in_viewport()
    page.get_by_label("Entity").fill("x")
    expect(page.locator("datalist option[value=XSTU]")).to_be_attached()

    visit(page, "Downloads", "auth.113")
    with page.expect_download() as download:
        press(page, "Download")
    assert download.value.url.startswith(f"{demo.url}{BOOK}/export?entity=XPAR&isin={isin}")
    assert "SHA256SUMS" in zipfile.ZipFile(download.value.path()).namelist()
    trail = demo.client(demo.keys["ADMIN_KEY"]).items("/v1/audit", action="download")
    assert [entry["details"]["file"] for entry in trail] == [download.value.suggested_filename]
    page.get_by_label("Entity").fill("XMIL")
    press(page, "Download")
    expect(page.get_by_role("alert")).to_contain_text("no such entity")
    expect(page.locator("main")).not_to_contain_text("is saving")


HAS_A_TABLE_TOO_WIDE = (
    "[...document.querySelectorAll('.scroll')].some(box => box.scrollWidth > box.clientWidth)"
)


def each_page(page, is_narrow):
    """Opens each tab of each menu entry, and yields its title."""
    for section in page.locator("aside nav a").all():
        if is_narrow:
            press(page, "Menu")
        section.click()
        expect(section).to_have_attribute("aria-current", "page")
        for title in page.locator("main nav a[href*='#']").all_text_contents():
            visit(page, title)
            yield title


@pytest.mark.parametrize(
    ("role", "theme", "width", "pages"), [("ADMIN", "light", 1366, 25), ("VENUE", "dark", 400, 17)]
)
def test_every_page_opens_with_something_to_see_and_axe_finds_nothing_serious(
    browser, demo, role, theme, width, pages
):
    options = {"color_scheme": theme, "viewport": {"width": width, "height": 768}}
    with watched_page(browser, demo.url, **options) as page:
        sign_in(page, demo.keys[f"{role}_KEY"])
        assert page.locator("aside nav a").count() < 10
        titles = []
        for title in each_page(page, is_narrow=width < 800):
            titles.append(title)
            content = page.locator("main :is(tbody tr, pre, section form)")
            assert content.or_(page.get_by_text("No number is missing")).count(), title
            assert not page.evaluate("document.documentElement.scrollWidth > innerWidth"), title
            assert width < 800 or not page.evaluate(HAS_A_TABLE_TOO_WIDE), title
            # Rows are alike, and axe takes long over each.
            page.evaluate("document.querySelectorAll('tr:nth-child(n+6)').forEach(r => r.remove())")
            assert serious_faults(page) == [], title
        assert len(titles) == pages, titles
        page.evaluate("document.querySelector('main').append(document.createElement('button'))")
        assert [name for name, _ in serious_faults(page)] == ["button-name"]


def test_a_narrow_screen_shows_the_latest_deliveries_and_the_offer(demo, page):
    page.set_viewport_size({"width": 400, "height": 800})
    sign_in(page, demo.keys["AUTHORITY_KEY"], "/#calendar?entity=XETR")
    expect(page.get_by_role("link", name=f"Order book of {demo.days[-1]}")).to_be_in_viewport()
    page.goto("/#tape")
    expect(page.get_by_role("columnheader", name="Offer", exact=True)).to_be_in_viewport(ratio=1)
    page.goto("/#keys")
    see(page, "There is no page “keys” for your role")


def test_a_guessed_calendar_and_the_most_relevant_market_are_explained(demo, page):
    def guessed(route):
        answer = route.fetch().json()
        answer["items"][0]["calendar_guess"] = "The hub assumes the holidays of XETR."
        route.fulfill(json=answer)

    page.route("**/v1/deliveries?*", guessed)
    sign_in(page, demo.keys["AUTHORITY_KEY"], "/#calendar?entity=XETR")
    see(page, "The hub assumes the holidays of XETR.")
    page.goto("/#transparency")
    expect(page.locator("main")).to_contain_text(re.compile(r"Most relevant market: \w"))


def test_money_has_its_currencys_decimals_and_a_click_shows_the_exact_value(demo, page):
    def long_figure(route):
        figures = {"average_daily_turnover": "90071992547409931.995"}
        route.fulfill(json=route.fetch().json() | figures)

    page.route("**/transparency?*", long_figure)
    sign_in(page, demo.keys["AUTHORITY_KEY"], "/#transparency")
    press(page, "90,071,992,547,409,932.00")
    see(page, "90,071,992,547,409,931.995")
    shown = "import('./static/amounts.js').then(m => m.money('1234.5', 'JPY').textContent)"
    assert page.evaluate(shown) == "1,235"


def test_a_venue_is_found_by_its_name_and_codes_show_their_meaning(demo, page):
    sign_in(page, demo.keys["AUTHORITY_KEY"])
    page.get_by_role("combobox", name="Search").fill("euronext")
    page.get_by_role("option", name="venue XPAR EURONEXT, PARIS").click()
    see(page, "Order events", "EURONEXT, PARIS")
    expect(page.get_by_title("NEWO").first).to_have_text("new order")
    expect(page.get_by_title("BUYI").first).to_have_text("buy")


def test_a_count_leads_to_a_page_with_the_same_count_although_today_has_no_totals(demo, page):
    period = f"from={demo.days[0]}&to={now_text()[:10]}"
    sign_in(page, demo.keys["AUTHORITY_KEY"], f"/#attention?{period}")
    tile = page.get_by_role("link", name="Wrong or missing totals")
    count = tile.locator("strong").inner_text()
    tile.click()
    expect(page.locator("dl > div").last).to_have_text(f"Wrong or missing totals{count}")
    assert int(count) > 0


def test_a_link_keeps_its_venue_and_an_unknown_entity_is_not_an_all_clear(demo, page):
    sign_in(page, demo.keys["AUTHORITY_KEY"])
    follow(page, "trades but no totals")
    follow(page, isin_of(1))
    see(page, f"No active report has an order event of {isin_of(1)} at {planted.ABSENT_VENUE}")
    page.goto("/#attention?entity=xter")
    see(page, "XTER is not an entity")
    expect(page.locator(".tiles")).to_have_count(0)


def test_a_trade_is_shown_with_the_book_of_its_own_currency_or_strategy(demo, page):
    isin, events = isin_of(77), []
    for name, currency, legs in (
        ("A", "EUR", 0),
        ("B", "EUR", 0),
        ("U", "USD", 0),
        ("S", "EUR", 1),
    ):
        price, number = m.money(str(10 + len(events)), currency), len(events) + 1
        instrument = {"StrtgyInstrms": [isin, isin_of(78)]} if legs else {"Id": isin}
        own = {"order": name, "FinInstrm": instrument, "OrdrPrics": {"LmtPric": price}}
        trade = m.fill(40, "1", f"TRADE-{name}") | {"TxPric": {"Pric": price}}
        events += [
            m.event(number=number, **own),
            m.event(number=number + 1, kind="PARF", left=60, TxData=trade, **own),
        ]
    demo.client(demo.keys["VENUE_KEY"]).accept(m.xml(m.book("XETR", m.new("UNITS", *events))))
    sign_in(page, demo.keys["AUTHORITY_KEY"])
    for name, price, title in (("u", 14, isin), ("s", 16, f"Strategy {isin},{isin_of(78)}")):
        page.get_by_role("combobox", name="Search").fill(f"trade-{name}")
        page.get_by_role("option", name="trade-").click()
        see(page, title, f"Trade TRADE-{name.upper()}: 40 at {price}.00")
        assert book_shown(page) == [("Bid", price, "100")]
    expect(page.locator(".trades tbody tr")).to_have_count(1)


def test_a_request_is_made_passed_on_owed_and_followed(browser, demo, page):
    sign_in(page, demo.keys["FRENCH_AUTHORITY_KEY"], "/#requests")
    asking = page.locator("section", has_text="New request")
    given = {"Venue": "xetr", "ISINs": isin_of(6), "Reason": MARKUP}
    for label, value in (given | {"First day": "2026-03-04", "Last day": "2026-03-04"}).items():
        asking.get_by_label(label).fill(value)
    press(page, "Send the request")
    see(page, "NCA:FR asks XETR", "waiting", MARKUP)
    for key, steps in (
        ("AUTHORITY_KEY", ("Pass on", "Yes, pass on")),
        ("VENUE_KEY", ("Declare no events", "Yes, declare no events")),
    ):
        with watched_page(browser, demo.url) as other:
            sign_in(other, demo.keys[key], page.url if key == "AUTHORITY_KEY" else "/#owed")
            if key == "VENUE_KEY":
                follow(other, "2026-03-04")
            for step in steps:
                press(other, step)
            expect(other.get_by_role("dialog")).to_have_count(0)
    page.reload()
    see(page, "passed on", "0 delivered, 1 without events, 0 owed")
    page.goto("/#reconciliation?entity=XETR")
    see(page, "You may read XETR only under a request")


def downloaded_rows(page, files):
    saved = []
    page.on("download", lambda download: saved.append(download))
    page.get_by_label("Format").select_option("csv")
    with page.expect_download(lambda _: len(saved) == files):
        press(page, "Download")
    see(page, f"These are {files} files")
    return [row for each in saved for row in csv.DictReader(each.path().read_text().splitlines())]


def test_a_download_of_a_clients_events_holds_those_of_every_entity(demo, page):
    events = demo.api.items(f"{BOOK}/events", isin=isin_of(1), limit=1000, event_type="FILL")
    entities = defaultdict(set)
    for event in events:
        entities[event["client"]].add(event["entity"])
    client = next(name for name, own in entities.items() if name and len(own) > 1)
    shown = demo.api.items(f"{BOOK}/events", client=client, limit=1000)
    sign_in(page, demo.keys["AUTHORITY_KEY"], f"/#events?client={client}")
    follow(page, "Download these events")
    rows = downloaded_rows(page, len({event["entity"] for event in shown}))
    assert Counter((row["entity"], row["order_id"]) for row in rows) == Counter(
        (event["entity"], event["order_id"]) for event in shown
    )


def test_a_download_of_a_requests_day_holds_only_its_instruments(demo, page):
    isins, day = {isin_of(1), isin_of(2)}, demo.days[-1]
    request = ask(demo.api, "XETR", *isins, first=day)
    sign_in(page, demo.keys["AUTHORITY_KEY"], f"/#requests?id={request['id']}")
    follow(page, "Download")
    assert {row["isin"] for row in downloaded_rows(page, 2)} == isins


def upload(name, content):
    return {"name": name, "mimeType": "application/octet-stream", "buffer": content}


def test_a_venue_checks_submits_replaces_and_cancels_and_markup_stays_text(demo, page):
    sign_in(page, demo.keys["VENUE_KEY"], "/#submit")
    trade = m.fill(40, "10.50", MARKUP)
    events = [
        m.event(order=MARKUP, TradgCpcty=None),
        m.event(number=2, kind="PARF", order=MARKUP, at="10:00:00", left=60, TxData=trade),
        m.event(number=3, at="11:00:00"),
    ]
    content = m.xml(m.book("XETR", m.new(MARKUP, *events), m.new("BAD", m.event(price="1,5"))))
    page.get_by_label("Files").set_input_files(upload(f"{MARKUP}.xml", content))
    press(page, "Check only")
    see(page, "nothing was kept")
    press(page, "Submit")
    see(page, "Signed receipt", f"{MARKUP}.xml", '<Amt Ccy="EUR">1,5</Amt>', "What to do: Correct")
    expect(page.locator("body img, body b")).to_have_count(0)

    page.get_by_role("combobox", name="Search").fill("<IMG")
    expect(page.get_by_role("option")).to_have_count(3)
    page.get_by_role("option").first.click()
    see(page, f"Trade {MARKUP}: 40 at 10.50")
    page.locator(".chart .trace").last.locator(".point").hover(force=True)
    expect(page.locator(".hoverlayer")).to_contain_text(MARKUP)
    expect(page.locator("body img, body b")).to_have_count(0)

    visit(page, "Submissions")
    visit(page, "Reports", MARKUP)
    page.get_by_role("row").filter(has_text=MARKUP).get_by_role("link", name="Replace").click()
    page.get_by_label("Files").set_input_files(upload("other.xml", m.simple_book("XETR", "OTHER")))
    press(page, "Submit")
    see(page, f"“{MARKUP}” was not replaced")
    corrected = m.xml(m.book("XETR", m.new(MARKUP, events[2])))
    page.get_by_label("Files").set_input_files(upload("corrected.xml", corrected))
    press(page, "Submit")
    see(page, "corrected.xml", "All records were accepted.")
    expect(page.locator("main")).not_to_contain_text("was not replaced")
    visit(page, "Submissions")
    visit(page, "Reports", "Version 2")
    page.get_by_role("row").filter(has_text=MARKUP).get_by_role("button").click()
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    expect(page.locator("body img, body b")).to_have_count(0)
    press(page, "Yes, cancel report")
    see(page, "Cancelled version 2")
    visit(page, "Submissions", "partly rejected")
    expect(page.locator("tbody")).not_to_contain_text(re.compile("quotes|trades|status"))
    box = page.get_by_role("combobox", name="Search")
    box.fill("<IMG")
    expect(page.locator("#hits .badge")).to_have_text("cancelled")
    box.press("Enter")
    expect(page.locator("tbody .badge")).to_have_text("cancelled")


def test_a_file_corrected_after_its_check_keeps_its_findings_and_is_asked_for_again(
    demo, page, tmp_path
):
    (file := tmp_path / "book.xml").write_bytes(
        m.xml(m.book("XETR", m.new("E", m.event(price="x"))))
    )
    sign_in(page, demo.keys["VENUE_KEY"], "/#submit")
    page.get_by_label("Files").set_input_files(file)
    press(page, "Check only")
    see(page, "FIL-105")
    file.write_bytes(m.xml(m.book("XETR", m.new("E", m.event(number=99)))))
    press(page, "Submit")
    see(page, "book.xml has changed since you chose it", "FIL-105")
    page.get_by_label("Files").set_input_files(file)
    press(page, "Submit")
    see(page, "All records were accepted.")


def test_a_table_with_its_mapping_is_sent_among_other_files(demo, page):
    sign_in(page, demo.keys["VENUE_KEY"], "/#submit")
    page.get_by_label("Files").set_input_files(
        [EXAMPLES / "own-orders.csv", EXAMPLES / "order-book.xml"]
    )
    press(page, "Check only")
    see(page, "The column 'Zeit' is not one of")
    press(page, "Map the columns")
    page.get_by_text("The mapping as text").click()
    mapping = page.get_by_label("Mapping of your own")
    expect(mapping).to_have_value(re.compile('"Wertpapier" = "isin"'))
    page.get_by_label("Or load a file").set_input_files(EXAMPLES / "own-orders.toml")
    expect(mapping).to_have_value(re.compile("ALGO"))
    expect(page.get_by_label("Entity")).to_have_value("XETR")
    page.get_by_label("Report id").fill("OWN")
    press(page, "Submit")
    see(page, "own-orders.csvaccepted2 of 2 records", "order-book.xmlaccepted")
    follow(page, "own-orders.csv")
    see(page, "Signed receipt")
    page.go_back()
    see(page, "order-book.xmlaccepted")


def own_table(day, order):
    """A venue's own export, in Berlin's time. Nothing shows what Wer, Flag or 7 stand for."""
    rows = [
        "Stamp,Nr,Papier,Ref,Was,Flag,Px,Qty,Wer,Note",
        f"{day}D10:00:00.000000001,1,{isin_of(78)},{order},New,1,10.5,300,{m.MEMBER},{MARKUP}",
        f"{day}D10:00:01.000000002,2,{isin_of(78)},{order},7,1,10.5,300,{m.MEMBER},",
    ]
    return upload(f"own-{day}.csv", "\n".join(rows).encode())


def test_a_mapping_is_made_on_screen_and_the_next_day_needs_only_its_name(demo, page):
    def control(label):
        return page.get_by_label(label, exact=True)

    sign_in(page, demo.keys["VENUE_KEY"], "/#submit")
    control("Files").set_input_files(own_table("2026.03.03", "OWN-A"))
    press(page, "Map the columns")
    see(page, "Still missing: a field for the column “Nr”", "The times have no time zone")
    expect(control("Field of Px")).to_have_value("limit_price")
    expect(control("Time format")).to_have_value("%Y.%m.%dD%H:%M:%S.%f")
    for label, choice in {
        "Field of Nr": "sequence number",
        "Field of Ref": "order id",
        "Field of Was": "event type",
        "Field of Flag": "side",
        "Field of Wer": "member",
        "Field of Note": "Leave out",
        "Further field 1 for Qty": "remaining quantity",
        "event type “7”": "CAME: cancelled by the member",
        "side “1”": "SELL: sell",
        "trading capacity": "DEAL: dealing on own account",
    }.items():
        control(label).select_option(label=choice)
    see(page, "Still missing: venue; order book; price currency.")
    for label, text in {
        "Time zone": "Europe/Berlin",
        "venue": "XETA",
        "order book": "OWN",
        "price currency": "EUR",
    }.items():
        control(label).fill(text)
        control(label).press("Tab")
    see(page, "2026-03-03T09:00:00.000000001Z", "10.5 EUR")
    expect(page.locator("body img, body b")).to_have_count(0)
    assert serious_faults(page) == []
    control("Name for this mapping").fill("own-export")
    press(page, "Save the mapping")
    see(page, "Saved as own-export.")
    press(page, "Submit")
    see(page, "Signed receipt", "2 of 2")

    page.goto("/#submit")
    page.reload()
    control("Files").set_input_files(own_table("2026.03.04", "OWN-B"))
    control("Saved mapping").select_option(label="own-export")
    press(page, "Submit")
    see(page, "Signed receipt", "own-2026.03.04.csv", "2 of 2")
    for day, order in (("2026-03-03", "OWN-A"), ("2026-03-04", "OWN-B")):
        events = demo.api.items(f"{BOOK}/events", entity="XETR", order_id=order)
        assert [(each["time"], each["event_type"], each["side"]) for each in events] == [
            (f"{day}T09:00:00.000000001Z", "NEWO", "SELL"),
            (f"{day}T09:00:01.000000002Z", "CAME", "SELL"),
        ]


def test_a_subscriber_sees_the_tape_move_and_nothing_else(demo, page):
    page.goto("/")
    follow(page, "how to access it")
    see(page, "Last-Event-ID")
    venue = demo.client(demo.keys["VENUE_KEY"])
    suspension = m.instrument_status("XETR", "SUSP", "DE0007164600")
    venue.accept(m.xml(m.tape(suspension)))
    venue.accept(m.xml(m.tape(*[m.instrument_status("XETR", "ACTV")] * 1001, report_id="LATER")))
    sign_in(page, demo.keys["SUBSCRIBER_KEY"])
    suspended = page.get_by_role("row").filter(has_text="DE0007164600")
    expect(suspended).to_contain_text("suspended")
    venue.accept(m.xml(m.tape(suspension, cancels=True)))
    expect(suspended).to_have_count(0)
    expect(page.locator("aside nav a")).to_have_text(["Live tape", "Help"])
    expect(page.get_by_role("status").first).to_have_text("live")
    venue.accept(m.xml(m.tape(m.trade(MARKUP, 9999, at=now_text()))))
    expect(page.get_by_role("row").filter(has_text=MARKUP)).to_contain_text("suspicious")
    see(page, "on-demand auction")
    with page.expect_download() as download:
        press(page, "Download")
    assert "Best bid volume" in download.value.path().read_text()


def test_an_admin_is_told_of_a_slip_and_makes_replaces_and_revokes_a_key(demo, page):
    sign_in(page, demo.keys["ADMIN_KEY"])
    page.goto("/#keys")
    page.get_by_label("Entities").fill("XETR, Xetra")
    press(page, "Make key")
    expect(page.get_by_role("alert")).to_contain_text("entities: 'XETRA'")
    page.get_by_label("Entities").fill("xter")
    press(page, "Make key")
    see(page, "XETR?", "Copy the key now")
    client = demo.client(page.locator("pre").inner_text())
    assert client.get("/v1/submissions").status_code == 200
    row = page.get_by_role("row").filter(has_text=client.key.split("_")[1])
    row.get_by_role("button", name="Replace").click()
    press(page, "Yes, replace")
    expect(page.locator("pre")).not_to_have_text(client.key)
    assert demo.client(page.locator("pre").inner_text()).get("/v1/submissions").status_code == 200
    row.get_by_role("button", name="Revoke").click()
    press(page, "Yes, revoke")
    see(page, "revoked")
    assert client.get("/v1/submissions").status_code == 401
