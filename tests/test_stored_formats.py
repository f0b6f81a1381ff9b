"""What a release has stored must open in every later one."""

import hashlib

from alembic import command

from app.database.engine import create_engine
from app.database.migrate import alembic_config
from tests.support import messages as m
from tests.support.tools import ROOT


def test_migrations_and_tables_agree(fresh_database):
    engine = create_engine(fresh_database())
    with engine.begin() as connection:
        command.check(alembic_config(connection))
    engine.dispose()


def test_the_first_compression_dictionary_never_changes():
    content = (ROOT / "app/database/dictionaries/1.txt").read_bytes()
    assert (
        hashlib.sha256(content).hexdigest()
        == "62751558f543f3445ec84301b0d0dce60dcd107e200ef70e87e2ace61b08cf87"
    )


def test_a_halt_from_before_books_were_marked_is_listed_after_migrating(new_hub):
    before = new_hub()
    key = before.key("venue", "XETR")
    statuses = (
        m.instrument_status("XETR", "HALT"),
        m.instrument_status("XETR", "ACTV", m.OTHER_ISIN),
    )
    before.client(key).accept(m.xml(m.tape(*statuses)))
    before.client(key).accept(m.xml(m.tape(m.system_status("XETR", "OTAG"))))
    before.stop()
    before.sql("ALTER TABLE tape_books DROP has_halts")
    before.sql("UPDATE alembic_version SET version_num = '0001'")

    assert before.mifir("migrate").returncode == 0
    after = new_hub(before.database_url)
    assert [halt["isin"] for halt in after.client(key).items("/v1/tape/halts")] == [m.ISIN]
    assert after.mifir("tape", "verify").returncode == 0
