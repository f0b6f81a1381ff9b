"""The hub under a path prefix, behind each usual kind of proxy."""

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from http_message_signatures import HTTPMessageSigner, algorithms
from http_message_signatures.resolvers import MappingKeyResolver
from playwright.sync_api import expect

from app.access.signing import private_pem, public_pem
from tests.support import messages as m
from tests.support.browser import chromium
from tests.support.client import Client
from tests.support.hubs import mifir
from tests.support.wire import proxy

PREFIX = "/apps/mifir"
KEY = Ed25519PrivateKey.generate()


@pytest.fixture(scope="module")
def prefixed_hub(new_module_hub):
    return new_module_hub(command=("serve", "--workers", "1", "--root-path", f"{PREFIX}/"))


@pytest.fixture(params=["strips", "keeps", "announces"])
def behind(request, hub, prefixed_hub):
    """A hub, its public address, and a MIC of this kind of proxy's own."""
    kind = request.param
    chosen = hub if kind == "announces" else prefixed_hub
    with proxy(chosen, PREFIX, strips=kind != "keeps", announces=kind == "announces") as url:
        yield chosen, url, "XPAR" if kind == "keeps" else "XETR"


def test_signed_submissions_and_every_address_given_out_keep_the_prefix(
    forked_mifir, behind, tmp_path
):
    hub, url, mic = behind
    key = hub.key("venue", mic, public_key=public_pem(KEY.public_key()))
    content = m.simple_book(mic, "FIRST")
    keys = MappingKeyResolver(public_keys={}, private_keys={"k": KEY})
    signer = HTTPMessageSigner(signature_algorithm=algorithms.ED25519, key_resolver=keys)
    with Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, timeout=60) as client:
        request = client.build_request("POST", "/v1/submissions", content=content)
        signer.sign(request, key_id="k", body=content)  # Over @authority and @target-uri.
        sent = client.send(request)
        assert client.get(sent.url.join(sent.headers["Location"])).json()["status"] == "ACPT"
        assert client.read("/openapi.json")["servers"] == [{"url": PREFIX}]

        (tmp_path / "key.pem").write_text(private_pem(KEY))
        (tmp_path / "a.xml").write_bytes(m.simple_book(mic, "SECOND"))
        signing = "--private-key", tmp_path / "key.pem"
        submitted = forked_mifir("submit", tmp_path / "a.xml", *signing, url=url, key=key)
        assert submitted.returncode == 0, submitted.stderr
        first = client.get("/v1/order-book/export", params={"page_size": 1})
        assert first.links["next"]["url"].startswith(f"{url}/v1/order-book/export?")
        pages = client.pages(page_size=1)
    exported = forked_mifir(
        "export", "--page-size", 1, "-o", tmp_path / "out", url=f"{url}/", key=key
    )
    assert len(exported.stdout.split()) == len(pages) > 1


def test_the_console_stays_under_the_prefix(prefixed_hub):
    key = prefixed_hub.key("admin")
    with (
        proxy(prefixed_hub, PREFIX, strips=True, announces=False) as url,
        chromium() as browser,
    ):
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        page.get_by_label("Key").fill(key)
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("Overview", timeout=30_000)
        assert [cookie["path"] for cookie in page.context.cookies()] == [PREFIX]
        page.goto(f"{url}/docs")
        link = page.get_by_role("link", name="openapi.json")
        expect(link).to_have_attribute("href", f"{url}/openapi.json", timeout=30_000)
        page.get_by_role("link", name="Console").click()
        page.get_by_role("button", name="Sign out").click()
        page.wait_for_url(f"{url}/")
        assert page.context.cookies() == []
    assert [address for address in asked if not address.startswith(url)] == []


@pytest.mark.parametrize("prefix", ["//elsewhere.example", '/"><b>', "/a/../b", "a"])
def test_a_forwarded_prefix_that_is_no_plain_path_is_ignored(hub, prefix):
    page = httpx.get(hub.url, headers={"X-Forwarded-Prefix": prefix})
    assert 'src="./static/console.js"' in page.text


def test_a_root_path_that_is_no_path_stops_the_start():
    result = mifir("serve", "--root-path", "https://hub.example/mifir")
    assert (result.returncode, "such as /mifir" in result.stderr) == (2, True)
