"""Writes the lists of trades and of members as CSV, with one row for each item of the list."""

from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter

from app.orderbook.analytics.members import MemberDay
from app.orderbook.analytics.trades import BookTrade, TradeSide
from app.web.responses.file_formats import Column, csv_file

_MEMBERS_AT_ONCE = 1000
# These columns are named after the fields of `MemberDay` and `BookTrade` that they hold.
_MEMBER_COLUMNS = (
    *(Column("entity"), Column("day", "date"), Column("member")),
    *(Column(name, "integer") for name in ("orders", "modifications", "cancellations", "trades")),
    Column("order_to_trade_ratio", "decimal"),
    *(Column("ratio_by_number", "decimal"), Column("ratio_by_volume", "decimal")),
)
_TRADE_COLUMNS = (
    *(Column("entity"), Column("time", "instant"), Column("venue"), Column("isin")),
    Column("transaction_id"),
    *(Column("price", "decimal"), Column("price_notation"), Column("currency")),
    *(Column("quantity", "decimal"), Column("quantity_notation"), Column("quantity_currency")),
    *(Column("aggressor"), Column("routed", "boolean"), Column("tape_status")),
)
_SIDE_FIELDS = ("member", "client", "order_id", "quantity")
_SIDE_COLUMNS = tuple(
    Column(f"{side}_{name}")
    for side in ("buyer", "seller", "side_unknown")
    for name in _SIDE_FIELDS
)
_member_cells = attrgetter(*(column.name for column in _MEMBER_COLUMNS))
_trade_cells = attrgetter(*(column.name for column in _TRADE_COLUMNS))


def members_csv(days: Iterator[MemberDay]) -> Iterator[bytes]:
    """Yields the file in chunks. The notes of a member's instruments are joined in one column."""
    rows = map(_member_row, days)
    batches = iter(lambda: list(islice(rows, _MEMBERS_AT_ONCE)), [])
    return csv_file((*_MEMBER_COLUMNS, Column("instruments", "integer"), Column("notes")), batches)


def _member_row(day: MemberDay) -> tuple[object, ...]:
    notes = sorted({note for instrument in day.instruments for note in instrument.notes})
    return *_member_cells(day), len(day.instruments), " ".join(notes)


def trades_csv(batches: Iterable[list[BookTrade]]) -> Iterator[bytes]:
    """Yields the file in chunks, one for each batch of trades."""
    columns = (*_TRADE_COLUMNS, *_SIDE_COLUMNS, Column("notes"))
    return csv_file(columns, (list(map(_trade_row, batch)) for batch in batches))


def _trade_row(trade: BookTrade) -> tuple[object, ...]:
    sides = (trade.buyers, trade.sellers, trade.side_unknown)
    parties = (_joined(fills, name) for fills in sides for name in _SIDE_FIELDS)
    return *_trade_cells(trade), *parties, " ".join(trade.notes)


def _joined(fills: list[TradeSide], name: str) -> str:
    """Joins one field of a side's fills. A fill that lacks it keeps its place, as an empty text."""
    return " | ".join(getattr(fill, name) or "" for fill in fills)
