"""Signing in through an identity provider: a real one in a browser, and one that misbehaves."""

import shutil
import subprocess
import time
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect
from pydantic import ValidationError

from app.settings import Settings
from tests.support import messages as m
from tests.support.browser import chromium, press, see, serious_faults
from tests.support.hubs import free_port
from tests.support.identity_provider import CLIENT_ID, CLIENT_SECRET, ObedientProvider, new_key
from tests.support.requests import PERSON, ask, person
from tests.support.tools import eventually, run, tool
from tests.support.wire import proxy

CLIENT = {"oidc_client_id": CLIENT_ID, "oidc_client_secret": CLIENT_SECRET}
ANALYSTS = {"name": "analysts", "role": "authority", "country": "DE"}


def test_a_user_signs_in_behind_a_prefix_reads_a_persons_orders_and_is_named_in_the_trail(
    new_hub, tmp_path
):
    npm, port = tool("npm"), free_port()
    quietly = "--no-audit", "--no-fund", "--ignore-scripts"
    run(npm, "install", "--prefix", tmp_path, *quietly, "oidc-provider@8.8.1", cwd=tmp_path)
    script = shutil.copy(Path(__file__).with_name("provider.mjs"), tmp_path)
    # To the browser, localhost and 127.0.0.1 are two sites, as a provider and a hub would be.
    hub = new_hub(oidc_issuer=f"http://localhost:{port}", root_path="/mifir", **CLIENT)
    hub.venue("XETR").accept(m.xml(m.book("XETR", m.new("R", m.event(ClntId=person())))))
    for rights in (("analysts", "--role=authority", "--country=DE"), ("it", "--role=admin")):
        assert hub.mifir("groups", "add", *rights).returncode == 0

    with proxy(hub, "/mifir", strips=True, announces=False) as url, chromium() as browser:
        arguments = str(port), CLIENT_ID, CLIENT_SECRET, f"{url}/auth/callback"
        provider = subprocess.Popen([tool("node"), script, *arguments])
        try:
            eventually(lambda: httpx.get(f"http://127.0.0.1:{port}/jwks").is_success)
            page = browser.new_page()
            page.goto(f"{url}/#events?client={PERSON.replace('#', '%23')}&from={m.DAY}")
            page.get_by_role("link", name="Sign in through your organisation").click()
            press(page, "Continue as Ada")
            expect(page.locator("h1")).to_have_text("Choose a group")
            assert serious_faults(page) == []
            page.get_by_role("button", name="analysts").click()
            see(page, "Order events", PERSON)
            expect(page.get_by_role("link", name="Audit trail")).to_have_count(0)

            press(page, "Sign out")
            page.get_by_role("link", name="Sign in through your organisation").click()
            page.get_by_role("button", name="it: admin").click()
            see(page, "Overview", "Disk in use")
            page.goto(f"{url}/#audit?action=read.events")
            see(page, "Ada <b>Analyst</b>", "ada@example.org", f"start {m.DAY} 00:00:00")
            page.goto(f"{url}/#people")
            press(page, "Block")
            press(page, "Yes, block")
            expect(page.locator("h1")).to_have_text("Sign in")
        finally:
            provider.kill()
            provider.wait()


@pytest.fixture(scope="module")
def provider():
    with ObedientProvider() as server:
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def hub(new_module_hub, provider):
    contact = "help@example.org"
    started = new_module_hub(
        oidc_issuer=provider.url, key_sign_in="false", operator_contact=contact, **CLIENT
    )
    started.admin().post("/v1/groups", json=ANALYSTS).raise_for_status()
    return started


def session_of(browser):
    return browser.get("/console/session").json()


def signed_in(hub, provider, **claims):
    browser = hub.client()
    answer = provider.sign_in(browser, **claims)
    assert answer.status_code == 303, answer.text
    browser.headers["X-CSRF-Token"] = session_of(browser)["csrf_token"]
    return browser


@pytest.mark.parametrize(
    ("fault", "status", "explanation"),
    [
        ({"aud": "another"}, 401, "aud"),
        ({"aud": "another", "azp": CLIENT_ID}, 401, "aud"),
        ({"iss": "https://another.example"}, 401, "iss"),
        ({"nonce": "another"}, 401, "nonce"),
        ({"nonce": None}, 401, "nonce"),
        ({"exp": int(time.time()) - 600}, 401, "expired"),
        ({"key": new_key()}, 401, "signature"),
        ({"state": "another"}, 400, "state"),
        ({"user_info": {"sub": "another"}}, 401, "another user"),
        ({"groups": ["unknown", "/analysts"]}, 403, "None of your groups"),
        ({"groups": None, "_claim_names": {"groups": "src1"}}, 403, "more groups"),
    ],
)
def test_a_wrong_answer_gives_no_session_and_says_whom_to_ask(
    hub, provider, fault, status, explanation
):
    browser = hub.client()
    answer = provider.sign_in(browser, **fault)
    assert answer.status_code == status
    assert explanation in answer.text.partition('role="alert"')[2]
    assert "help@example.org" in answer.text
    assert session_of(browser) is None


def test_odd_claims_that_do_not_matter_are_passed_over(hub, provider):
    browser = signed_in(hub, provider, sub="odd", _claim_names=5, name=7, groups=[1, "analysts"])
    assert session_of(browser)["name"] == "odd"


def test_rotated_keys_and_an_outage_need_no_restart(hub, provider):
    before = signed_in(hub, provider)
    provider.is_down = True
    try:
        answer = hub.client().get("/auth/login")
    finally:
        provider.is_down, provider.key = False, new_key()
    assert (answer.status_code, "cannot be reached" in answer.text) == (502, True)
    after = signed_in(hub, provider, groups=None, user_info={"groups": "analysts"})
    assert session_of(after)["key_id"] == session_of(before)["key_id"]


@pytest.mark.parametrize(
    ("asked", "landing"),
    [("#alerts?x=1", "/#alerts?x=1"), ("/docs", "/docs"), ("//another.example", "/")],
)
def test_a_sign_in_ends_only_on_one_of_the_hubs_pages(hub, provider, asked, landing):
    assert provider.sign_in(hub.client(), next=asked).headers["location"] == landing


def test_a_user_acts_in_one_chosen_group_and_cannot_choose_another(hub, provider):
    admin, browser = hub.admin(), hub.client()
    for name, rights in (
        ("desk", {"role": "venue", "entities": ["XPAR"]}),
        ("it", {"role": "admin"}),
    ):
        admin.post("/v1/groups", json={"name": name} | rights).raise_for_status()
    assert provider.sign_in(browser, sub="bo", groups=["analysts", "desk"]).status_code == 200
    assert session_of(browser) is None
    assert browser.post("/auth/group", data={"group": "it"}).status_code == 403
    assert browser.post("/auth/group", data={"group": "desk"}).status_code == 303
    session = session_of(browser)
    assert (session["role"], session["entities"], session["country"]) == ("venue", ["XPAR"], None)

    sent = browser.submit(m.simple_book("XPAR"), {"X-CSRF-Token": session["csrf_token"]})
    assert browser.read(f"/v1/submissions/{sent['id']}/receipt")["sender"] == session["key_id"]
    assert session["key_id"] not in [key["id"] for key in admin.items("/v1/keys")]
    assert admin.post(f"/v1/keys/{session['key_id']}/replace", json={}).status_code == 404
    assert hub.mifir("groups", "remove", "desk").returncode == 0
    assert session_of(browser) is None


def test_a_user_is_known_by_subject_and_a_block_holds_until_it_is_lifted(hub, provider):
    admin, same = hub.admin(), {"name": "Kim", "email": "kim@example.org"}
    one, other = (signed_in(hub, provider, sub=sub, **same) for sub in ("kim 1", "kim 2"))
    (step,) = ask(one, "XETR")["steps"]
    assert (step["by"], step["by_name"]) == (session_of(one)["key_id"], "Kim")
    (user,) = (each for each in admin.items("/v1/users") if each["subject"] == "kim 1")

    assert hub.mifir("users", "block", user["id"]).returncode == 0
    assert (session_of(one), session_of(other)["name"]) == (None, "Kim")
    assert "blocked" in provider.sign_in(hub.client(), sub="kim 1").text
    admin.post(f"/v1/users/{user['id']}/unblock").raise_for_status()
    assert session_of(one) is None
    assert session_of(signed_in(hub, provider, sub="kim 1"))["role"] == "authority"


def test_a_session_is_prolonged_by_use_and_ends_without_it(hub, provider):
    browser = signed_in(hub, provider, sub="idle")
    key_id = session_of(browser)["key_id"]

    def let_pass(minutes):
        ageing = "UPDATE console_sessions SET expires_at = expires_at - %s * interval '1 minute'"
        hub.sql(f"{ageing} WHERE key_id = %s", minutes, key_id)

    for _ in range(2):
        let_pass(25)
        assert session_of(browser)
    let_pass(31)
    assert session_of(browser) is None


def test_keys_still_call_the_api_when_they_may_not_sign_in(hub, venue):
    assert hub.client().post("/console/session", json={"key": venue.key}).status_code == 403
    assert venue.get("/v1/submissions").status_code == 200


@pytest.mark.parametrize(
    "settings",
    [
        {"oidc_issuer": "http://provider.example", **CLIENT},
        {"oidc_issuer": "https://provider.example"},
        {"key_sign_in": False},
    ],
)
def test_settings_that_are_unsafe_or_incomplete_are_refused(settings):
    with pytest.raises(ValidationError):
        Settings(**settings)
