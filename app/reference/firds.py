"""Reads ESMA's instrument files, FULINS (auth.017) and DLTINS (auth.036), a record at a time."""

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
from app.reference.data import InstrumentType
from app.reference.files import BadReferenceFile, published_day

_Element = etree._Element

_EXPECTED = "Expected ESMA's FULINS (auth.017) or DLTINS (auth.036)."
_NAMESPACE = re.compile(r"urn:iso:std:iso:20022:tech:xsd:auth\.0(17|36)\.001\.\d\d")
_WANTED = ("{*}Document", "{*}RptHdr", "{*}RefData", "{*}FinInstrm")
_CHANGES = {
    "RefData": "full",
    "NewRcrd": "new",
    "ModfdRcrd": "modified",
    "TermntdRcrd": "terminated",
    "CancRcrd": "cancelled",
}
# What is not a record stays in memory until the next record ends.
_MOST_BYTES_WITHOUT_A_RECORD = 4 * 10**6
# ESMA's way to say that a day is not known.
_NEVER = 9999
_ISIN = re.compile(patterns.ISIN)
_MIC = re.compile("[A-Z0-9]{4}")
_CFI = re.compile("[A-Z]{6}")
# By ISO 10962's category and group. Investment certificates (EY) are securitised derivatives
# (RTS 2, Annex III, Table 4.1), not the certificates of RTS 1.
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
    """Without case, accents or repeated spaces."""
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(part for part in parts if not unicodedata.combining(part))
    return " ".join(text.casefold().split())


def is_xml(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


class InstrumentFile:
    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = chunks
        self._published: date | None = None
        self._isins = array("Q")
        self.records: Counter[str] = Counter()

    def count_instruments(self) -> int:
        return len(np.unique(self._isins))

    def listings(self) -> Iterator[Listing]:
        for element in _parts(self._chunks):
            try:
                if _name(element) == "RptHdr":
                    self._published = published_day(_last_day(element))
                else:
                    yield from self._record(element)
            except ValueError as error:
                place = f"Record {self.records.total() + 1:,}" if self._published else "RptHdr"
                raise BadReferenceFile(f"{place}: {error}.") from None
        if self._published is None:
            raise BadReferenceFile(f"The file has no RptHdr. {_EXPECTED}")

    def _record(self, record: _Element) -> Iterator[Listing]:
        if self._published is None:
            raise ValueError("it must come before the first record")
        if _name(record) == "FinInstrm" and len(record) == 1:
            record = record[0]
        if (change := _CHANGES.get(_name(record))) is None:
            raise ValueError("expected one of NewRcrd, ModfdRcrd, TermntdRcrd and CancRcrd")
        general: dict[str, str] = {}
        venues, issuer = [], None
        for part in record:
            match _name(part):
                case "FinInstrmGnlAttrbts":
                    general = _texts(part)
                case "TradgVnRltdAttrbts":
                    venues.append(_texts(part))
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


def _parts(chunks: Iterable[bytes]) -> Iterator[_Element]:
    """The header and the records. Each is dropped when the next has been read."""
    parser = etree.XMLPullParser(
        ("start", "end"), tag=_WANTED, resolve_entities=False, remove_comments=True, remove_pis=True
    )
    held, has_begun = 0, False
    try:
        for chunk in chunks:
            parser.feed(chunk)
            held += len(chunk)
            for event, element in cast(Iterator[tuple[str, _Element]], parser.read_events()):
                if not has_begun:
                    _check_document(element)
                    has_begun = True
                elif event == "end" and _name(element) != "Document":
                    yield element
                    held = 0
                    element.clear()
                    if (parent := element.getparent()) is not None:
                        del parent[: parent.index(element)]
            if held > _MOST_BYTES_WITHOUT_A_RECORD:
                raise BadReferenceFile(f"Megabytes of the file hold no instrument. {_EXPECTED}")
        parser.close()
    except etree.XMLSyntaxError as error:
        raise BadReferenceFile(f"The XML is damaged or cut off: {error.msg}.") from None


def _check_document(element: _Element) -> None:
    if element.getroottree().docinfo.internalDTD is not None:
        raise BadReferenceFile("The file has a DOCTYPE, which ESMA's files never have.")
    namespace = etree.QName(element).namespace or "no namespace"
    if _name(element) != "Document" or not _NAMESPACE.fullmatch(namespace):
        raise BadReferenceFile(f"The document is in {brief(namespace)}. {_EXPECTED}")


def _name(element: _Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _texts(element: _Element) -> dict[str, str]:
    return {_name(child): (child.text or "").strip() for child in element}


def _code(texts: dict[str, str], tag: str, pattern: re.Pattern[str], form: str) -> str:
    code = texts.get(tag, "")
    if not pattern.fullmatch(code):
        raise ValueError(f"{tag} {brief(code)!r} is not {form}")
    return code


def _moment(texts: dict[str, str], tag: str) -> datetime | None:
    if not (text := texts.get(tag)) or text.startswith(str(_NEVER)):
        return None
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{tag} {brief(text)!r} is not a date and time") from None


def _last_day(header: _Element) -> date:
    days = [(part.text or "").strip() for part in header.iterfind("{*}RptgPrd//*") if not len(part)]
    try:
        return date.fromisoformat(days[-1][:10])
    except (IndexError, ValueError):
        raise ValueError("RptgPrd gives no date") from None
