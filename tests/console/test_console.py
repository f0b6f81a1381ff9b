"""The main path of each role in a browser, on the demo. SCREENSHOTS=folder keeps pictures."""

import os
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from app.iso20022.compose import now_text
from tests.support import messages as m
from tests.support.hubs import running_demo
from tests.support.tools import tool

MARKUP = "<img src=x onerror=alert(1)><b>bold"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    chromium = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    with running_demo(tmp_path_factory.mktemp("demo")) as hub:
        yield hub


@pytest.fixture
def page(browser, demo):
    context = browser.new_context(base_url=demo.url, viewport={"width": 1440, "height": 900})
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on(
        "console", lambda line: "Content Security Policy" in line.text and faults.append(line.text)
    )
    page.on(
        "request", lambda request: request.url.startswith(demo.url) or faults.append(request.url)
    )
    yield page
    context.close()
    assert faults == []


def sign_in(page, key):
    page.goto("/")
    expect(page.get_by_label("Key")).to_be_focused()
    page.keyboard.type(key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def see(page, words, picture=None):
    expect(page.locator("main")).to_contain_text(words)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    if picture and (folder := os.environ.get("SCREENSHOTS")):
        page.screenshot(path=Path(folder) / f"{picture}.png")


def visit(page, title, words):
    page.get_by_role("navigation").get_by_role("link", name=title, exact=True).click()
    see(page, words, title)
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_venue_checks_submits_and_cancels_and_markup_stays_text(demo, page):
    sign_in(page, demo.keys["VENUE_KEY"])
    content = m.xml(
        m.book("XETR", m.new(MARKUP, m.event(TradgCpcty=None)), m.new("BAD", m.event(price="1,5")))
    )
    page.get_by_label("File").set_input_files(
        {"name": f"{MARKUP}.xml", "mimeType": "text/xml", "buffer": content}
    )
    page.get_by_role("button", name="Check only").click()
    see(page, "nothing was kept", "Check")
    page.get_by_role("button", name="Submit").click()
    see(page, "Signed receipt", "Verdict")
    for words in (
        f"{MARKUP}.xml",
        '<Amt Ccy="EUR">1,5</Amt>',
        "What to do: Correct the element or the cell named",
    ):
        see(page, words)
    expect(page.locator("main img, main b")).to_have_count(0)

    visit(page, "Reports", MARKUP)
    row = page.get_by_role("row").filter(has_text=MARKUP)
    row.get_by_role("button", name="Cancel report").click()
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    expect(page.locator("body img, body b")).to_have_count(0)
    page.get_by_role("button", name="Yes, cancel report").click()
    expect(row).to_contain_text("Cancelled version 1")
    demo.client(demo.keys["VENUE_KEY"]).submit(m.xml(m.book("XETR", m.new("P", m.event()), page=3)))
    visit(page, "Page sets", "1, 2, the last page")
    visit(page, "Submissions", "PART")


def test_an_authority_questions_the_data_and_downloads_it(demo, page):
    sign_in(page, demo.keys["AUTHORITY_KEY"])
    visit(page, "Deliveries", "XPAR")
    visit(page, "Order events", "NEWO")
    page.locator("tbody a").first.click()
    see(page, "Initial quantity", "Order")
    visit(page, "Book depth", "Price ladder")
    page.get_by_label("Time of day").press("Home")
    see(page, "Not placed")
    visit(page, "Members and gaps", "DEMO00FIRM")
    visit(page, "Transparency", "Standard market size")
    visit(page, "Reconciliation", "different")
    visit(page, "Downloads", "auth.113")
    page.get_by_role("button", name="Download").first.click()
    see(page, "Name the reporting entity", "Error")
    page.get_by_label("Entity").first.fill("XETR")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").first.click()
    assert "SHA256SUMS" in zipfile.ZipFile(download.value.path()).namelist()
    trail = demo.client(demo.keys["ADMIN_KEY"]).items("/v1/audit", action="download")
    assert [entry["details"]["file"] for entry in trail] == [download.value.suggested_filename]
    visit(page, "Data quality", "XETR")
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto("/#keys")
    see(page, "There is no page “keys” for this key", "Narrow")


def test_a_subscriber_sees_the_tape_move_and_nothing_else(demo, page):
    page.goto("/")
    see(page, "Key", "Sign in")
    page.get_by_role("link", name="how to access it").click()
    see(page, "Last-Event-ID", "Access")
    venue = demo.client(demo.keys["VENUE_KEY"])
    suspension = m.instrument_status("XETR", "SUSP", "DE0007164600")
    venue.accept(m.xml(m.tape(suspension)))
    venue.accept(m.xml(m.tape(*[m.instrument_status("XETR", "ACTV")] * 1001, report_id="LATER")))
    sign_in(page, demo.keys["SUBSCRIBER_KEY"])
    suspended = page.get_by_role("row").filter(has_text="DE0007164600")
    expect(suspended).to_contain_text("SUSP")
    venue.accept(m.xml(m.tape(suspension, cancels=True)))
    expect(suspended).to_have_count(0)
    expect(page.get_by_role("navigation")).not_to_contain_text("Order events")
    expect(page.get_by_role("status")).to_have_text("live")
    far_off = m.trade(MARKUP, 9999, at=now_text())
    venue.accept(m.xml(m.tape(far_off)))
    expect(page.get_by_role("row").filter(has_text=MARKUP)).to_contain_text("suspicious")
    page.get_by_role("button", name="Theme").click()
    see(page, "ODAU", "Live tape")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert "Best bid volume" in download.value.path().read_text()


def test_an_admin_makes_and_revokes_a_key(demo, page):
    sign_in(page, demo.keys["ADMIN_KEY"])
    page.get_by_label("Entities").fill("XMIL")
    page.get_by_role("button", name="Make key").click()
    see(page, "Copy the key now", "Keys")
    client = demo.client(page.locator("pre").inner_text())
    assert client.get("/v1/submissions").status_code == 200
    page.get_by_role("row").filter(has_text=client.key.split("_")[1]).get_by_role(
        "button", name="Revoke"
    ).click()
    page.get_by_role("button", name="Yes, revoke").click()
    see(page, "revoked")
    assert client.get("/v1/submissions").status_code == 401
    visit(page, "Reference data", "days old")
    visit(page, "Audit trail", "Actor")
    visit(page, "Rules", "FIL-105")
    page.goto("/docs")
    page.get_by_text("/v1/order-book/depth", exact=False).first.click()
    see(page, "levels", "API")
