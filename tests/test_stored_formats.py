"""What a release has stored must open in every later one."""

import hashlib

from alembic import command

from app.database.engine import create_engine
from app.database.migrate import alembic_config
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
