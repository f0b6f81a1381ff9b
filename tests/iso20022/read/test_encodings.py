"""Text in a declared code page is read as it was written, or refused."""

import pytest

from app.iso20022.items import Unreadable
from app.iso20022.read.charsets import codec_name
from app.iso20022.read.text_window import TextWindow
from tests.support.saved_forms import declared


def read(*chunks):
    window = TextWindow(iter(chunks), 10**6)
    window.fill()
    return window.text


@pytest.mark.parametrize("word", ["SPÓŁKA", "KSIĘŻY", "RÓŻA", "ÚŽAS", "Łódź"])
def test_a_code_page_is_believed_where_its_bytes_are_utf8_by_chance(word):
    text = declared("windows-1250", f"<a>{word}</a>")
    assert read(text.encode("cp1250")) == text


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "ISO-8859-2", "windows-1250", "windows-1252"])
@pytest.mark.parametrize(
    "word", ["SPÓŁKA", "Müller", "ÊTRE", "BAN\u041a", "Банк", "A\u030aS", "ȚARA", "SK증권", "5€"]
)
def test_utf8_declared_as_a_code_page_is_refused_wherever_a_chunk_ends(encoding, word):
    content = declared(encoding, f"<a>{' ' * 5000}{word}</a>").encode()
    for cut in range(len(content) - 16, len(content)):
        with pytest.raises(Unreadable, match="bytes are UTF-8"):
            read(content[:cut], content[cut:])


@pytest.mark.parametrize(
    ("alias", "codec"),
    [
        ("csUTF8", "utf-8"),
        ("cswindows1250", "cp1250"),
        ("Latin-9", "iso8859-15"),
        ("csISO885915", "iso8859-15"),
        ("ISO-8859-8-I", "iso8859-8"),
        ("ISO_8859-2:1987", "iso8859-2"),
        ("csISOLatin1", "iso8859-1"),
        ("iso-ir-6", "ascii"),
        ("ISO_646.irv:1991", "ascii"),
        ("nonsense", ""),
    ],
)
def test_an_encoding_is_known_by_its_iana_aliases(alias, codec):
    assert codec_name(alias) == codec
