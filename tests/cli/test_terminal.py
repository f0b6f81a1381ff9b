"""Nothing that other people wrote can steer the terminal."""

import io
import sys

import pytest
from rich.console import Console

from app.cli.client.api import Api
from app.cli.terminal import printable, write_document
from tests.support import messages as m
from tests.support.requests import ask

# A control sequence in its one-character form, a right-to-left override, and a line separator.
HOSTILE, ESCAPED = "\x9b2J\u202e\u2028[red]", r"\x9b2J\u202e\u2028[red]"


def is_harmless(result):
    return (result.stdout + result.stderr).replace("\n", "").isprintable()


def test_ordinary_text_stays_and_control_characters_are_escaped():
    ordinary = "Société\u00a0Générale, Łódź, 東京, C:\\data"
    assert printable(ordinary) == ordinary
    assert printable("a\x1b[2J\r\n\x7f\u2066") == r"a\x1b[2J\r\n\x7f\u2066"


def test_a_requests_reason_is_escaped(hub):
    authority = hub.client(hub.key("authority", country="FR"))
    request = ask(authority, "XETR", reason=f"Why {HOSTILE}")
    result = hub.mifir("requests", "show", request["id"], key=authority.key)
    assert ESCAPED in result.stdout
    assert is_harmless(result)


def test_a_keys_name_is_escaped(hub):
    hub.key("subscriber", name=HOSTILE)
    assert ESCAPED in hub.mifir("keys", "list").stdout


def test_a_files_name_and_content_are_escaped(hub, venue, tmp_path):
    file = tmp_path / f"\x1b[2J\n{HOSTILE}.xml"
    file.write_bytes(m.xml(m.book(venue.mic, m.new(HOSTILE, m.event(venue.mic, price=HOSTILE)))))
    for command in (["validate"], ["convert", "--to", "json"], ["submit"]):
        result = hub.mifir(*command, file, key=venue.key)
        assert rf"\x1b[2J\n{ESCAPED}.xml" in result.stdout + result.stderr
        assert (result.returncode, is_harmless(result)) == (1, True)


def test_the_progress_bar_shows_a_name_as_text():
    progress, console = Api("http://127.0.0.1", "key").progress, Console(file=io.StringIO())
    progress.add_task(HOSTILE)
    console.print(progress.get_renderable())
    assert ESCAPED in console.file.getvalue()


@pytest.mark.parametrize(("is_terminal", "written"), [(True, ESCAPED), (False, HOSTILE)])
def test_a_document_is_escaped_only_on_a_terminal(monkeypatch, is_terminal, written):
    class Output(io.BytesIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := Output()))
    write_document([f"{HOSTILE}\n".encode()])
    assert output.getvalue().decode() == f"{written}\n"
