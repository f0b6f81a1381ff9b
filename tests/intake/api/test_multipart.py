"""Multipart forms: every field is honoured or refused, and the file keeps its bytes."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.intake.api.multipart import open_form
from app.intake.originals import Upload
from tests.support import messages as m

SUBMISSIONS = "/v1/submissions"
TYPED = {"Content-Type": "multipart/form-data; boundary=B"}


def form(*parts, newline=b"\r\n"):
    lines = []
    for name, value in parts:
        lines += [b"--B", f"Content-Disposition: form-data; name={name}".encode(), b"", value]
    return newline.join([*lines, b"--B--", b""])


@pytest.mark.parametrize("order", [1, -1])
def test_a_dry_run_field_keeps_nothing_wherever_it_stands(venue, order):
    parts = [("dry_run", b"true"), ("file", m.simple_book(venue.mic))][::order]
    for query in ({}, {"dry_run": "1"}):
        result = venue.submit(form(*parts), TYPED, **query)
        assert (result["status"], result["dry_run"]) == ("ACPT", True)
    assert venue.items(SUBMISSIONS) == []


def test_a_page_set_field_names_the_set(hub, venue):
    parts = ("file", m.simple_book(venue.mic)), ("page_set", "día".encode()), ("dry_run", b"false")
    sent = venue.accept(form(*parts))
    assert hub.sql("SELECT page_set_name FROM submissions WHERE id = %s", sent["id"]) == [("día",)]


@pytest.mark.parametrize(
    ("fields", "query"),
    [
        ([("validate_only", b"true")], {}),
        ([("dry_run", b"perhaps")], {}),
        ([("dry_run", b"")], {}),
        ([("dry_run", b"true"), ("dry_run", b"false")], {}),
        ([("dry_run", b"false")], {"dry_run": "true"}),
        ([("dry_run", b"true")], {"dry_run": "false"}),
        ([("page_set", b"a")], {"page_set": "b"}),
        *[([("page_set", value)], {}) for value in (b"\0", b"\xff", b"a" * 141, b"a" * 99_999)],
    ],
)
def test_a_field_that_cannot_be_honoured_is_named(venue, fields, query):
    refusal = venue.submit(form(("file", m.simple_book(venue.mic)), *fields), TYPED, **query)
    assert refusal["errors"][0]["parameter"] == fields[0][0]
    assert venue.items(SUBMISSIONS) == []


def test_a_broken_or_boundless_form_is_refused(venue):
    file = "file", m.simple_book(venue.mic)
    for body in (
        form(file)[:-9],
        form(file, file),
        form(("dry_run", b"true")),
        form(file) + form(("dry_run", b"true")),
        form(("file; filename=" + "a" * 20_000, file[1])),
        form(("file\r\nContent-Transfer-Encoding: base64", file[1])),
        form(file, ("page_set", b"--B\r\nContent-Disposition: form-data; name=dry_run\r\n\r\n1")),
        b"preamble\r\n" * 2000 + form(file),
    ):
        assert venue.post(SUBMISSIONS, content=body, headers=TYPED).json()["code"] == "bad_form"
    assert venue.items(SUBMISSIONS) == []


@pytest.mark.parametrize("headers", [TYPED, {}])
@pytest.mark.parametrize("preamble", [b"", b"This is a multi-part message.\r\n"])
@pytest.mark.parametrize("newline", [b"\r\n", b"\n"])
def test_an_untidy_form_gives_up_its_file_unaltered(venue, newline, preamble, headers):
    content = m.simple_book(venue.mic) + b"\n\r\n\r"
    name = "file; filename=plain.xml; filename*=utf-8''ksi%C4%99ga.xml"
    sent = venue.accept(preamble + form((name, content), newline=newline), headers=headers)
    assert sent["file_name"] == "księga.xml"
    assert venue.get(f"{SUBMISSIONS}/{sent['id']}/original").content == content


def test_a_message_that_quotes_a_form_is_not_one(venue):
    content = m.simple_book(venue.mic) + b"<?note\n" + form(("file", b"x")) + b"?>"
    assert venue.submit(content)["size"] == len(content)


@given(
    st.lists(st.sampled_from([b"\r", b"\n", b"-", b"\r\n--Bx", b"\n--B--x", b"a" * 290])),
    st.sampled_from([b"\r\n", b"\n"]),
    st.integers(1, 400),
)
def test_a_form_reads_the_same_however_it_is_cut(pieces, newline, size):
    content = b"".join(pieces)
    body = form(("file", content), ("dry_run", b"true"), newline=newline).rstrip()
    with closing(Upload()) as upload:
        reader = open_form(body[:30], "", upload)
        for start in range(30, len(body), size):
            reader.write(body[start : start + size])
        reader.finish()
        assert (b"".join(upload.chunks()), reader.fields) == (content, {"dry_run": b"true"})
