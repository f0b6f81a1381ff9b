"""`mifir submit` and `cancel` tell the true verdict, and a rerun submits nothing twice."""

import gzip
import json
import re
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from app.access.signing import public_pem
from tests.support import messages as m
from tests.support.tools import ROOT


@pytest.fixture
def write(tmp_path, venue):
    def write(name, *reports, form=m.xml, **header):
        (tmp_path / name).write_bytes(form(m.book(venue.mic, *reports, **header)))
        return tmp_path / name

    return write


@pytest.fixture
def new(venue):
    return lambda name, number: m.new(name, m.event(venue.mic, number))


@pytest.fixture
def submit(hub, venue):
    def submit(*arguments, **settings):
        options = "--format", "json", "--retries", 0
        result = hub.mifir("submit", *arguments, *options, key=venue.key, **settings)
        assert "Traceback" not in result.stderr, result.stderr
        result.lines = [json.loads(line) for line in result.stdout.splitlines()]
        result.statuses = [line["status"] for line in result.lines]
        return result

    return submit


@pytest.fixture
def gateway(hub):
    """Passes every request on, but answers 504 to an upload of the file named in `loses`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = httpx.request(
                self.command,
                hub.url + self.path,
                headers=dict(self.headers),
                content=body,
                verify=False,
            )
            is_lost = self.headers.get("Content-Disposition", "").endswith(f"''{server.loses}")
            self.send_response(504 if is_lost else reply.status_code)
            self.end_headers()
            self.wfile.write(b"" if is_lost else reply.content)

        def do_POST(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def verdicts(result):
    return result.returncode, [
        (
            line["status"],
            line["counts"],
            [(each["rule"], each["path"], each["line"]) for each in line["findings"]],
        )
        for line in result.lines
    ]


def test_a_dry_run_of_a_set_gives_the_real_runs_verdicts(venue, write, new, submit):
    def packed(message):
        return gzip.compress(m.as_json(message))

    venue.accept(m.simple_book(venue.mic, "ACTIVE"))
    first = write("1", new("A", 2), new("B", 3), page=1, form=packed, NbRcrds="2")
    bad = write("2", new("B", 4), new("ACTIVE", 5), m.cancel("UNKNOWN"), page=2, last=True)
    good = write("3", new("B", 4), m.cancel("ACTIVE"), page=2, last=True)
    for last, code, status in ((bad, 1, "RJCT"), (good, 0, "ACPT")):
        kept = venue.items("/v1/submissions")
        dry = submit(last, first, "--dry-run")
        assert venue.items("/v1/submissions") == kept
        assert (dry.returncode, dry.statuses) == (code, [status, status])
        assert verdicts(dry) == verdicts(submit(last, first))
    assert len({each["name"] for each in venue.items("/v1/page-sets")} - {None, ""}) == 2


def test_a_dry_run_counts_the_pages_that_already_wait(venue, write, new, submit):
    venue.submit(write("1", m.cancel("UNKNOWN"), page=1).read_bytes())
    rest = write("2", new("A", 1), page=2), write("3", new("A", 2), page=3, last=True)
    for result in (submit(*rest, "--dry-run"), submit(*rest)):
        assert (result.returncode, result.statuses) == (1, ["RJCT", "RJCT"])


def test_a_dry_run_finds_two_versions_of_a_page(write, new, submit):
    result = submit(*(write(str(n), new("A", n), page=1) for n in (1, 2)), "--dry-run")
    assert (result.returncode, m.rules_of(result.lines[1])) == (1, ["OBK-030"])


def test_a_set_with_a_rejected_page_says_how_to_complete_it(venue, write, new, submit):
    bad = write("2", m.new("A", m.event(venue.mic, price="x")), page=2, last=True)
    result = submit(write("1", new("A", 1), page=1), bad)
    assert result.statuses == ["ACTC", "RJCT"]
    option = re.search(r"--page-set \S+", result.stderr)[0].split()
    assert submit(write("2", new("A", 2), page=2, last=True), *option).statuses == ["ACPT"]


def test_a_rerun_submits_nothing_twice_and_the_run_after_it_does(
    venue, write, new, submit, gateway
):
    files = write("a", new("A", 1)), write("b", m.cancel("A")), write("c", new("C", 2))
    gateway.loses = "b"
    broken = submit(*files, url=gateway.url)
    lost, _ = venue.items("/v1/submissions")
    assert (broken.returncode, broken.statuses) == (5, ["ACPT"])
    assert lost["id"] in broken.stderr
    assert f"{files[2]} was not sent" in broken.stderr

    rerun = submit(*files)
    assert (rerun.statuses, rerun.lines[1]["id"]) == (["ACPT"] * 3, lost["id"])
    assert len(venue.items("/v1/submissions")) == 3
    assert submit(*files).statuses[2] == "RJCT"
    assert len(venue.items("/v1/submissions")) == 6


def test_the_rest_of_a_broken_run_keeps_its_sets_name(venue, write, new, submit, gateway):
    pages = [write(str(n), new("A", n), page=n, last=n == 3) for n in (1, 2, 3)]
    gateway.loses = "2"
    assert submit(*pages, url=gateway.url).statuses == ["ACTC"]
    assert submit(*pages[1:]).statuses == ["ACPT", "ACPT"]
    assert len(venue.items("/v1/submissions")) == 3


def test_the_printed_key_repeats_a_run_without_its_notes(
    venue, write, new, submit, gateway, monkeypatch
):
    pages = [write(str(n), new("A", n), page=n, last=n == 2) for n in (1, 2)]
    monkeypatch.setenv("XDG_STATE_HOME", str(pages[0]))
    gateway.loses = "2"
    broken = submit(*pages, url=gateway.url)
    assert "cannot keep notes" in broken.stderr
    option = re.search(r"--idempotency-key \w+", broken.stderr)[0].split()
    assert submit(*pages, *option).statuses == ["ACPT", "ACPT"]
    assert len(venue.items("/v1/submissions")) == 2


def test_replace_holds_for_a_whole_set_and_a_rerun_replaces_once(
    venue, write, new, submit, gateway
):
    venue.accept(m.simple_book(venue.mic, "A"))
    pages = [write(str(n), new("A", n + 1), page=n, last=n == 2) for n in (1, 2)]
    assert submit(*pages, "--dry-run").statuses == ["RJCT", "RJCT"]
    assert submit(*pages, "--dry-run", "--replace").statuses == ["ACPT", "ACPT"]
    gateway.loses = "2"
    assert submit(*pages, "--replace", url=gateway.url).returncode == 5
    assert submit(*pages, "--replace").statuses == ["ACPT", "ACPT"]
    assert [each["events"] for each in venue.items("/v1/order-book/reports")] == [1, 2]


def events_held(venue):
    reports = venue.items("/v1/order-book/reports", status="active")
    return {each["report_id"]: each["events"] for each in reports}


@pytest.fixture
def versions(venue, write):
    """Two versions of report A. The first has one event, and the second has two."""
    events = m.event(venue.mic, 1), m.event(venue.mic, 2)
    return write("v1", m.new("A", events[0])), write("v2", m.new("A", *events))


@pytest.fixture
def lose(submit, gateway):
    def lose(*arguments, reply_to):
        gateway.loses = reply_to
        assert submit(*arguments, url=gateway.url).returncode == 5

    return lose


@pytest.mark.parametrize("in_one_run", [False, True])
def test_a_roll_back_is_sent_although_its_file_has_an_open_note(
    venue, submit, lose, versions, in_one_run
):
    v1, v2 = versions
    lose(v1, "--replace", reply_to="v1")
    for files in [(v2, v1)] if in_one_run else [(v2,), (v1,)]:
        assert submit(*files, "--replace").returncode == 0
    assert events_held(venue) == {"A": 1}


def test_a_change_to_another_report_leaves_a_note_in_force(venue, submit, lose, versions):
    lose(versions[0], "--replace", reply_to="v1")
    venue.accept(m.simple_book(venue.mic, "OTHER", events=3))
    assert submit(versions[0], "--replace").statuses == ["ACPT"]
    assert len(venue.items("/v1/submissions")) == 2


def test_a_report_and_a_cancellation_are_sent_again_once_they_are_undone(
    venue, write, submit, lose, versions
):
    cancellation = write("cxl", m.cancel("A"))
    lose(versions[0], reply_to="v1")
    lose(cancellation, reply_to="cxl")
    assert (submit(versions[0]).statuses, events_held(venue)) == (["ACPT"], {"A": 1})
    assert (submit(cancellation).statuses, events_held(venue)) == (["ACPT"], {})


def test_a_lost_rejection_is_not_repeated_once_its_cause_is_gone(venue, submit, lose, versions):
    venue.accept(versions[1].read_bytes())
    lose(versions[0], reply_to="v1")
    venue.cancel(venue.mic, "A")
    assert (submit(versions[0]).statuses, events_held(venue)) == (["ACPT"], {"A": 1})


@pytest.mark.parametrize(
    ("changed", "options", "status", "events"),
    [
        ("A", (), "ACPT", 1),
        ("B", (), "ACPT", 1),
        # As in any new run: the hub rejects a copy of an applied page under its set's own name.
        ("A", ("--page-set", "friday"), "RJCT", 2),
    ],
)
def test_a_whole_set_is_sent_again_if_one_page_was_overtaken(
    venue, write, new, submit, lose, changed, options, status, events
):
    pages = write("1", new("A", 5), page=1), write("2", new("B", 6), page=2, last=True)
    lose(*pages, "--replace", *options, reply_to="2")
    venue.accept(m.simple_book(venue.mic, changed, events=2), replace=True)
    result = submit(*pages, "--replace", *options)
    assert (result.statuses, events_held(venue)) == ([status] * 2, {"A": events, "B": 1})


def test_daily_totals_are_rolled_back_too(venue, submit, lose, tmp_path):
    v1, v2 = (m.xml(m.activity(venue.mic, m.day_total(venue.mic, count))) for count in (3, 4))
    (tmp_path / "v1").write_bytes(v1)
    lose(tmp_path / "v1", reply_to="v1")
    venue.accept(v2)
    assert submit(tmp_path / "v1").returncode == 0
    (held,) = venue.items("/v1/trading-activity/records")
    assert held["record"]["TxsExctd"]["Nb"] == "3"


def test_a_table_is_rolled_back_too(hub, gateway):
    venue, table = hub.venue("XETR"), ROOT / "examples/order-events.csv"
    options = "--replace", "--entity", "XETR", "--report-id", "TABLE", "--retries", 0
    submit = partial(hub.mifir, "submit", table, *options, key=venue.key)
    gateway.loses = table.name
    assert submit(url=gateway.url).returncode == 5
    venue.cancel("XETR", "TABLE")
    assert (submit().returncode, "TABLE" in active(venue)) == (0, True)
    venue.cancel("XETR", "TABLE")


def test_a_retry_reads_a_table_with_the_saved_mapping_as_it_was(venue, hub, submit, lose, tmp_path):
    venue.accept(m.simple_book(venue.mic, "A"))
    exported = venue.get("/v1/order-book/export", params={"format": "csv"}).text
    (table := tmp_path / "table").write_text(exported.replace("report_id", "Batch", 1))
    (mapping := tmp_path / "mapping").write_text('[columns]\nBatch = "report_id"\n')
    assert hub.mifir("mappings", "save", "daily", mapping, key=venue.key).returncode == 0
    arguments = table, "--replace", "--mapping-name", "daily"
    lose(*arguments, reply_to="table")
    hub.venue(venue.mic).accept(m.simple_book(venue.mic, "A", events=2), replace=True)
    assert hub.mifir("mappings", "delete", "daily", key=venue.key).returncode == 0
    retry = submit(*arguments)
    assert (retry.returncode, "overtaken_by" in retry.lines[0]) == (1, True)
    assert events_held(venue) == {"A": 2}


def test_a_retry_does_not_undo_a_colleagues_correction(hub, venue, submit, lose, versions):
    v1, v2 = versions
    lose(v1, "--replace", reply_to="v1")
    correction = hub.venue(venue.mic).accept(v2.read_bytes(), replace=True)
    retry = submit(v1, "--replace")
    assert (retry.returncode, retry.lines[0]["overtaken_by"]) == (1, correction["id"])
    assert events_held(venue) == {"A": 2}
    assert (submit(v1, "--replace").returncode, events_held(venue)) == (0, {"A": 1})


def test_a_given_key_submits_once_and_says_when_that_was_overtaken(venue, submit, versions):
    v1, v2 = versions
    keyed = partial(submit, v1, "--replace", "--idempotency-key", "monday")
    assert keyed().returncode == 0
    venue.accept(v2.read_bytes(), replace=True)
    again = keyed()
    assert (again.returncode, "a new --idempotency-key" in again.stderr) == (1, True)
    assert events_held(venue) == {"A": 2}


def test_a_given_key_still_prints_why_a_file_was_rejected(venue, submit, tmp_path):
    (foreign := tmp_path / "foreign").write_bytes(m.simple_book("XPAR"))
    (broken := tmp_path / "broken").write_bytes(m.simple_book(venue.mic)[:-30])
    result = submit(foreign, broken, "--idempotency-key", "monday")
    assert (result.returncode, result.statuses) == (1, ["RJCT", "RJCT"])


def test_replace_refuses_tables_that_would_replace_each_other(venue, submit):
    table = ROOT / "examples/order-events.csv"
    result = submit(table, table, "--replace", "--entity", venue.mic, "--report-id", "A")
    assert (result.returncode, venue.items("/v1/submissions")) == (2, [])


def test_a_dry_run_notices_that_a_page_waits_without_replace(venue, write, new, submit):
    venue.submit(write("1", new("A", 1), page=1).read_bytes())
    rest = write("2", new("A", 2), page=2), write("3", new("A", 3), page=3, last=True)
    result = submit(*rest, "--dry-run", "--replace")
    assert result.returncode == 2
    assert "page 1 was sent without --replace, and is waiting" in result.stderr


def active(client):
    return [each["report_id"] for each in client.items("/v1/order-book/reports", status="active")]


def test_cancel_signs_and_says_which_report_was_not_active(hub, venue, write, new, tmp_path):
    venue.accept(write("a", new("A", 1), new("<B & ü>", 2), new("C", 3)).read_bytes())
    private = Ed25519PrivateKey.generate()
    pem = tmp_path / "key.pem"
    pem.write_bytes(private.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    key = hub.key("venue", venue.mic, public_key=public_pem(private.public_key()))
    cancel = partial(hub.mifir, "cancel", key=key, private_key_file=pem)
    assert (cancel("A", "--dry-run").returncode, len(active(venue))) == (0, 3)
    assert (cancel("A", "<B & ü>", "A").returncode, active(venue)) == (0, ["C"])
    half = cancel("A", "C")
    assert (half.returncode, "'A' is already cancelled" in half.stdout) == (1, True)
    assert active(venue) == []


def test_cancel_does_not_guess_between_entities(hub):
    client = hub.venue("XETR", "XHAM")
    for mic in ("XETR", "XHAM"):
        client.accept(m.simple_book(mic))
    assert hub.mifir("cancel", "R", "--entity", "XHAM", key=client.key).returncode == 0
    unsure = hub.mifir("cancel", "R", key=client.key)
    assert (unsure.returncode, "--entity" in unsure.stderr, active(client)) == (2, True, ["R"])


@pytest.mark.parametrize("is_sent_again", [False, True])
def test_a_rerun_of_cancel_cancels_once(hub, venue, gateway, is_sent_again):
    venue.accept(m.simple_book(venue.mic))
    cancel = partial(hub.mifir, "cancel", "R", "--retries", 0, key=venue.key)
    gateway.loses = "cancellation.xml"
    assert (cancel(url=gateway.url).returncode, active(venue)) == (5, [])
    if is_sent_again:
        venue.accept(m.simple_book(venue.mic, events=2))
    rerun = cancel()
    assert "cancellation.xml: ACPT" in rerun.stdout
    assert (rerun.returncode, active(venue)) == ((1, ["R"]) if is_sent_again else (0, []))
    assert len(venue.items("/v1/submissions")) == 2 + is_sent_again
