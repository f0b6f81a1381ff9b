"""Commands read a pipe as they read a file."""

import hashlib
import json
import os
import subprocess
import threading

import pytest

from tests.support import messages as m
from tests.support.hubs import MIFIR, environment
from tests.support.tools import ROOT

EXAMPLES = ROOT / "examples"
NAMED = "--entity", "XETR", "--report-id", "R"


@pytest.fixture
def fifo(tmp_path):
    def fifo(content, name="pipe"):
        os.mkfifo(path := tmp_path / name)
        threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()
        return path

    return fifo


@pytest.mark.parametrize(("name", "events"), [("-", 1), ("/dev/stdin", 300)])
def test_submit_sends_all_of_standard_input_and_leaves_no_copy(hub, venue, tmp_path, name, events):
    content = m.simple_book(venue.mic, events=events)
    result = subprocess.run(
        [MIFIR, "submit", name, "--format", "json"],
        input=content,
        env=environment(url=hub.url, key=venue.key) | {"TMPDIR": str(tmp_path)},
        capture_output=True,
    )
    assert result.returncode == 0, result.stderr
    verdict = json.loads(result.stdout)
    assert (verdict["file"], verdict["counts"]["accepted"]) == (name, events)
    assert verdict["sha256"] == hashlib.sha256(content).hexdigest()
    assert list(tmp_path.iterdir()) == []


def test_the_pages_of_a_set_may_be_pipes(hub, venue, fifo):
    books = (
        m.book(venue.mic, m.new("A", m.event(venue.mic, n)), page=n, last=n == 2) for n in (1, 2)
    )
    pipes = [fifo(m.xml(book), f"page-{n}") for n, book in enumerate(books)]
    result = hub.mifir("submit", *pipes, key=venue.key)
    assert [line.split(",")[0] for line in result.stdout.splitlines()] == [
        f"{pipe}: ACPT" for pipe in pipes
    ]


@pytest.mark.parametrize(
    ("names", "reason"), [(["-"], "nothing came"), (["-", "/dev/stdin"], "given twice")]
)
def test_a_pipe_with_nothing_to_read_sends_nothing(hub, venue, names, reason):
    result = hub.mifir("submit", *names, key=venue.key)
    assert (result.returncode, reason in result.stderr) == (2, True)
    assert venue.items("/v1/submissions") == []


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("validate", (EXAMPLES / "order-book.xml", *NAMED)),
        ("convert", ("--to", "json", *NAMED)),
        ("mapping", ()),
    ],
)
def test_an_offline_command_says_the_same_of_a_pipe(forked_mifir, fifo, command, options):
    table = EXAMPLES / "order-events.csv"
    pipe = fifo(table.read_bytes())
    from_file, from_pipe = (forked_mifir(command, each, *options) for each in (table, pipe))
    assert (from_pipe.returncode, from_pipe.stderr) == (0, "")
    assert from_pipe.stdout == from_file.stdout.replace(str(table), str(pipe))


def test_reference_data_loads_from_a_pipe(hub, fifo):
    content = (EXAMPLES / "instruments.csv").read_bytes()
    result = hub.mifir("reference", "load", fifo(content))
    assert result.stdout.startswith(f"Loaded {len(content.splitlines()) - 1} "), result.stderr
