"""auth.040's totals against the order book's fills and the tape's trades."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.scope import Caller
from app.activity.api import Wanted
from app.activity.queries import ActivityFilter
from app.activity.tables import records
from app.activity.venue_days import venue_days
from app.hub import Hub
from app.iso20022.values import EXACT, plain, rounded
from app.orderbook.analytics.fills import AmendedTrade, Amendments, Money
from app.problems import bad_parameter
from app.reference.data import Reference
from app.supervision.book_totals import Books, TradeId
from app.supervision.coverage import keyed_entities, ledger_positions, utc_day_of
from app.supervision.missing_reports import MissingReports, missing_reports
from app.tape.tables import trades
from app.web.requests.auditing import record_read
from app.web.requests.dependencies import AnyReader, TheHub, guarded_router
from app.web.requests.parameters import Entity
from app.web.responses.paging import (
    Answer,
    Paged,
    Paging,
    answered,
    decode_cursor,
    matching,
    page_from,
)

router = guarded_router("/v1/trading-activity", "Trading activity")

_MOST_ROWS = 200_000
# A reporter may convert at another moment of the day than the ECB's.
_TOLERANCE_PERCENT = Decimal(1)
_Query = sa.Select[*tuple[Any, ...]]


class _Key(NamedTuple):
    day: date
    venue: str
    isin: str


class Totals(BaseModel):
    transactions: str
    turnover: str | None = Field(description="Null unless all of it is money in one currency.")
    currency: str | None


class Compared(Totals):
    """Each difference is this source's figure less auth.040's."""

    transactions_difference: str
    turnover_difference: str | None = Field(
        description="In auth.040's currency. Null if turnover was not compared."
    )
    converted_turnover: str | None = Field(
        description="In auth.040's currency, at the ECB's rates for the day, where they differ."
    )
    not_compared: str | None = Field(description="Why turnover was not compared.")


class Reconciled(BaseModel):
    """A source is null if it does not cover the instrument, venue and day."""

    day: date
    venue: str
    isin: str
    status: Literal["matched", "different", "no_report", "nothing_to_compare"] = Field(
        description="`nothing_to_compare` also where counts agree and turnover was not compared."
    )
    reported: Totals | None
    order_book: Compared | None
    tape: Compared | None


class Reconciliation(Answer[Reconciled]):
    compared: int = Field(description="Rows in the whole period, on every page.")
    differences: int = Field(description="Those that are `different` or `no_report`.")
    days_without_report: list[date] = Field(
        description="Trading days, and other days with trades, for which a venue has no auth.040."
    )
    missing_reports: list[MissingReports] | None = Field(
        description="Those days by venue. On the first page only."
    )
    conversion_tolerance_percent: str = Field(
        description="How far a converted turnover may be from auth.040's, and still match."
    )


class _Row(NamedTuple):
    key: _Key
    # Written out, as models take several times the memory.
    json: str


class _Result(NamedTuple):
    rows: list[_Row]
    different: list[_Row]
    missing: list[MissingReports]
    missing_days: list[date]


def _totals(source: sa.Subquery) -> _Query:
    """`source` has a row for each thing to add up; one with no count only marks its day."""
    key, counts = (source.c.day, source.c.venue, source.c.isin), source.c.transactions != 0
    currency = sa.func.min(source.c.currency)
    is_money = sa.func.bool_and(source.c.currency.is_not(None)).filter(counts)
    is_summable = sa.func.coalesce(is_money, True) & (currency == sa.func.max(source.c.currency))
    sums = (
        sa.func.sum(source.c.transactions),
        sa.case((is_summable, sa.func.sum(source.c.turnover))),
    )
    return sa.select(*key, *sums, currency).group_by(*key)


def _on_tape(
    caller: Caller, entity: str | None, wanted: ActivityFilter
) -> list[sa.ColumnElement[bool]]:
    return [
        ~trades.c.is_bond,
        caller.reads(trades.c.entity),
        *matching(trades, entity=entity, venue=wanted.venue, isin=wanted.isin),
        *wanted.period.holds(trades.c.time_ns),
    ]


def _corrections(
    connection: sa.Connection, caller: Caller, wanted: ActivityFilter
) -> tuple[frozenset[TradeId], Amendments]:
    """The trades that were cancelled, and those then published again as amended.

    auth.040 has them as they stand (RTS 1, Annex IV, Table 2), and the book as first traded.
    """
    key = utc_day_of(trades.c.time_ns), trades.c.venue, trades.c.isin, trades.c.transaction_id
    versions = (sa.func.array_agg(trades.c[name]) for name in ("counts", "turnover", "currency"))
    query = sa.select(*key, *versions).where(*_on_tape(caller, None, wanted)).group_by(*key)
    corrected = connection.execute(query.having(sa.func.bool_or(trades.c.cancels)))
    cancelled = set()
    amendments: dict[AmendedTrade, Money] = {}
    for day, venue, isin, name, stands, amounts, currencies in corrected:
        sums = list(map(Money, amounts, currencies))
        if any(stands):
            amendments |= {(day, venue, isin, name, old): sums[stands.index(True)] for old in sums}
        else:
            cancelled.add(TradeId(day, venue, isin, name))
    return frozenset(cancelled), amendments


def _days_with_totals(caller: Caller, entity: str | None, wanted: ActivityFilter) -> _Query:
    any_instrument = wanted._replace(isin=None).current(caller, entity)
    return sa.select(records.c.day, records.c.venue).where(*any_instrument).distinct()


def _tape_days(caller: Caller, entity: str | None, wanted: ActivityFilter) -> _Query:
    any_instrument = _on_tape(caller, entity, wanted._replace(isin=None))
    days = sa.select(utc_day_of(trades.c.time_ns), trades.c.venue)
    return days.where(trades.c.counts, *any_instrument).distinct()


def _tape(caller: Caller, entity: str | None, wanted: ActivityFilter) -> _Query:
    counts = trades.c.counts
    figures = (
        sa.case((counts, trades.c[name]), else_=0).label(name)
        for name in ("transactions", "turnover")
    )
    key = utc_day_of(trades.c.time_ns).label("day"), trades.c.venue, trades.c.isin
    reports = sa.select(
        *key, *figures, sa.case((counts, trades.c.currency)).label("currency")
    ).where(*_on_tape(caller, entity, wanted))
    return _totals(reports.subquery())


def _read(source: Iterable[Sequence[Any]], places: int) -> dict[_Key, Totals]:
    rows = list(islice(source, _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise bad_parameter("from", f"There are over {_MOST_ROWS:,} rows; narrow the period.")
    return {
        _Key(day, venue, isin): Totals(
            transactions=plain(Decimal(count)),
            turnover=plain(rounded(turnover, 60, places))
            if turnover is not None
            else None
            if count
            else "0",
            currency=currency,
        )
        for day, venue, isin, count, turnover, currency in rows
    }


_NONE = Totals(transactions="0", turnover="0", currency=None)


def _less(ours: str, theirs: str, places: int) -> str:
    return plain(EXACT.subtract(Decimal(ours), rounded(Decimal(theirs), 60, places)))


def _compared(found: Totals, reported: Totals, day: date, reference: Reference) -> Compared:
    difference = converted = obstacle = None
    if found.turnover is None or reported.turnover is None:
        obstacle = "The turnover is not all money in one currency."
    elif not found.currency or not reported.currency or found.currency == reported.currency:
        difference = _less(found.turnover, reported.turnover, 2)
    else:
        ours, theirs = (reference.rate(each, day) for each in (found.currency, reported.currency))
        if ours and theirs:
            amount = EXACT.divide(EXACT.multiply(Decimal(found.turnover), theirs), ours)
            converted = plain(rounded(amount, 60, 2))
            difference = _less(converted, reported.turnover, 2)
        else:
            lacking = reported.currency if ours else found.currency
            obstacle = f"No ECB rate for {lacking} on {day} is loaded."
    return Compared(
        **found.model_dump(),
        transactions_difference=_less(found.transactions, reported.transactions, 5),
        turnover_difference=difference,
        converted_turnover=converted,
        not_compared=obstacle,
    )


def _differs(side: Compared, reported: Totals) -> bool:
    share = _TOLERANCE_PERCENT / 100 if side.converted_turnover else 0
    allowed = abs(Decimal(reported.turnover or 0)) * share
    return (
        side.transactions_difference != "0" or abs(Decimal(side.turnover_difference or 0)) > allowed
    )


def _reconciled(
    key: _Key, reported: Totals | None, book: Totals | None, tape: Totals | None, rates: Reference
) -> Reconciled:
    both = [
        _compared(found, reported or _NONE, key.day, rates) if found else None
        for found in (book, tape)
    ]
    sides = [side for side in both if side]
    status: Any = "matched"
    if reported is None:
        status = "no_report"
    elif any(_differs(side, reported) for side in sides):
        status = "different"
    elif not sides or any(side.not_compared for side in sides):
        status = "nothing_to_compare"
    return Reconciled(
        **key._asdict(), status=status, reported=reported, order_book=both[0], tape=both[1]
    )


class _State(NamedTuple):
    """A result holds for as long as these do, and the reference data, which the caller carries."""

    positions: tuple[tuple[str, int], ...]
    keyed_entities: tuple[str, ...]
    trades: tuple[int | None, ...]
    today: date


def _state(hub: Hub, caller: Caller, entity: str | None, wanted: ActivityFilter) -> _State:
    ends = sa.select(sa.func.min(trades.c.sequence), sa.func.max(trades.c.sequence))
    with hub.engine.connect() as connection:
        return _State(
            tuple(ledger_positions(connection, caller, entity).items()),
            tuple(keyed_entities(connection, caller, entity)),
            tuple(connection.execute(ends.where(*wanted.period.holds(trades.c.time_ns))).one()),
            datetime.now(UTC).date(),
        )


@lru_cache(maxsize=4)
def _result(
    hub: Hub, caller: Caller, entity: str | None, wanted: ActivityFilter, state: _State
) -> _Result:
    """The whole period, kept so that further pages need not work it out again."""
    reference = caller.reference
    with hub.engine.connect() as connection:
        connection.execution_options(isolation_level="REPEATABLE READ")
        totals = _totals(venue_days(reference, *wanted.current(caller, entity)))
        reported = _read(connection.execute(totals.limit(_MOST_ROWS + 1)), 5)
        tape = _read(connection.execute(_tape(caller, entity, wanted).limit(_MOST_ROWS + 1)), 2)
        tape_days = set(map(tuple, connection.execute(_tape_days(caller, entity, wanted))))
        cancelled, amendments = _corrections(connection, caller, wanted)
        delivered = set(map(tuple, connection.execute(_days_with_totals(caller, entity, wanted))))
    books = Books(hub, dict(state.positions), wanted, cancelled)
    fills = _read(books.fills(amendments), 2)
    traded = {key for each in (fills, tape) for key in each if each[key].transactions != "0"}
    # The tape has one code for all internalisers, where auth.040 names each.
    by_name = {
        key._replace(venue="SINT") for key in reported if key.venue in reference.internalisers
    }
    rows, different = [], []
    for key in sorted(reported.keys() | traded):
        in_book = fills.get(key) or (_NONE if books.cover(*key) else None)
        on_tape = tape.get(key, _NONE if (key.day, key.venue) in tape_days else None)
        found = _reconciled(key, reported.get(key), in_book, on_tape, reference)
        if found.status == "no_report" and key in by_name:
            found.status = "nothing_to_compare"
        rows.append(row := _Row(key, found.model_dump_json()))
        if found.status in ("different", "no_report"):
            different.append(row)
    missing = missing_reports(
        hub.settings,
        reference,
        wanted,
        state.keyed_entities,
        reported={(key.day, key.venue) for key in reported},
        traded={(key.day, key.venue) for key in traded},
        delivered=delivered,
    )
    return _Result(rows, different, missing, sorted({day for each in missing for day in each.days}))


def reconcile(
    hub: Hub,
    caller: Caller,
    entity: str | None,
    wanted: ActivityFilter,
    paging: Paging,
    *,
    only_differences: bool,
) -> Reconciliation:
    after = decode_cursor(paging.cursor, date, str, str) if paging.cursor else ()
    wanted = wanted._replace(period=wanted.period.whole_days)
    result = _result(hub, caller, entity, wanted, _state(hub, caller, entity, wanted))
    rows = result.different if only_differences else result.rows
    start = bisect_right(rows, after, key=lambda row: row.key)
    keyed = (
        (row.key, Reconciled.model_validate_json(row.json))
        for row in rows[start : start + paging.limit + 1]
    )
    page = answered(
        page_from(keyed, paging),
        "Nothing differs." if result.rows else "No source has anything for this period.",
    )
    return Reconciliation(
        items=page.items,
        next=page.next,
        note=page.note,
        compared=len(result.rows),
        differences=len(result.different),
        days_without_report=result.missing_days,
        missing_reports=None if after else result.missing,
        conversion_tolerance_percent=plain(_TOLERANCE_PERCENT),
    )


@router.get("/reconciliation")
def get_reconciliation(
    hub: TheHub,
    caller: AnyReader,
    paging: Paged,
    wanted: Wanted,
    entity: Entity = None,
    only_differences: bool = False,
) -> Reconciliation:
    """auth.040's totals against the order book's fills and the tape's trades, by UTC day."""
    record_read(hub, caller, "reconciliation", entity, isin=wanted.isin, **wanted.period._asdict())
    return reconcile(hub, caller, entity, wanted, paging, only_differences=only_differences)
