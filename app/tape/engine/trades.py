"""Decides which reports are about the same trade, and which of them counts in totals.

A trade can be reported several times: first, in full after a deferral (a permitted delay), as
cancelled (the flag `CANC`) and as amended (`AMND`). Senders also sometimes give one id to several
trades. The functions here sort the reports by publication time and content, so that the order of
arrival does not change which trades count.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from app.iso20022.values import DAY, instant
from app.tape.engine.formatting import comparable_values
from app.tape.engine.inputs import Json, Source

# These flags of RTS 2 mark a report that belongs to a deferred publication. It may follow an
# earlier report of the same trade.
_DEFERRALS = frozenset(
    {"MLF1", "MIF2", "LLF3", "LIF4", "VLF5", "VIF5", "DEFF", "OMIS", "FULO", "AGFW", "FULG"}
)
# The roles of a report, in the order in which reports with equal publication times are sorted.
_FIRST, _LATER, _CANCELS, _AMENDS = range(4)
_FIGURES = ("price", "quantity", "notional_amount", "currency")
# fmt: off
_OTHER_VALUES = (
    "isin", "missing_price", "price_notation", "quantity_notation", "quantity_currency",
    "notional_currency", "third_country_venue", "trading_system", "publication_time",
    "publication_venue", "number_of_transactions",
)
# fmt: on


class TradeKey(NamedTuple):
    """What identifies a trade: its id, its UTC day (counted from 1970) and its venue.

    A trade outside any venue has the entity that sent it in place of the venue.
    """

    transaction_id: str
    day: int
    venue: str | None
    entity: str | None


def key_of(trade_id: str, at: int, venue: str, entity: str, off_venue: Collection[str]) -> TradeKey:
    if venue in off_venue:
        return TradeKey(trade_id, at // DAY, None, entity)
    return TradeKey(trade_id, at // DAY, venue, None)


@dataclass(eq=False)
class TradeReport:
    """One report of a trade, as the tape publishes it."""

    sequence: int
    # The sequence number of the trade's first report.
    trade: int
    source: Source
    # The venue as it was sent. The output has `SINT` instead if it is an internaliser.
    venue: str
    at: int
    # None for a cancellation that the tape wrote itself, for a `Cxl`.
    digest: str | None
    is_doubted: bool
    flat: Json
    record: Json

    @cached_property
    def role(self) -> int:
        """Returns `_FIRST`, `_LATER`, `_CANCELS` or `_AMENDS`, according to the flags."""
        flags = self.flat["flags"]
        if "CANC" in flags:
            return _CANCELS
        return _AMENDS if "AMND" in flags else _FIRST if _DEFERRALS.isdisjoint(flags) else _LATER

    @property
    def is_first(self) -> bool:
        return self.role == _FIRST

    @property
    def cancels(self) -> bool:
        return self.role == _CANCELS

    @property
    def amends(self) -> bool:
        return self.role == _AMENDS

    @cached_property
    def published(self) -> int:
        """Returns the time at which the sender published the report, in nanoseconds."""
        return instant(self.flat["publication_time"])

    @cached_property
    def figures(self) -> tuple[Any, ...]:
        """Returns the price, quantity, notional amount and currency, in comparable form."""
        return comparable_values(self.flat, *_FIGURES)

    @property
    def details(self) -> tuple[Any, ...]:
        """Returns the trading time and the figures, which tell apart trades with the same id."""
        return self.at, self.figures

    @cached_property
    def content(self) -> tuple[Any, ...]:
        """Returns all the values that must be equal for one report to be a repeat of another."""
        others = comparable_values(self.flat, *_OTHER_VALUES)
        return self.details, others, frozenset(self.flat["flags"]), self.venue, self.is_doubted


def unwithdrawn(reports: list[TradeReport]) -> list[TradeReport]:
    """Returns the reports that came after the last `Cxl` of their trade.

    A report that is sent again after a `Cxl` is therefore not treated as a repeat.
    """
    withdrawn = {report.trade: report.sequence for report in reports if report.digest is None}
    return [report for report in reports if report.sequence > withdrawn.get(report.trade, 0)]


def _in_order(report: TradeReport) -> tuple[Any, ...]:
    """Returns a sort key: the publication time, then the role and content to break ties."""
    figures = [(each is not None, each) for each in report.figures]
    return report.published, report.role, report.at, figures


def trades_in(reports: Iterable[TradeReport]) -> list[list[TradeReport]]:
    """Groups reports that have the same key into trades, each in the order of publication.

    First reports with different details are different trades. Any other report joins the most
    similar trade in the same instrument, or starts a trade if there is none.
    """
    in_order = sorted(reports, key=_in_order)
    firsts: dict[tuple[Any, ...], list[TradeReport]] = {}
    for report in in_order:
        if report.is_first:
            firsts.setdefault((report.flat["isin"], report.details), []).append(report)
    trades = list(firsts.values())
    for report in in_order:
        if report.is_first:
            continue
        if candidates := [
            trade for trade in trades if trade[0].flat["isin"] == report.flat["isin"]
        ]:
            max(candidates, key=lambda trade: _likeness(report, trade)).append(report)
        else:
            trades.append([report])
    return [sorted(trade, key=_in_order) for trade in trades]


def _likeness(report: TradeReport, trade: list[TradeReport]) -> tuple[bool, ...]:
    """Returns a score for how well a later report fits a trade. The highest score fits best."""
    return (
        report.amends and trade[-1].cancels,
        any(other.details == report.details for other in trade),
        any(other.figures == report.figures for other in trade),
    )


def counting(reports: list[TradeReport]) -> list[TradeReport]:
    """Returns the report that counts for each trade, leaving out cancelled trades."""
    if len(reports) == 1:
        return [] if reports[0].cancels else reports
    return list(filter(None, map(_deciding, trades_in(reports))))


def _deciding(trade: list[TradeReport]) -> TradeReport | None:
    """Returns the report that counts for this trade, or None if the trade is cancelled."""
    tied = [report for report in trade if report.published == trade[-1].published]
    if not (cancelled := {report.details for report in tied if report.cancels}):
        return trade[-1]
    # Among reports with the same publication time, an AMND normally follows its CANC. But a CANC
    # that matches no earlier report cancels the AMND that it matches.
    amendments = [report for report in tied if report.amends]
    cancelled -= {r.details for r in trade if not r.cancels and r not in amendments}
    return next((r for r in reversed(amendments) if r.details not in cancelled), None)
