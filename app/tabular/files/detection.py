"""Tells from a file's first bytes whether it is a table, and in which format.

This module imports none of the table readers, so an XML or JSON upload does not have to load them.
"""

import re
from typing import Literal

from app.iso20022.read.file_types import OTHER_TEXT, is_binary, known_format, text_form
from app.iso20022.read.text_window import unicode_form

Format = Literal["csv", "xlsx", "parquet"]
DELIMITERS = ",;\t|"
SNIFFED_BYTES = 4096
# A spreadsheet may run a cell that starts with one of these as a formula, so our CSV exports put an
# apostrophe before it. The apostrophe is in the list too. That way, removing one leading apostrophe
# always gives back the text as it was sent.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_MESSAGE_FURTHER_ON = re.compile(r'<\?xml|xmlns|"Document"\s*:')


def table_format(head: bytes) -> Format | None:
    """Returns the table format of a file that starts with `head`, or None if it is not a table.

    Archives have been unpacked before this, so a zip file must be a workbook. Text counts as CSV if
    it holds a delimiter, and does not look like XML, JSON or another format that we know.
    """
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
