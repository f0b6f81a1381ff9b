"""Which reports are about the same trade, and which of them counts. Arrival plays no part."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from app.iso20022.values import DAY, instant
from app.tape.engine.formatting import meaning
from app.tape.engine.inputs import Json, Source

# RTS 2: after one of these a trade is reported again, in full.
_DEFERRALS = frozenset(
    {"MLF1", "MIF2", "LLF3", "LIF4", "VLF5", "VIF5", "DEFF", "OMIS", "FULO", "AGFW", "FULG"}
)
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
    """An id is unique for a venue and day; off venue, for the APA that sent it."""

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
    sequence: int
    # The sequence number of the trade's first report.
    trade: int
    source: Source
    # As sent, where the output may say SINT.
    venue: str
    at: int
    # None for a cancellation that the tape wrote itself, for a `Cxl`.
    digest: str | None
    is_doubted: bool
    flat: Json
    record: Json

    @cached_property
    def role(self) -> int:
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
        return instant(self.flat["publication_time"])

    @cached_property
    def figures(self) -> tuple[Any, ...]:
        return meaning(self.flat, *_FIGURES)

    @property
    def details(self) -> tuple[Any, ...]:
        return self.at, self.figures

    @cached_property
    def content(self) -> tuple[Any, ...]:
        others = meaning(self.flat, *_OTHER_VALUES)
        return self.details, others, frozenset(self.flat["flags"]), self.venue, self.is_doubted


def unwithdrawn(reports: list[TradeReport]) -> list[TradeReport]:
    """A `Cxl` ends all that had been said of a trade, so that the same report is news again."""
    withdrawn = {report.trade: report.sequence for report in reports if report.digest is None}
    return [report for report in reports if report.sequence > withdrawn.get(report.trade, 0)]


def _in_order(report: TradeReport) -> tuple[Any, ...]:
    figures = [(each is not None, each) for each in report.figures]
    return report.published, report.role, report.at, figures


def trades_in(reports: Iterable[TradeReport]) -> list[list[TradeReport]]:
    """Reports with one key, trade by trade, each trade's in the order of publication."""
    in_order = sorted(reports, key=_in_order)
    firsts: dict[tuple[Any, ...], list[TradeReport]] = {}
    for report in in_order:
        if report.is_first:
            firsts.setdefault((report.flat["isin"], report.details), []).append(report)
    trades = list(firsts.values())
    for report in in_order:
        if report.is_first:
            continue
        if own := [trade for trade in trades if trade[0].flat["isin"] == report.flat["isin"]]:
            max(own, key=lambda trade: _likeness(report, trade)).append(report)
        else:
            trades.append([report])
    return [sorted(trade, key=_in_order) for trade in trades]


def _likeness(report: TradeReport, trade: list[TradeReport]) -> tuple[bool, ...]:
    """For where a sender has given one id to several trades."""
    return (
        report.amends and trade[-1].cancels,
        any(other.details == report.details for other in trade),
        any(other.figures == report.figures for other in trade),
    )


def counting(reports: list[TradeReport]) -> list[TradeReport]:
    """For each trade that stands, its last report."""
    if len(reports) == 1:
        return [] if reports[0].cancels else reports
    return list(filter(None, map(_deciding, trades_in(reports))))


def _deciding(trade: list[TradeReport]) -> TradeReport | None:
    tied = [report for report in trade if report.published == trade[-1].published]
    if not (cancelled := {report.details for report in tied if report.cancels}):
        return trade[-1]
    # At one time an AMND follows its CANC. A CANC that fits nothing earlier is of that AMND.
    amendments = [report for report in tied if report.amends]
    cancelled -= {r.details for r in trade if not r.cancels and r not in amendments}
    return next((r for r in reversed(amendments) if r.details not in cancelled), None)
