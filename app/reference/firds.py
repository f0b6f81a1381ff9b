"""Reads the instrument files of FIRDS, which is ESMA's register of financial instruments.

A FULINS file (auth.017) lists instruments in full. A DLTINS file (auth.036) lists one day's
changes. Both are XML and can be very large, so they are parsed as a stream, one record at a time.
"""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import cast

import numpy as np
from lxml import etree

from app import patterns
from app.iso20022.model.structure import brief
from app.reference.csv_files import BadReferenceFile, published_day
from app.reference.data import InstrumentType

_Element = etree._Element

_EXPECTED = "Expected ESMA's FULINS (auth.017) or DLTINS (auth.036), or the ECB's eurofxref."
_NAMESPACE = re.compile(r"urn:iso:std:iso:20022:tech:xsd:auth\.0(17|36)\.001\.\d\d")
_PARSED_TAGS = ("{*}Document", "{*}RptHdr", "{*}RefData", "{*}FinInstrm")
# The kind of change that each record's tag stands for.
_CHANGES = {
    "RefData": "full",
    "NewRcrd": "new",
    "ModfdRcrd": "modified",
    "TermntdRcrd": "terminated",
    "CancRcrd": "cancelled",
}
# Other XML stays in memory until the next record ends, so its size must be limited.
_MOST_BYTES_WITHOUT_A_RECORD = 4 * 10**6
# ESMA writes a date in this year when the day is not known.
_UNKNOWN_YEAR = 9999
_ISIN = re.compile(patterns.ISIN)
_MIC = re.compile("[A-Z0-9]{4}")
_CFI = re.compile("[A-Z]{6}")
# The instrument type for the first two letters of a CFI code (the classification of ISO 10962).
# Investment certificates (EY) are left out: they are securitised derivatives (RTS 2, Annex III,
# Table 4.1), and not the certificates of RTS 1.
_TYPES: dict[str, InstrumentType] = {
    **dict.fromkeys(("ES", "EP", "EC", "EF"), "SHRS"),
    "ED": "DPRS",
    "CE": "ETFS",
    **dict.fromkeys(("DB", "DC", "DW", "DT", "DN", "DY"), "BOND"),
}


@dataclass(slots=True)
class Listing:
    """An instrument on one venue, as of the day that the file was published for."""

    isin: str
    mic: str
    published: date
    cancelled: bool
    name: str
    searched_name: str
    cfi: str
    type: InstrumentType
    currency: str | None
    issuer: str | None
    first_traded: datetime | None
    terminated: datetime | None


def searchable(text: str) -> str:
    """Returns the text for searching: in lower case, without accents or repeated spaces."""
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(part for part in parts if not unicodedata.combining(part))
    return " ".join(text.casefold().split())


def is_xml(head: bytes) -> bool:
    """Tells whether a file's first bytes are `<`, after any byte-order mark and white space."""
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


class InstrumentFile:
    """One FULINS or DLTINS file, which can be read once.

    While `listings` is read, `records` counts the records by their kind of change.
    """

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = chunks
        self._published: date | None = None
        # Each ISIN is kept as a number in base 36, which takes only eight bytes.
        self._isins = array("Q")
        self.records: Counter[str] = Counter()

    def count_instruments(self) -> int:
        """Returns the number of different ISINs that have been read so far."""
        return len(np.unique(self._isins))

    def listings(self) -> Iterator[Listing]:
        """Yields a listing for each venue of each record. Raises `BadReferenceFile` at a fault."""
        for element in _header_and_records(self._chunks):
            try:
                if _local_name(element) == "RptHdr":
                    self._published = published_day(_last_day(element))
                else:
                    yield from self._listings_of(element)
            except ValueError as error:
                place = f"Record {self.records.total() + 1:,}" if self._published else "RptHdr"
                raise BadReferenceFile(f"{place}: {error}.") from None
        if self._published is None:
            raise BadReferenceFile(f"The file has no RptHdr. {_EXPECTED}")

    def _listings_of(self, record: _Element) -> Iterator[Listing]:
        if self._published is None:
            raise ValueError("it must come before the first record")
        if _local_name(record) == "FinInstrm" and len(record) == 1:
            record = record[0]
        if (change := _CHANGES.get(_local_name(record))) is None:
            raise ValueError("expected one of NewRcrd, ModfdRcrd, TermntdRcrd and CancRcrd")
        general: dict[str, str] = {}
        venues, issuer = [], None
        for part in record:
            match _local_name(part):
                case "FinInstrmGnlAttrbts":
                    general = _child_texts(part)
                case "TradgVnRltdAttrbts":
                    venues.append(_child_texts(part))
                case "Issr":
                    issuer = (part.text or "").strip()
        isin, cancelled = _code(general, "Id", _ISIN, "an ISIN"), change == "cancelled"
        cfi = "" if cancelled else _code(general, "ClssfctnTp", _CFI, "a CFI code")
        if not venues:
            raise ValueError(f"{isin} has no TradgVnRltdAttrbts")
        name = general.get("FullNm", "")
        for venue in venues:
            terminated = _moment(venue, "TermntnDt")
            if change == "terminated" and terminated is None:
                terminated = datetime.combine(self._published, datetime.min.time(), UTC)
            yield Listing(
                isin=isin,
                mic=_code(venue, "Id", _MIC, "a MIC"),
                published=self._published,
                cancelled=cancelled,
                name=name,
                searched_name=searchable(f"{name} | {general.get('ShrtNm', '')}"),
                cfi=cfi,
                type=_TYPES.get(cfi[:2], "OTHR"),
                currency=general.get("NtnlCcy"),
                issuer=issuer,
                first_traded=_moment(venue, "FrstTradDt"),
                terminated=terminated,
            )
        self.records[change] += 1
        self._isins.append(int(isin, 36))


def _header_and_records(chunks: Iterable[bytes]) -> Iterator[_Element]:
    """Yields the header and each record as an XML element.

    To keep memory small, an element is emptied as soon as the caller asks for the next one.
    """
    parser = etree.XMLPullParser(
        ("start", "end"),
        tag=_PARSED_TAGS,
        resolve_entities=False,
        remove_comments=True,
        remove_pis=True,
    )
    bytes_since_record, has_begun = 0, False
    try:
        for chunk in chunks:
            parser.feed(chunk)
            bytes_since_record += len(chunk)
            for event, element in cast(Iterator[tuple[str, _Element]], parser.read_events()):
                if not has_begun:
                    _check_document(element)
                    has_begun = True
                elif event == "end" and _local_name(element) != "Document":
                    yield element
                    bytes_since_record = 0
                    element.clear()
                    if (parent := element.getparent()) is not None:
                        del parent[: parent.index(element)]
            if bytes_since_record > _MOST_BYTES_WITHOUT_A_RECORD:
                raise BadReferenceFile(f"Megabytes of the file hold no instrument. {_EXPECTED}")
        parser.close()
    except etree.XMLSyntaxError as error:
        raise BadReferenceFile(f"The XML is damaged or cut off: {error.msg}.") from None


def _check_document(element: _Element) -> None:
    """Refuses a file that has a DOCTYPE, or whose `Document` is not one of the two messages."""
    if element.getroottree().docinfo.internalDTD is not None:
        raise BadReferenceFile("The file has a DOCTYPE, which ESMA's files never have.")
    namespace = etree.QName(element).namespace or "no namespace"
    if _local_name(element) != "Document" or not _NAMESPACE.fullmatch(namespace):
        raise BadReferenceFile(f"The document is in {brief(namespace)}. {_EXPECTED}")


def _local_name(element: _Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _child_texts(element: _Element) -> dict[str, str]:
    return {_local_name(child): (child.text or "").strip() for child in element}


def _code(texts: dict[str, str], tag: str, pattern: re.Pattern[str], form: str) -> str:
    """Returns a tag's text if it matches `pattern`. `form` describes that for the error."""
    code = texts.get(tag, "")
    if not pattern.fullmatch(code):
        raise ValueError(f"{tag} {brief(code)!r} is not {form}")
    return code


def _moment(texts: dict[str, str], tag: str) -> datetime | None:
    """Returns a tag's date and time in UTC, or None if it is absent or marked as unknown."""
    if not (text := texts.get(tag)) or text.startswith(str(_UNKNOWN_YEAR)):
        return None
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{tag} {brief(text)!r} is not a date and time") from None


def _last_day(header: _Element) -> date:
    """Returns the last day of the header's reporting period, which may be one day or a range."""
    days = [(part.text or "").strip() for part in header.iterfind("{*}RptgPrd//*") if not len(part)]
    try:
        return date.fromisoformat(days[-1][:10])
    except (IndexError, ValueError):
        raise ValueError("RptgPrd gives no date") from None
