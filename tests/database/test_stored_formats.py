"""What a release has stored must open in every later one."""

import hashlib

import pytest
from alembic import command

from app.database.engine import create_engine
from app.database.migrate import alembic_config
from tests.support import messages as m
from tests.support.releases import code_of, database_of
from tests.support.tools import ROOT

BEFORE_BOOKS_WERE_MARKED = "3e6e16c"
RELEASED_FILES = {
    "app/database/dictionaries/1.txt": (
        "62751558f543f3445ec84301b0d0dce60dcd107e200ef70e87e2ace61b08cf87"
    ),
    "migrations/versions/0001_first_tables.py": (
        "9bf666f1cb8e1efe6045c05756aceea0e849ff420089af9be6dc37a3d0885062"
    ),
    "migrations/versions/0002_mark_books_with_halts.py": (
        "13ac0e4291563856b15ba33983a3744c16c6c50e9c21546a83e2c809f7f2daab"
    ),
    "migrations/versions/0003_entity_countries_and_purge_traces.py": (
        "09d89f4ca75911ccb9bd05a6768520c1291d7c1d9eec7a9e1c68d97fdbc54261"
    ),
    "migrations/versions/0004_order_and_verdicts.py": (
        "d4cb3b667adfd8c8caef33f6cc66844626882f2a76440f92b4339040bfb4e515"
    ),
    "migrations/versions/0005_order_blocks.py": (
        "d92cdf440fba724e9ce86cbf8e0be3b2d7a79aaa87744cae4419eb17942dc7e0"
    ),
    "migrations/versions/0006_convert_order_events.py": (
        "600f531b10acd5407ff42f59b2097554488954965445507c2822d0b2b4ecc9bb"
    ),
    "migrations/versions/0007_tape_sequencer.py": (
        "0a2d011cc83fe1fc60e348e741cb0e0bba0ecf3b08fb7c5fad3fec3316d53f97"
    ),
    "migrations/versions/0008_listings_and_rates.py": (
        "6d58a069e9bc3d39a7e9cc352ac102b931eea55452c175183b0cc4ad07301ad9"
    ),
    "migrations/versions/0009_tables_in.py": (
        "b6ebc346480256b14824d15f7773cdbe9e706623b642a682af2ab6c5345b16bd"
    ),
    "migrations/versions/0010_requests_and_pseudonyms.py": (
        "048ba74c0277f12d3efbc726744ee21faaa10a8aee4ce9dfebfe17a021f180f2"
    ),
    "migrations/versions/0011_replacing_submissions.py": (
        "0e095af989073681f33dc4077b482f4ab6f4227896ec44eb3f72f7e561fe126f"
    ),
}


def test_migrations_and_tables_agree(fresh_database):
    engine = create_engine(fresh_database())
    with engine.begin() as connection:
        command.check(alembic_config(connection))
    engine.dispose()


@pytest.mark.parametrize("path", RELEASED_FILES)
def test_a_released_migration_or_dictionary_never_changes(path):
    assert hashlib.sha256((ROOT / path).read_bytes()).hexdigest() == RELEASED_FILES[path]


def test_a_halt_from_before_books_were_marked_is_listed_after_migrating(
    postgres, forks, new_hub, tmp_path
):
    code = code_of(BEFORE_BOOKS_WERE_MARKED, tmp_path)
    before = new_hub(database_of(code, postgres, forks), code=code)
    key = before.mifir("keys", "create", "--role", "venue", "--entity", "XETR").stdout.strip()
    statuses = (
        m.instrument_status("XETR", "HALT"),
        m.instrument_status("XETR", "ACTV", m.OTHER_ISIN),
    )
    before.client(key).accept(m.xml(m.tape(*statuses)))
    before.client(key).accept(m.xml(m.tape(m.system_status("XETR", "OTAG"))))
    before.stop()
    assert before.sql("SELECT version_num FROM alembic_version") == [("0001",)]

    assert before.mifir("migrate", code=None).returncode == 0
    after = new_hub(before.database_url)
    assert [halt["isin"] for halt in after.client(key).items("/v1/tape/halts")] == [m.ISIN]
    assert after.mifir("tape", "verify").returncode == 0
