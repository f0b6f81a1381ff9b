"""Reads and checks the two headers that a message can have.

The report header (`RptHdr`) names the reporting entity and the period. `ReportHeader` checks it,
and copies its values into a `Heading`. The business application header (`AppHdr`) is an optional
envelope that names the sender and the recipient. Here only its country codes are checked.
"""

from collections.abc import Iterator
from datetime import date
from typing import Any

from app.iso20022 import values
from app.iso20022.definitions import ORDER_BOOK, Definition
from app.iso20022.items import Fault
from app.iso20022.messages.auth_040 import Period4Choice
from app.iso20022.model.base import Component, elements
from app.iso20022.model.components import Period11Choice, TradingVenueIdentification1Choice
from app.rules import sources
from app.rules.checks import common
from app.rules.engine.context import Context, Heading
from app.rules.engine.declaration import Verdict, rule
from app.rules.fields.measures import day_or_none, instant_or_none


@rule(
    "ISO-C12",
    "error",
    sources.ANY,
    source=sources.ISO,
    check="The reporting entity's MIC must have been active during the reporting period. If the "
    "hub's list of MICs may be too old to contain the MIC, this is only a warning.",
    remedy="Use the MIC that was valid in that period, or ask the operator to load ISO's current "
    "list of MICs.",
)
def entity_active(mic: str, heading: Heading, context: Context) -> Verdict:
    today = values.utc_day(context.now)
    first, last = heading.first_day or heading.last_day or today, heading.last_day or today
    return common.inactive_market(mic, first, max(first, last), context)


@rule(
    "HUB-007",
    "error",
    sources.ANY,
    source=sources.HUB,
    check="The reporting period must not end before it starts.",
    remedy="Correct the start or the end of the period. Check whether you have swapped them.",
)
def period_order(starts: int, ends: int | None) -> Verdict:
    if ends is not None and ends < starts:
        return "The reporting period ends before it starts."
    return None


@rule(
    "HUB-008",
    "fixed",
    sources.BOOK,
    source=sources.HUB,
    check="Page numbers must start at 1.",
    remedy="Give the first page the number 1.",
)
def page_zero(number: str) -> Verdict:
    return None if int(number) else "PgNb is 0, but pages count from 1."


def entity_name(entity: TradingVenueIdentification1Choice) -> str:
    """Returns the hub's name for a reporting entity.

    That is a venue's MIC, `NCA:` and the country for a national authority, or else `TYPE:id`.
    """
    if entity.other:
        return f"{entity.other.type}:{entity.other.id}"
    return entity.mic or f"NCA:{entity.authority_country}"


def app_header_faults(component: Component, path: str = "") -> Iterator[Fault]:
    """Yields a fault for each invalid country code in a business application header.

    The header's four versions differ, so this searches all its elements instead of known paths.
    """
    for element in elements(type(component)).values():
        value = getattr(component, element.name)
        for number, item in enumerate(value if isinstance(value, list) else [value], 1):
            if isinstance(item, Component):
                yield from app_header_faults(item, path + element.step(number))
            elif element.type_name == "CountryCode":
                yield from common.country.faults(path + element.step(number), item)


class ReportHeader:
    """Reads a report header into `heading`, and collects what is wrong with it in `faults`.

    `header` may be any of the three versions of `SecuritiesMarketReportHeader`.
    """

    def __init__(self, definition: Definition, header: Any, context: Context) -> None:
        entity = header.reporting_entity
        self.heading = heading = Heading(entity=entity_name(entity))
        self.faults: list[Fault] = []
        self._read_period(header.reporting_period)
        self.faults += [
            *common.country.faults("/RptgNtty/NtlCmptntAuthrty", entity.authority_country),
            *common.padded.faults("/RptgNtty/Othr/Id", entity.other and entity.other.id),
            *entity_active.faults("/RptgNtty/MktIdCd", entity.mic, heading, context),
        ]
        if header.submission_time:
            self._read_instant(header.submission_time, "/SubmissnDtTm")
        if declared := getattr(header, "number_of_records", None):
            heading.declared_records = values.whole(declared)
        if definition is ORDER_BOOK:
            self._read_isins_and_page(header)

    def _read_isins_and_page(self, header: Any) -> None:
        for number, isin in enumerate(header.isins or (), 1):
            self.faults += common.isin_digit.faults(f"/ISIN[{number}]", isin)
        self.heading.isins = frozenset(header.isins or ())
        if page := header.pagination:
            self.heading.page, self.heading.last_page = int(page.page_number), page.last_page
            self.faults += page_zero.faults("/MsgPgntn/PgNb", page.page_number)

    def _read_period(self, period: Period11Choice | Period4Choice) -> None:
        heading = self.heading
        if times := getattr(period, "time_range", None):
            self._read_time_range(times.from_time, times.to_time)
        else:
            self._read_days(period)
        if faults := period_order.faults("/RptgPrd", heading.starts, heading.ends):
            self.faults += faults
            # Forget a period that runs backwards. Otherwise every record would be reported as
            # outside it.
            heading.first_day = heading.last_day = heading.starts = heading.ends = None

    def _read_time_range(self, from_time: str, to_time: str) -> None:
        heading = self.heading
        heading.starts = self._read_instant(from_time, "/RptgPrd/FrToDtTm/FrDtTm")
        heading.ends = self._read_instant(to_time, "/RptgPrd/FrToDtTm/ToDtTm")
        if heading.starts is not None and heading.ends is not None:
            heading.first_day = values.utc_day(heading.starts)
            heading.last_day = values.utc_day(heading.ends)

    def _read_days(self, period: Period11Choice | Period4Choice) -> None:
        """Reads a period that is one day, a range of days, or only a first or a last day."""
        heading, days, path = self.heading, period.date_range or period, "/RptgPrd"
        if period.date_range:
            path += "/FrDtToDt" if isinstance(period, Period4Choice) else "/FrToDt"
        if period.date:
            heading.first_day = heading.last_day = self._read_day(period.date, f"{path}/Dt")
        if days.from_date:
            heading.first_day = self._read_day(days.from_date, f"{path}/FrDt")
        if days.to_date:
            heading.last_day = self._read_day(days.to_date, f"{path}/ToDt")
        if heading.first_day:
            heading.starts = values.start_of(heading.first_day)
        if heading.last_day:
            heading.ends = values.start_of(heading.last_day) + values.DAY - 1

    def _read_day(self, text: str, path: str) -> date | None:
        day = day_or_none(text)
        self.faults += common.year.faults(path, text, day)
        return day

    def _read_instant(self, text: str, path: str) -> int | None:
        at = instant_or_none(text)
        self.faults += common.no_zone.faults(path, text) + common.year.faults(path, text, at)
        return at
