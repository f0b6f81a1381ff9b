"""Swagger UI at /docs, behind a proxy's prefix."""

import gzip
import hashlib

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support import messages as m
from tests.support.browser import chromium
from tests.support.wire import proxy

LONG = 30_000


def open_operation(page, words, name):
    page.get_by_role("searchbox").fill(words)
    expect(page.locator(".opblock-summary-operation-id")).to_have_text([name], timeout=LONG)
    page.locator(".opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").wait_for()


def execute(page, status):
    page.get_by_role("button", name="Execute").click()
    shown = page.locator(".live-responses-table .response .response-col_status")
    expect(shown).to_have_text(status, timeout=LONG)


def serious_faults(page):
    found = Axe().run(page).response["violations"]
    serious = (fault for fault in found if fault["impact"] in ("serious", "critical"))
    return [(fault["id"], fault["nodes"][0]["html"]) for fault in serious]


def test_an_operation_is_found_and_tried_with_the_session_and_with_a_key(hub, venue, tmp_path):
    file = tmp_path / "book.xml.gz"
    file.write_bytes(gzip.compress(m.simple_book(venue.mic, "TRIED")))
    with (
        proxy(hub, "/apps/mifir", strips=True, announces=True) as url,
        chromium() as browser,
    ):
        page = browser.new_page()
        asked, complaints = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.request.post(f"{url}/console/session", data={"key": venue.key})
        page.goto(f"{url}/docs")
        open_operation(page, "/v1/submissions/FILE", "submit_file")
        for row, unfold in (
            (page.locator("[data-param-name=sheet]"), "Show the options for tables"),
            (page.locator("[data-code='429']"), "Show the other replies"),
        ):
            expect(row).to_be_hidden()
            page.get_by_role("button", name=unfold).click()
            expect(row).to_be_visible()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_label("Request body").set_input_files(file)
        execute(page, "201")
        (submission,) = venue.items("/v1/submissions")
        assert submission["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
        assert serious_faults(page) == []

        page.context.clear_cookies()
        page.evaluate("localStorage.theme = 'dark'")
        page.goto(f"{url}/docs")
        page.get_by_role("button", name="Authorize").click()
        page.get_by_role("textbox").fill(venue.key)
        page.get_by_role("button", name="Apply credentials").click()
        page.get_by_role("button", name="Close").first.click()
        open_operation(page, "cancel_report", "cancel_report")
        page.get_by_role("tab", name="Schema").first.click()
        expect(page.locator(".opblock-section-request-body")).to_contain_text("report_id")
        page.get_by_role("button", name="Try it out").click()
        body = f'{{"entity": "{venue.mic}", "report_id": "TRIED"}}'
        page.get_by_role("textbox", name="Request body").fill(body)
        execute(page, "201")
        expect(page.locator("html")).to_have_css("color-scheme", "dark")
        assert serious_faults(page) == []
        expect(page.get_by_role("link", name="Console")).to_have_attribute("href", "/apps/mifir/")
    assert [address for address in asked if not address.startswith((url, "blob:"))] == []
    assert complaints == []
