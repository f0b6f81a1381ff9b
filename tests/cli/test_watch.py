"""`mifir watch` submits each file of an inbox once. KILLS=50 makes the kill test a long one."""

import csv
import getpass
import hashlib
import json
import os
import random
import re
import signal
import socket
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest
from lxml import etree

from tests.support import messages as m
from tests.support.hubs import MIFIR, environment, free_port
from tests.support.tools import ROOT, eventually, run, tool

KILLS = int(os.environ.get("KILLS", "5"))
LARGEST_UPLOAD = 100_000


@pytest.fixture(scope="module")
def hub(new_module_hub):
    return new_module_hub(max_upload_bytes=LARGEST_UPLOAD)


class Watched:
    """A watched folder, with the real command to run on it."""

    def __init__(self, root, hub, venue, fork_server):
        self.root, self.inbox, self.log = root, root / "inbox", root.with_name("watch.log")
        self._hub, self._venue, self._fork_server = hub, venue, fork_server
        self._arguments = "watch", root, "--settle", 0, "--retries", 0, "--interval", 0.02
        self.inbox.mkdir(parents=True)

    def put(self, name, content):
        (self.inbox / ".upload").write_bytes(content)
        (self.inbox / ".upload").rename(self.inbox / name)

    def once(self, *options, **settings):
        settings = {"key": self._venue.key} | settings
        result = self._hub.mifir(*self._arguments, "--once", *options, **settings)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    @contextmanager
    def running(self, *options, **settings):
        variables = environment(**{"key": self._venue.key, "url": self._hub.url} | settings)
        with self.log.open("ab") as log:
            command = [MIFIR, *self._arguments, *options]
            process = self._fork_server.start(command, env=variables, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    def files_in(self, folder):
        return sorted(self.root.glob(f"{folder}/*/*"))

    def feedback(self, pattern="*"):
        return sorted(self.root.glob(f"feedback/{pattern}"))

    def statuses(self, pattern):
        return [
            etree.parse(path).findtext(".//{*}MsgSts/{*}Sts") for path in self.feedback(pattern)
        ]

    def submitted(self, fact="file_name"):
        return [each[fact] for each in reversed(self._venue.items("/v1/submissions"))]


@pytest.fixture
def watched(tmp_path, hub, venue, forks):
    return Watched(tmp_path / "venue", hub, venue, forks.next())


@pytest.fixture
def gateway(hub):
    """Passes requests on. `on_upload` runs once the hub has answered, and may give a status."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content = 503, b""
            if not server.is_away:
                address, headers = hub.url + self.path, dict(self.headers)
                reply = httpx.request(
                    self.command, address, headers=headers, content=body, verify=False
                )
                status = (self.command == "POST" and server.on_upload()) or reply.status_code
                content = reply.content
            self.send_response(status)
            self.end_headers()
            self.wfile.write(content)

        def do_POST(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.is_away, server.on_upload = False, lambda: None
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def book(venue, number):
    """Each has an event of its own, because a repeated event draws a warning."""
    return m.xml(m.book(venue.mic, m.new(f"R{number}", m.event(venue.mic, number + 1))))


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def test_every_file_gets_feedback_whatever_its_name_or_verdict(watched, venue):
    names = ["-a b\n\x1b\"'.xml", os.fsdecode(b"caf\xe9.xml"), "é" * 127]
    for number, name in enumerate(names):
        watched.put(name, book(venue, number))
    watched.put("bad", m.xml(m.book(venue.mic, m.cancel("UNKNOWN"))))
    watched.put("empty", b"")
    watched.put("huge", b" " * 50 * LARGEST_UPLOAD)
    result = watched.once("--format", "json", "--entity", venue.mic)
    assert (result.returncode, len(result.stdout.splitlines())) == (1, 6), result.stderr
    assert sorted(watched.statuses("*.advice.xml")) == ["ACPT"] * 3 + ["RJCT"] * 2
    roots = {etree.parse(path).getroot().tag for path in watched.feedback("*.advice.xml")}
    assert roots == {f"{{{m.PREFIX}auth.031.001.01}}Document"}
    assert [path.name for path in watched.files_in("failed")] == ["huge"]
    assert {path.name for path in watched.files_in("done")} == {*names, "bad", "empty"}
    assert "413" in watched.feedback("huge.*.error.txt")[0].read_text()
    (bad,) = [each for each in venue.items("/v1/submissions") if each["file_name"] == "bad"]
    _, findings, receipt = watched.feedback("bad.*")
    assert json.loads(receipt.read_text()) == venue.read(f"/v1/submissions/{bad['id']}/receipt")
    rules = [row["rule"] for row in csv.DictReader(findings.read_text().splitlines())]
    assert rules == list(bad["findings_by_rule"])
    assert (list(watched.inbox.iterdir()), len(watched.feedback())) == ([], 16)


def test_only_complete_regular_files_are_taken_in_the_order_of_arrival(watched, venue, tmp_path):
    (tmp_path / "outside").write_bytes(m.simple_book(venue.mic))
    (watched.inbox / "link").symlink_to(tmp_path / "outside")
    (watched.inbox / "folder").mkdir()
    os.mkfifo(watched.inbox / "fifo")
    for name in ("a.xml.part", "a.TMP", ".a.xml.x8Yz", "z", "growing"):
        watched.put(name, m.simple_book(venue.mic, name))
    watched.put("old", m.simple_book(venue.mic, "old"))

    def arrives_later_with_an_old_time():
        os.utime(watched.inbox / "old", (0, 0))
        return (watched.inbox / "old").stat().st_ctime > (watched.inbox / "z").stat().st_ctime

    eventually(arrives_later_with_an_old_time)
    with (
        (watched.inbox / "growing").open("ab", buffering=0) as growing,
        watched.running("--once", "--settle", 1) as process,
    ):
        eventually(lambda: growing.write(b" ") and process.poll() is not None)
    assert (process.returncode, watched.submitted()) == (0, ["z", "old"])
    assert len(list(watched.inbox.iterdir())) == 7
    assert watched.log.read_text().count("is left alone") == 4


def test_a_mapping_reads_the_tables_and_a_dry_run_moves_nothing(watched, hub, venue, tmp_path):
    venue.accept(m.simple_book(venue.mic))
    table = venue.get("/v1/order-book/export", params={"format": "csv"}).text
    mapping = tmp_path / "mapping.toml"
    mapping.write_text('[columns]\nOurRef = "order_id"\n')
    watched.put("table.csv", re.sub(r"\border_id\b", "OurRef", table, count=1).encode())
    watched.put("message.xml", m.xml(m.activity(venue.mic, m.day_total(venue.mic))))
    assert watched.once("--replace", "--report-id", "R").returncode == 2
    dry = watched.once("--dry-run", "--replace", "--mapping", mapping)
    assert (dry.returncode, dry.stdout.count("1 of 1 records accepted")) == (0, 2), dry
    assert len(list(watched.inbox.iterdir())) == 2
    # A mapping that is not there would meet every table, so it stops the watcher.
    options = "--replace", "--mapping-name", "daily"
    assert (watched.once(*options).returncode, watched.feedback()) == (4, [])
    assert hub.mifir("mappings", "save", "daily", mapping, key=venue.key).returncode == 0
    assert watched.once(*options).returncode == 0
    assert watched.submitted() == [None, "table.csv", "message.xml"]
    assert hub.mifir("submit", watched.files_in("done")[0], *options, key=venue.key).returncode == 0


def test_a_dry_run_on_a_new_folder_finds_nothing_and_makes_nothing(watched):
    watched.inbox.rmdir()
    result = watched.once("--dry-run")
    assert (result.returncode, "no file to check" in result.stderr) == (0, True)
    assert list(watched.root.iterdir()) == []


def test_a_refused_key_or_a_linked_folder_stops_it_and_takes_no_file(watched, hub, venue, tmp_path):
    watched.put("a", m.simple_book(venue.mic))
    assert watched.once(key=venue.key + "x").returncode == 3
    assert watched.once(key=hub.key("subscriber")).returncode == 3
    (watched.root / "feedback").rmdir()
    (watched.root / "feedback").symlink_to(tmp_path)
    result = watched.once()
    assert (result.returncode, "not a link" in result.stderr) == (6, True)
    assert ([path.name for path in watched.inbox.iterdir()], watched.submitted()) == (["a"], [])


def test_a_waiting_page_gets_its_final_feedback_later(watched, venue):
    def page(number):
        report = m.new(f"R{number}", m.event(venue.mic, number))
        return m.xml(m.book(venue.mic, report, page=number, last=number == 2))

    watched.put("one", page(1))
    assert (watched.once().returncode, watched.statuses("*.xml")) == (0, ["ACTC"])
    watched.put("two", page(2))
    assert watched.once().returncode == 0
    assert watched.statuses("*.xml") == ["ACPT", "ACTC", "ACPT"]
    assert (watched.submitted(), watched.files_in("queue")) == (["one", "two"], [])


@pytest.mark.parametrize("change", ["nothing", "options", "key", "file"])
def test_a_lost_answer_makes_no_second_submission(watched, hub, venue, gateway, change):
    content = m.simple_book(venue.mic)
    venue.accept(content)
    watched.put("a", content)
    gateway.on_upload = lambda: 504
    assert watched.once("--replace", url=gateway.url).returncode == 5
    if change == "file":
        watched.files_in("queue")[0].write_bytes(content + b"\n")
    key = hub.key("venue", venue.mic) if change == "key" else venue.key
    result = watched.once(*([] if change == "options" else ["--replace"]), key=key)
    _, second = watched.submitted("id")
    assert second in watched.feedback("*.advice.xml")[0].read_text()
    assert result.returncode == len(watched.feedback("*.error.txt")) == (change == "file")


def test_files_of_one_name_survive_an_absent_hub_and_a_second_watcher(watched, venue, gateway):
    first, second, third = (book(venue, number) for number in range(3))
    gateway.is_away = True
    with watched.running(url=gateway.url):
        for content in (first, second, second):
            watched.put("day.xml", content)
            eventually(lambda: not (watched.inbox / "day.xml").exists())
        other = watched.once()
        assert (other.returncode, "another mifir watch" in other.stderr) == (6, True)
        during_an_upload = [third]
        gateway.on_upload = lambda: (
            watched.put("day.xml", during_an_upload.pop()) if during_an_upload else None
        )
        gateway.is_away = False
        eventually(lambda: len(watched.files_in("done")) == 4)
    assert watched.submitted("sha256") == list(map(sha256, (first, second, second, third)))
    assert watched.statuses("*.xml") == ["ACPT", "ACPT", "RJCT", "ACPT"]


def test_each_file_is_submitted_once_however_often_the_watcher_is_killed(watched, venue):
    chance, sent, seen = random.Random(24), [], {}

    def put_files():
        for _ in range(2):
            sent.append(book(venue, len(sent)))
            watched.put(f"{len(sent):04}.xml", sent[-1])

    def wait_until(condition):
        """Looks far more often than `eventually`, because the watcher's steps are short."""
        deadline = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < deadline, watched.log.read_text()
            time.sleep(0.0005)
        return time.monotonic()

    # An undisturbed round shows over how long a time the kills must be spread.
    put_files()
    with watched.running():
        began = wait_until(lambda: not (watched.inbox / "0001.xml").exists())
        seconds = wait_until(lambda: len(watched.files_in("done")) == 2) - began
    for _ in range(KILLS):
        put_files()
        oldest = min(watched.inbox.iterdir())
        with watched.running() as process:
            wait_until(lambda oldest=oldest: not oldest.exists())
            time.sleep(chance.random() * seconds)
        assert process.returncode == -signal.SIGKILL, watched.log.read_text()
        for path in watched.feedback():
            seen.setdefault(path, path.read_bytes())
    assert watched.once().returncode == 0
    assert watched.submitted("sha256") == list(map(sha256, sent))
    assert [path.read_bytes() for path in watched.files_in("done")] == sent
    assert watched.statuses("*.xml") == ["ACPT"] * len(sent)
    endings = Counter(path.suffix for path in watched.feedback())
    assert endings == dict.fromkeys((".xml", ".csv", ".json"), len(sent))
    assert [json.loads(path.read_text()) for path in watched.feedback("*.json")] == [
        venue.read(f"/v1/submissions/{each}/receipt") for each in watched.submitted("id")
    ]
    assert seen == {path: path.read_bytes() for path in seen}
    assert [path.name for path in (watched.root / "queue").iterdir()] == ["lock"]


@pytest.fixture
def sftp(tmp_path):
    """Starts an sshd on loopback with the manual's SFTP settings, and runs commands through it."""
    server, client, port = tool("/usr/sbin/sshd"), tool("sftp"), free_port()
    for name in ("host", "user"):
        run(tool("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", name, cwd=tmp_path)
    if os.geteuid() == 0:
        # An sshd that root starts needs this empty folder, which its service would have made.
        Path("/run/sshd").mkdir(mode=0o755, exist_ok=True)
    manual = (ROOT / "docs/how-to/inbox.md").read_text()
    settings = [
        f"ListenAddress 127.0.0.1:{port}",
        f"HostKey {tmp_path}/host",
        f"AuthorizedKeysFile {tmp_path}/user.pub",
        "PidFile none",
        "StrictModes no",
        "Subsystem sftp internal-sftp",
        *re.findall(r"^ +((?:AuthenticationMethods|ForceCommand|Disable).*)", manual, re.M),
    ]
    (tmp_path / "sshd_config").write_text("\n".join(settings) + "\n")
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")

    def run_commands(*commands):
        (tmp_path / "batch").write_text("\n".join(commands) + "\n")
        options = "-F", "none", "-i", "user", "-oIdentitiesOnly=yes", "-oUserKnownHostsFile=known"
        address = f"{getpass.getuser()}@127.0.0.1"
        run(client, *options, "-P", port, "-b", "batch", address, cwd=tmp_path)

    def listens():
        assert sshd.poll() is None, "sshd has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([server, "-D", "-e", "-f", tmp_path / "sshd_config"]) as sshd:
        try:
            eventually(listens)
            yield run_commands
        finally:
            sshd.terminate()


def test_a_file_and_its_feedback_travel_through_a_real_sshd(watched, venue, sftp, tmp_path):
    content = m.simple_book(venue.mic)
    (tmp_path / "day.xml").write_bytes(content)
    with watched.running():
        sftp(f"cd {watched.inbox}", "put -p day.xml day.xml.part", "rename day.xml.part day.xml")
        eventually(lambda: watched.feedback("*.receipt.json"))
    sftp(f"get {watched.root}/feedback/day.xml.*")
    (advice,) = tmp_path.glob("day.xml.*.advice.xml")
    assert etree.parse(advice).findtext(".//{*}MsgSts/{*}Sts") == "ACPT"
    assert watched.submitted("sha256") == [sha256(content)]
