"""Drives the console as a user does. SCREENSHOTS=folder keeps a picture of each page visited."""

import os
from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.tools import tool

expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    program = tool("chromium")
    with sync_playwright() as playwright:
        # Without this option it would emulate a graphics card, which takes most of the CPU.
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@contextmanager
def watched_page(browser, url, **options):
    """Fails on a script's error, a dialog, a breach of the policy, or a request to another host."""
    options = {"viewport": {"width": 1366, "height": 768}} | options
    context = browser.new_context(base_url=url, **options)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on(
        "console", lambda line: "Content Security Policy" in line.text and faults.append(line.text)
    )
    page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
    try:
        yield page
    finally:
        context.close()
    assert faults == []


def sign_in(page, key, address="/"):
    page.goto(address)
    expect(page.get_by_label("Key")).to_be_focused()
    page.keyboard.insert_text(key)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).not_to_have_text("Sign in")


def see(page, *words):
    for each in words:
        expect(page.locator("main")).to_contain_text(each)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    expect(page.locator(".answer[aria-busy=true]")).to_have_count(0)


def visit(page, title, *words):
    """Opens a tab of the present section, or a menu entry that has its first page's title."""
    if page.locator("h1").text_content() != title:
        page.get_by_role("navigation").get_by_role("link", name=title, exact=True).last.click()
    expect(page.locator("h1")).to_have_text(title)
    see(page, *words)
    expect(page.get_by_role("alert")).to_have_count(0)
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{title}.png")


def follow(page, name, within="main"):
    page.locator(within).get_by_role("link", name=name).first.click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def serious_faults(page):
    if not page.evaluate("Boolean(window.axe)"):
        page.evaluate(Axe().axe_script)
    found = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
    serious = (each for each in found if each["impact"] in ("serious", "critical"))
    return [(each["id"], each["nodes"][0]["html"]) for each in serious]
