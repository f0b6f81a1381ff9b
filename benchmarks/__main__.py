"""`make bench`: each part in turn. Those that need a hub get a new one, with default settings."""

import argparse
import shutil
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from app.database.embedded import EmbeddedPostgres
from benchmarks.detection import DETECTION_DAYS, detection
from benchmarks.one_instrument import DAY_EVENTS, one_instrument
from benchmarks.order_book import BULK, bulk, depth, instrument_day, scale
from benchmarks.questions import LARGEST_SIZE, SIZE, questions
from benchmarks.scan import scan
from benchmarks.small import small
from benchmarks.tables import table_upload, tables
from benchmarks.tape import tape, tape_scale
from benchmarks.validate import validate
from tests.support.hubs import Hub

HUB_PARTS = {
    part.__name__: part
    for part in (
        bulk,
        table_upload,
        small,
        tape,
        tape_scale,
        depth,
        instrument_day,
        one_instrument,
        questions,
        scale,
        detection,
        scan,
    )
}
PARTS = ["validate", "tables", *HUB_PARTS]


@contextmanager
def running_hub(scratch):
    # The hub starts Postgres, so that Postgres's processes are among those that are watched.
    hub = Hub(None, scratch, data_dir=Path(scratch) / "data").start()
    try:
        with EmbeddedPostgres(Path(scratch) / "data") as postgres:
            hub.database_url = postgres.url
            yield hub
    finally:
        hub.stop()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
parser.add_argument("--files", type=Path, help="keep the generated files here for the next run")
options = parser.add_argument_group("the parts validate and tables")
options.add_argument("--events", type=int, default=BULK, help="in a file; %(default)s by default")
options.add_argument("--repeats", type=int, default=3, help="runs a median; %(default)s by default")
options.add_argument("--no-large", action="store_true", help="skip the file of ten times --events")
parser.add_argument_group("the part questions").add_argument(
    "--rows", type=int, default=SIZE, help="in the smaller answers; %(default)s by default"
)
parser.add_argument_group("the parts one_instrument and scan").add_argument(
    "--day-events", type=int, default=DAY_EVENTS, help="in the smaller day; %(default)s by default"
)
parser.add_argument_group("the part detection").add_argument(
    "--instrument-days", type=int, default=DETECTION_DAYS, help="simulated; %(default)s by default"
)
arguments = parser.parse_args()
chosen = arguments.parts or PARTS
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()}")
if arguments.repeats < 1 or not 10 <= arguments.events <= 1_000_000:
    parser.error("--repeats is at least 1, and --events from 10 to 1000000")
if not 10 <= arguments.rows <= LARGEST_SIZE:
    parser.error(f"--rows is from 10 to {LARGEST_SIZE}")
if not 4000 <= arguments.day_events <= 1_000_000:
    parser.error("--day-events is from 4000 to 1000000")
if not 4 <= arguments.instrument_days <= 4000:
    parser.error("--instrument-days is from 4 to 4000")
HUB_PARTS["detection"] = partial(detection, size=arguments.instrument_days)
HUB_PARTS["one_instrument"] = partial(one_instrument, events=arguments.day_events)
HUB_PARTS["scan"] = partial(scan, events=arguments.day_events)
HUB_PARTS["questions"] = partial(questions, size=arguments.rows)
if not (shutil.which("xmllint") and shutil.which("curl")):
    parser.error("install xmllint (Debian: libxml2-utils) and curl")

with tempfile.TemporaryDirectory() as scratch:
    files = arguments.files or Path(scratch)
    files.mkdir(exist_ok=True)
    print("| Measure | Result | Target |\n|---|---|---|")
    for part in [part for part in (validate, tables) if part.__name__ in chosen]:
        part(files, arguments.events, arguments.repeats, with_large=not arguments.no_large)
    for part in [HUB_PARTS[name] for name in chosen if name in HUB_PARTS]:
        with tempfile.TemporaryDirectory() as own, running_hub(own) as hub:
            part(hub, files)
