"""The manual's commands run and print what it shows, its links hold, and it names every setting."""

import re
from contextlib import closing

import httpx
import pytest

from app.demo.abuse import EXAMPLES
from app.demo.order_flow import isin_of
from app.settings import Settings
from app.tabular.options import Mapping
from tests.support import messages as m
from tests.support.forks import ForkServer
from tests.support.hubs import environment, new_database, running_demo
from tests.support.manual import run_blocks
from tests.support.tools import ROOT, tool

PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
BLOCK = re.compile(r"^```(.*?)\n.*?^```$", re.S | re.M)
# In the order in which a reader meets them: what one page submits must not spoil a later one.
WITH_COMMANDS = sorted(
    (page for page, text in PAGES.items() if "sh" in BLOCK.findall(text)),
    key=PAGES["README.md"].find,
)
BACKUP = "docs/how-to/operate.md", "sh external"
# `console` is for commands that the demo cannot run, such as those that install or serve.
NOT_RUN = {"console", "text", "sql", "python", "ts"}


@pytest.fixture(scope="module")
def fork_server():
    """Its commands import their own modules, so one that relies on another's imports fails."""
    with closing(ForkServer(loads="libraries")) as server:
        yield server


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    with running_demo(folder) as running:
        yield running.url, environment(data_dir=folder / "demo", url=running.url) | running.keys


def test_the_demo_starts_with_exactly_its_planted_alerts(demo):
    url, variables = demo
    key = {"Authorization": f"Bearer {variables['AUTHORITY_KEY']}"}
    alerts = httpx.get(f"{url}/v1/surveillance/alerts", headers=key).json()["items"]
    found = [(each["indicator"], each["isin"], each["participant"]) for each in alerts]
    assert sorted(found) == sorted(
        (example.indicator, isin_of(example.instrument), suspect)
        for example in EXAMPLES
        for suspect in example.suspects
    )
    assert [each["indicator"] for each in alerts if len(each["venues"]) > 1] == ["layering"]


@pytest.mark.parametrize("page", WITH_COMMANDS)
def test_a_pages_commands_print_what_it_shows(fork_server, demo, page, tmp_path):
    tool("curl")
    url, variables = demo
    run_blocks(page, "sh", tmp_path, variables, url, fork_server=fork_server)


def test_the_manuals_commands_add_no_missing_day_to_the_demo(demo):
    url, variables = demo
    key = {"Authorization": f"Bearer {variables['AUTHORITY_KEY']}"}
    (own,) = httpx.get(f"{url}/v1/deliveries?entity=XETR", headers=key).json()["items"]
    assert own["missing_days"] == []


def test_no_commands_escape_the_tests_under_another_fence():
    fences = {(page, fence) for page, text in PAGES.items() for fence in BLOCK.findall(text)}
    assert {each for each in fences if each[1] not in {"sh", "toml", *NOT_RUN}} == {BACKUP}


def test_each_mapping_in_the_manual_is_valid():
    mappings = re.findall(r"^```toml\n(.*?)^```", "\n".join(PAGES.values()), re.M | re.S)
    assert mappings
    for text in mappings:
        assert Mapping.parse(text) != Mapping()


def links_of(page):
    """Each relative link's file and anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", PAGES[page])):
        file, _, anchor = target.partition("#")
        yield ((ROOT / page).parent / file).resolve() if file else ROOT / page, anchor


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_no_link_or_anchor_is_broken():
    broken = [
        (page, path.name, anchor)
        for page in PAGES
        for path, anchor in links_of(page)
        if not path.exists() or (anchor and anchor not in anchors_of(path))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {path for path, _ in links_of("README.md")}
    assert [page for page in PAGES if page.startswith("docs") and ROOT / page not in linked] == []


def test_the_pages_that_messages_name_exist():
    code = "".join(path.read_text() for path in ROOT.glob("app/**/*.py"))
    assert set(re.findall(r"docs/[\w/-]+\.md", code)) - PAGES.keys() == set()


def test_a_backup_restores_the_data_the_keys_and_the_receipts(
    fork_server, postgres, new_hub, tmp_path
):
    hub, empty = new_hub(), new_database(postgres)
    before = hub.venue("XETR")
    receipt = f"/v1/submissions/{before.accept(m.simple_book('XETR', events=300))['id']}/receipt"
    variables = environment(database_url=hub.database_url) | {"EMPTY_DATABASE_URL": empty}
    # The server's own, where it is on this machine: a newer pg_restore fails on an older server.
    (programs,) = hub.sql("SELECT setting FROM pg_config WHERE name = 'BINDIR'")
    run_blocks(*BACKUP, tmp_path, variables, programs=programs, fork_server=fork_server)
    after = new_hub(empty).client(before.key)
    for path in (receipt, "/v1/public-key", "/v1/order-book/events"):
        assert after.read(path) == before.read(path)
    assert after.accept(m.simple_book("XETR", "NEXT"))["ledger_position"] == 2


def test_every_setting_is_in_the_manual():
    page = PAGES["docs/reference/operations.md"]
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in page] == []
