"""`make migration NAME=...`: drafts a migration from the difference between code and migrations."""

import sys
import tempfile
from pathlib import Path

from alembic import command

from app.database.migrate import alembic_config
from app.hub import open_hub
from app.resources import MIGRATIONS
from app.settings import Settings

with tempfile.TemporaryDirectory() as folder:
    settings = Settings(database_url=None, data_dir=Path(folder))
    with open_hub(settings) as hub, hub.engine.begin() as connection:
        number = len(list((MIGRATIONS / "versions").glob("*.py"))) + 1
        config = alembic_config(connection)
        command.revision(config, sys.argv[1], autogenerate=True, rev_id=f"{number:04}")
