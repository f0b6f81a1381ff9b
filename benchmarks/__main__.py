"""`make bench`: a hub with default settings on loopback, and each part in turn."""

import argparse
import shutil
import tempfile
from pathlib import Path

from app.database.embedded import EmbeddedPostgres
from benchmarks.order_book import bulk, depth, scale, small
from benchmarks.tape import tape
from tests.support.hubs import Hub

PARTS = {part.__name__: part for part in (bulk, small, tape, depth, scale)}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
parser.add_argument("--files", type=Path, help="keep the generated files here for the next run")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()}")
if not (shutil.which("xmllint") and shutil.which("curl")):
    parser.error("install xmllint (Debian: libxml2-utils) and curl")

with tempfile.TemporaryDirectory() as scratch:
    files = arguments.files or Path(scratch)
    files.mkdir(exist_ok=True)
    # The hub starts Postgres, so that Postgres's processes are among those that are watched.
    hub = Hub(None, scratch, data_dir=Path(scratch) / "data").start()
    try:
        with EmbeddedPostgres(Path(scratch) / "data") as postgres:
            hub.database_url = postgres.url
            print("| Measure | Result | Target |\n|---|---|---|")
            for name in arguments.parts or PARTS:
                PARTS[name](hub, files)
    finally:
        hub.stop()
