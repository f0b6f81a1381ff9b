"""Recognises files that are not messages, so that a refusal can say what was sent instead.

Each description completes the sentence "The file is ...". Binary formats are known by their first
bytes (their magic number), and text by a pattern.
"""

import re

_MAGIC = (
    (rb".{257}ustar[ \0]", "a tar archive"),
    (rb"%PDF", "a PDF"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel spreadsheet (.xls), or an Office file with a password"),
    (rb"7z\xbc\xaf", "a 7-Zip archive"),
    (rb"Rar!", "a RAR archive"),
    (rb"BZh", "a bzip2 archive"),
    (rb"\xfd7zXZ", "an xz archive"),
    (rb"\x5d\0\0", "an LZMA archive"),
    (rb"LZIP", "an lzip archive"),
    (rb"\x89LZO", "an lzop archive"),
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", "a zstd archive"),
    (rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18", "an LZ4 archive"),
    (rb"\x1f\x9d", "packed with Unix compress (.Z)"),
    (rb"\xff\x06\0\0sNaPpY|\x82SNAPPY", "packed with Snappy"),
    (rb"MSCF\0", "a Windows cabinet (.cab)"),
    (rb"PK\x07\x08", "one part of a split zip"),
    (rb"PAR1", "a Parquet file"),
    (rb"-----BEGIN PGP", "encrypted or signed with PGP"),
)
_ANY_MAGIC = re.compile(b"|".join(b"(%b)" % magic for magic, _ in _MAGIC), re.DOTALL)
OTHER_TEXT = "CSV or other text"
_TEXT_FORMS = (
    (r'"(\s|\\[nrt]|\\ufeff)*[{\[]', "JSON that was encoded twice: one string, not an object"),
    (r'"(\s|\\[nrt]|\\ufeff)*(<|\\u003[cC])', "XML inside a JSON string"),
    (r"b['\"](<|\{|\\x)", "Python's printed form of bytes, b'...'"),
    (r"&lt;", "XML that was escaped, with &lt; for <"),
    (r"(\w+=)?(%3[Cc]|%7[Bb])", "URL-encoded"),
    (r"[0-9A-Fa-f]{40,}\s*$", "encoded as hexadecimal"),
    (r'("|data:[^,]*,)?[A-Za-z0-9+/_-]{40,}+[A-Za-z0-9+/_=\s-]*+"?\s*$', "encoded as base64"),
    (r"[^\n]*[,;\t]", f"{OTHER_TEXT}, not XML or JSON"),
)
_MESSAGE_START = re.compile(rb'\s*(<[?!A-Za-z_][\w:.\s<>/-]{2}|\{\s*")')
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
_SNIFFED = 512


def starts_like_a_message(head: bytes) -> bool:
    """Tells whether the bytes start as XML or a JSON object does.

    This works for UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
    """
    return bool(_MESSAGE_START.match(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")))


def known_format(head: bytes) -> str | None:
    """Describes the format that a file's first bytes show, such as "a PDF", or returns None."""
    match = _ANY_MAGIC.match(head)
    return _MAGIC[match.lastindex - 1][1] if match and match.lastindex else None


def is_binary(head: bytes) -> bool:
    """Tells whether a file's first bytes have too many control characters to be text."""
    return len(_CONTROL.findall(head[:_SNIFFED])) > 3 and not starts_like_a_message(head)


def text_form(text: str) -> str:
    """Describes text that starts as neither XML nor JSON does. The text must not be empty."""
    forms = (what for pattern, what in _TEXT_FORMS if re.match(pattern, text))
    return next(forms, f"neither XML nor JSON: it starts with {text[0]!r}")
