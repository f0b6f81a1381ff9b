"""The commands that a venue or an authority runs, and how they fail."""

import json
import re
import socket
import threading
from contextlib import suppress
from functools import partial
from importlib.metadata import version

import pytest

from tests.support import messages as m
from tests.support.hubs import mifir, new_database


@pytest.fixture
def files(tmp_path):
    (tmp_path / "good.xml").write_bytes(m.simple_book("XETR"))
    (tmp_path / "bad.xml").write_bytes(m.xml(m.book("XETR", m.new("R", m.event(price="1,5")))))
    return tmp_path


def test_validate_prints_like_a_compiler_and_exits_by_the_verdict(forked_mifir, files):
    assert [
        forked_mifir("validate", files / name).returncode for name in ("good.xml", "none.xml")
    ] == [
        0,
        2,
    ]
    result = forked_mifir("validate", files / "bad.xml", files / "good.xml")
    assert result.returncode == 1
    assert result.stdout.startswith(
        f"{files}/bad.xml:47: error FIL-105: Amt '1,5' has a decimal comma"
    )
    as_json = json.loads(forked_mifir("validate", files / "bad.xml", "--format", "json").stdout)
    assert (as_json["status"], as_json["findings"][0]["value"]) == ("RJCT", "1,5")


def test_convert_writes_nothing_for_an_invalid_file(files):
    result = mifir("convert", files / "bad.xml", "--to", "json")
    assert (result.returncode, result.stdout) == (1, "")
    converted = mifir("convert", files / "good.xml", "--to", "json").stdout
    assert json.loads(converted) == m.book("XETR", m.new("R", m.event()))


def test_a_bad_setting_or_an_unmigrated_database_is_explained(forked_mifir, postgres, files):
    result = forked_mifir("validate", files / "good.xml", rule_severities='{"FIL-105": "warning"}')
    assert (result.returncode, "FIL-105 cannot be changed" in result.stderr) == (2, True)
    empty = new_database(postgres)
    assert "Run `mifir migrate`" in forked_mifir("keys", "list", database_url=empty).stderr
    assert [
        forked_mifir(*words.split(), database_url=empty).returncode
        for words in ("migrate", "keys list")
    ] == [0, 0]


def relay_that_loses_the_first_reply(listener, port):
    def pump(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)

    for loses in (True, False):
        with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            threading.Thread(target=pump, args=(near, far), daemon=True).start()
            if loses:
                far.recv(1)
                near.shutdown(socket.SHUT_RDWR)
            else:
                far.settimeout(5)
                pump(far, near)


def test_submit_retries_without_submitting_twice(hub, venue, tmp_path):
    (tmp_path / "a.xml").write_bytes(m.simple_book(venue.mic))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(
            target=relay_that_loses_the_first_reply, args=(listener, hub.port), daemon=True
        ).start()
        result = mifir(
            "submit",
            tmp_path / "a.xml",
            url=f"http://127.0.0.1:{listener.getsockname()[1]}",
            key=venue.key,
        )
    assert (result.returncode, "trying again" in result.stderr, "ACPT" in result.stdout) == (
        0,
        True,
        True,
    )
    assert [each["file_name"] for each in venue.items("/v1/submissions")] == ["a.xml"]
    assert hub.mifir("submit", tmp_path / "a.xml", key=venue.key).returncode == 1


def test_export_follows_pages_to_the_end(hub, venue, tmp_path):
    venue.accept(m.simple_book(venue.mic, events=5))
    result = hub.mifir(
        "export", "--page-size", 2, "--format", "json", "-o", tmp_path / "out", key=venue.key
    )
    pages = sorted((tmp_path / "out").iterdir())
    assert result.stdout.split() == list(map(str, pages))
    assert (len(pages), len(m.exported_reports(page.read_bytes() for page in pages)["R"])) == (3, 5)
    assert "404" in hub.mifir("export", "--entity", "XETR", key=venue.key).stderr


def test_a_check_refuses_a_folder_with_no_database_and_points_to_the_demos(forked_mifir, tmp_path):
    made = forked_mifir("keys", "create", "--role", "admin", data_dir=tmp_path / "demo")
    assert (made.returncode, "making a new database" in made.stderr) == (0, True)
    for command in ("audit verify", "tape verify", "keys list"):
        result = forked_mifir(*command.split(), data_dir=tmp_path)
        assert (result.returncode, result.stdout) == (2, "")
        assert f"MIFIR_DATA_DIR={tmp_path}/demo" in result.stderr


def test_wrong_use_is_explained_in_words(forked_mifir):
    assert "one of ebbo, auctions" in forked_mifir("export", "tape", key="any").stderr
    assert (
        "a MIC in capitals"
        in forked_mifir("keys", "create", "--role", "venue", "--entity", "x").stderr
    )


def test_the_version_is_the_packages():
    assert mifir("--version").stdout == f"mifir-hub {version('mifir-hub')}\n"


def test_each_kind_of_failure_has_its_own_exit_code(hub, venue, tmp_path):
    (book := tmp_path / "a.xml").write_bytes(m.simple_book(venue.mic))
    venue.accept(book.read_bytes())
    with socket.socket() as silent:
        # Bound, so that nobody else has the port, but not listening.
        silent.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{silent.getsockname()[1]}"
        for code, arguments, settings in (
            (2, ("purge", "--before", "nonsense"), {}),
            (3, ("submit", book), {"key": "mifir_wrong"}),
            (3, ("submit", book), {"key": "mifir_wröng"}),
            (3, ("export", "--entity", venue.mic), {"key": hub.key("subscriber")}),
            (4, ("export", "--since", 99), {}),
            (5, ("export", "--retries", 0), {"url": nowhere}),
            (6, ("export", "-o", book / "folder"), {}),
        ):
            result = hub.mifir(*arguments, **{"key": venue.key} | settings)
            assert (result.returncode, "Traceback" in result.stderr) == (code, False), result


@pytest.mark.parametrize(
    ("arguments", "option"),
    [((), "--since"), (("--format", "csv"), "--as-of"), (("--isin", m.ISIN), "--as-of")],
)
def test_export_takes_the_option_that_it_suggests(hub, venue, tmp_path, arguments, option):
    venue.accept(m.simple_book(venue.mic))
    export = partial(hub.mifir, "export", "-o", tmp_path, *arguments, key=venue.key)
    assert re.search(rf"Position 1\. To get .*, give this position as {option}\.", export().stderr)
    assert export(option, 1).returncode == 0
