"""Tells a table from a message by its first bytes, without loading any table reader."""

import re
from typing import Literal

from app.iso20022.read.file_types import OTHER_TEXT, is_binary, known_format, text_form
from app.iso20022.read.text_window import unicode_form

Format = Literal["csv", "xlsx", "parquet"]
DELIMITERS = ",;\t|"
SNIFFED_BYTES = 4096
# A spreadsheet would run these as a formula, so our CSV puts an apostrophe before them. That is
# among them, so that removing one leading apostrophe always gives the text as sent.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_MESSAGE_FURTHER_ON = re.compile(r'<\?xml|xmlns|"Document"\s*:')


def table_format(head: bytes) -> Format | None:
    """`head` starts what has been unpacked, so a zip is a workbook."""
    head = head[:SNIFFED_BYTES]
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith((b"<", b"{")):
        return None
    encoding = unicode_form(head)
    if known_format(head) or (not encoding and is_binary(head)):
        return None
    text = head.decode(encoding or "latin-1", "ignore").lstrip()
    if not text or text[0] in "<{" or re.match(r'\[\s*[{\["\]]', text):
        return None
    if _MESSAGE_FURTHER_ON.search(text) or not any(mark in text for mark in DELIMITERS):
        return None
    return "csv" if text_form(text).startswith((OTHER_TEXT, "neither")) else None
