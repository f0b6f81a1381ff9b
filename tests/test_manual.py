"""The manual's commands run and print what it shows, and it names every setting."""

from pathlib import Path

from app.settings import Settings
from tests.support import messages as m
from tests.support.hubs import environment, new_database, running_demo
from tests.support.manual import run_blocks
from tests.support.tools import ROOT, tool

PAGES = [
    "README.md",
    "docs/venues.md",
    "docs/authorities.md",
    "docs/requests.md",
    "docs/pseudonyms.md",
    "docs/tables.md",
    "docs/tape.md",
    "docs/operations.md",
    "docs/storage.md",
]


def test_the_pages_commands_run_one_after_another_against_the_demo(tmp_path):
    tool("curl")
    with running_demo(tmp_path) as demo:
        variables = environment(data_dir=tmp_path / "demo", url=demo.url) | demo.keys
        for page in PAGES:
            (folder := tmp_path / Path(page).stem).mkdir()
            run_blocks(page, "sh", folder, variables, demo.url)


def test_a_backup_restores_the_data_the_keys_and_the_receipts(postgres, new_hub, tmp_path):
    hub, empty = new_hub(), new_database(postgres)
    before = hub.venue("XETR")
    receipt = f"/v1/submissions/{before.accept(m.simple_book('XETR', events=300))['id']}/receipt"
    variables = environment(database_url=hub.database_url) | {"EMPTY_DATABASE_URL": empty}
    # The server's own, where it is on this machine: a newer pg_restore fails on an older server.
    (programs,) = hub.sql("SELECT setting FROM pg_config WHERE name = 'BINDIR'")
    run_blocks("docs/operations.md", "sh external", tmp_path, variables, programs=programs)
    after = new_hub(empty).client(before.key)
    for path in (receipt, "/v1/public-key", "/v1/order-book/events"):
        assert after.read(path) == before.read(path)
    assert after.accept(m.simple_book("XETR", "NEXT"))["ledger_position"] == 2


def test_every_setting_is_in_the_manual():
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in page] == []
