"""Lists the messages and headers that this package can read and write.

A `Definition` ties a message's identifier to its model, and says where its records are. Readers and
writers need nothing else to handle a message, so a new one only has to be registered here.
"""

from dataclasses import dataclass
from functools import cached_property

from app.iso20022.messages import (
    auth_031,
    auth_040,
    auth_113,
    auth_120,
    auth_121,
    auth_122,
    auth_123,
    auth_124,
    head_001_v01,
    head_001_v02,
    head_001_v03,
    head_001_v04,
)
from app.iso20022.model.base import NAMESPACE_PREFIX, Component, Element, elements

# The envelope is the `BizData` element, which wraps a header and a document in one file.
ENVELOPE = "head.003.001.01"


@dataclass(frozen=True, eq=False)
class Definition:
    """One type of message: its identifier, its model, and the path to its records.

    A record is the element that may repeat without limit, such as one order event.
    """

    identifier: str
    document: type[Component]
    record_path: str

    @property
    def namespace(self) -> str:
        return NAMESPACE_PREFIX + self.identifier

    @cached_property
    def spine(self) -> tuple[Element, ...]:
        """The elements from `Document` down to the record, outermost first.

        In an order book they are Document, OrdrBookRpt, OrdrRpt, New and Ordr.
        """
        path = [Element("Document", self.document)]
        for tag in self.record_path.split("/"):
            path.append(child(path[-1], tag))
        return tuple(path)

    @cached_property
    def containers(self) -> frozenset[Element]:
        """The elements that enclose the records. They are streamed, and never held whole."""
        return frozenset(self.spine[:-1])

    @cached_property
    def root(self) -> Element:
        """The only child of `Document`, such as `OrdrBookRpt`. Its tag identifies the message."""
        return self.spine[1]

    @cached_property
    def record(self) -> Element:
        return self.spine[-1]

    @cached_property
    def report(self) -> Element | None:
        """The element that holds either `New` or `Cxl`, or None if the message has no reports.

        A report is a group of records that has an id, and can be cancelled as a whole.
        """
        return self.spine[2] if len(self.spine) > 3 else None


def child(parent: Element, tag: str) -> Element:
    """Returns the element that has this tag inside `parent`."""
    assert parent.component
    return elements(parent.component)[tag]


STATUS_ADVICE = Definition(
    "auth.031.001.01", auth_031.Auth031Document, "FinInstrmRptgStsAdvc/StsAdvc"
)
TRADING_ACTIVITY = Definition(
    "auth.040.001.01", auth_040.Auth040Document, "FinInstrmRptgEqtyTradgActvtyRpt/EqtyTrnsprncyData"
)
ORDER_BOOK = Definition("auth.113.001.01", auth_113.Auth113Document, "OrdrBookRpt/OrdrRpt/New/Ordr")
INSTRUMENT_STATUS = Definition(
    "auth.120.001.01", auth_120.Auth120Document, "FinInstrmStsRpt/InstrmRpt/New/Instrm"
)
SYSTEM_STATUS = Definition(
    "auth.121.001.01", auth_121.Auth121Document, "TradgSysStsRpt/TradgSysRpt/New/TradgSys"
)
QUOTES = Definition(
    "auth.122.001.01", auth_122.Auth122Document, "PreTradInptMktDataRpt/InptDataRpt/New/PreTradInpt"
)
CONSOLIDATED_QUOTES = Definition(
    "auth.123.001.01",
    auth_123.Auth123Document,
    "PreTradOutptMktDataRpt/OutptDataRpt/New/PreTradData",
)
TRADES = Definition(
    "auth.124.001.01", auth_124.Auth124Document, "PstTradMktDataRpt/PstTradRpt/New/PstTrad"
)

DEFINITIONS = {
    definition.identifier: definition
    for definition in (
        STATUS_ADVICE,
        TRADING_ACTIVITY,
        ORDER_BOOK,
        INSTRUMENT_STATUS,
        SYSTEM_STATUS,
        QUOTES,
        CONSOLIDATED_QUOTES,
        TRADES,
    )
}
BY_ROOT_TAG = {definition.root.tag: definition for definition in DEFINITIONS.values()}


def register(definition: Definition) -> Definition:
    """Adds a message that is defined outside this package to those that can be read."""
    DEFINITIONS[definition.identifier] = BY_ROOT_TAG[definition.root.tag] = definition
    return definition


APP_HEADERS = {
    "head.001.001.01": Element("AppHdr", head_001_v01.BusinessApplicationHeaderV01),
    "head.001.001.02": Element("AppHdr", head_001_v02.BusinessApplicationHeaderV02),
    "head.001.001.03": Element("AppHdr", head_001_v03.BusinessApplicationHeaderV03),
    "head.001.001.04": Element("AppHdr", head_001_v04.BusinessApplicationHeaderV04),
}
ENVELOPE_HEADER = APP_HEADERS["head.001.001.01"]
