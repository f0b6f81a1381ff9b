"""Compares the daily totals that venues report (auth.040) with their order books and the tape.

All three sources say how many trades there were in an instrument, at a venue, on a day, and what
their turnover was. A row of the result puts the three side by side. The counts must be equal, and
so must the turnovers to the cent. A turnover in another currency is converted at the ECB's rates,
and may then differ by a small tolerance.

A source that does not cover a row is left out of the comparison. A source that covers it and has no
trades counts as zero.

The first page has to compute the whole period. The result is cached for the following pages, under
a key (`_State`) that changes whenever the data does.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import islice
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.access.keys import keyed_entities
from app.access.scope import Caller
from app.activity.api import Wanted
from app.activity.queries import ActivityFilter
from app.activity.venue_days import venue_days
from app.database.reference import listings
from app.hub import Hub
from app.iso20022.values import EXACT, plain, rounded
from app.orderbook.events.cache import remembered
from app.problems import bad_parameter
from app.reference.data import Reference
from app.supervision.book_totals import Books
from app.supervision.coverage import ledger_positions, utc_day_of
from app.supervision.missing_reports import MissingReports, missing_reports
from app.supervision.tape_corrections import period_of_reports, reports_in_period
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
# A reporter may convert at a rate from another moment of the day than the ECB's rate.
_TOLERANCE_PERCENT = Decimal(1)
# A CFI code (ISO 10962) that begins with one of these is that of a debt instrument or a derivative.
_NON_EQUITY_CATEGORIES = ("D", "O", "F", "S", "H", "J", "K")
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
    # The `Reconciled` row as JSON, because a model takes several times as much memory.
    json: str


class _Result(NamedTuple):
    """The reconciliation of a whole period. `different` holds those of `rows` that disagree."""

    rows: list[_Row]
    different: list[_Row]
    missing: list[MissingReports]
    missing_days: list[date]


def _summed(source: sa.Subquery) -> _Query:
    """Returns a query that adds up the rows of `source` by day, venue and ISIN.

    The turnover is NULL unless all of it is money in one currency. A row with no transactions may
    lack a currency: it only shows that the source covers that day.
    """
    key, has_trades = (source.c.day, source.c.venue, source.c.isin), source.c.transactions != 0
    currency = sa.func.min(source.c.currency)
    is_money = sa.func.bool_and(source.c.currency.is_not(None)).filter(has_trades)
    is_summable = sa.func.coalesce(is_money, True) & (currency == sa.func.max(source.c.currency))
    sums = (
        sa.func.sum(source.c.transactions),
        sa.case((is_summable, sa.func.sum(source.c.turnover))),
    )
    return sa.select(*key, *sums, currency).group_by(*key)


def _tape_conditions(
    caller: Caller, entity: str | None, wanted: ActivityFilter
) -> list[sa.ColumnElement[bool]]:
    """Returns the conditions that select the tape's trade reports. Bonds are left out."""
    return [
        ~trades.c.is_bond,
        caller.reads(trades.c.entity),
        *matching(trades, entity=entity, venue=wanted.venue, isin=wanted.isin),
        *wanted.period.holds(trades.c.time_ns),
    ]


def _non_equities(connection: sa.Connection, reference: Reference, isins: set[str]) -> set[str]:
    """Returns those of the ISINs that the reference data knows as debt or as derivatives.

    auth.040 is only for equities and similar instruments, so no totals are owed for these.
    """
    types = {isin: known.type for isin in isins if (known := reference.instruments.get(isin))}
    others = sa.literal(sorted(isins - types.keys()), sa.ARRAY(sa.Text))
    listed = sa.select(listings.c.isin).where(
        listings.c.isin == sa.any_(others),
        ~listings.c.cancelled,
        sa.func.left(listings.c.cfi, 1).in_(_NON_EQUITY_CATEGORIES),
    )
    return {*connection.scalars(listed), *(isin for isin in types if types[isin] == "BOND")}


def _tape_days(caller: Caller, entity: str | None, wanted: ActivityFilter) -> _Query:
    """Returns a query for each day and venue that has a trade on the tape in any instrument."""
    any_instrument = _tape_conditions(caller, entity, wanted._replace(isin=None))
    days = sa.select(utc_day_of(trades.c.time_ns), trades.c.venue)
    return days.where(trades.c.counts, *any_instrument).distinct()


def _tape_totals(caller: Caller, entity: str | None, wanted: ActivityFilter) -> _Query:
    """Returns a query for the tape's totals. A report that does not count adds zero to them."""
    counts = trades.c.counts
    figures = (
        sa.case((counts, trades.c[name]), else_=0).label(name)
        for name in ("transactions", "turnover")
    )
    key = utc_day_of(trades.c.time_ns).label("day"), trades.c.venue, trades.c.isin
    reports = sa.select(
        *key, *figures, sa.case((counts, trades.c.currency)).label("currency")
    ).where(*_tape_conditions(caller, entity, wanted))
    return _summed(reports.subquery())


def _totals_by_key(source: Iterable[Sequence[Any]], places: int) -> dict[_Key, Totals]:
    """Reads one source's rows, and rounds each turnover to `places` decimals.

    It refuses the request if there are more than `_MOST_ROWS` rows.
    """
    rows = list(islice(source, _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise bad_parameter("from", f"There are over {_MOST_ROWS:,} rows; narrow the period.")
    return {
        _Key(day, venue, isin): Totals(
            transactions=plain(Decimal(count)),
            turnover=_turnover_text(turnover, count, places),
            currency=currency,
        )
        for day, venue, isin, count, turnover, currency in rows
    }


def _turnover_text(turnover: Decimal | None, count: Decimal | int, places: int) -> str | None:
    """Returns the rounded turnover. A missing one is 0 if there were no trades, else unknown."""
    if turnover is not None:
        return plain(rounded(turnover, 60, places))
    return None if count else "0"


_NO_TRADES = Totals(transactions="0", turnover="0", currency=None)


def _difference(figure: str, reported: str, places: int) -> str:
    """Returns `figure` minus `reported`, which is first rounded to `places` decimals."""
    return plain(EXACT.subtract(Decimal(figure), rounded(Decimal(reported), 60, places)))


def _compare(source: Totals, reported: Totals, day: date, reference: Reference) -> Compared:
    """Returns a source's totals together with their differences from the reported totals."""
    difference = converted = obstacle = None
    if source.turnover is None or reported.turnover is None:
        obstacle = "The turnover is not all money in one currency."
    elif not source.currency or not reported.currency or source.currency == reported.currency:
        difference = _difference(source.turnover, reported.turnover, 2)
    else:
        source_rate, reported_rate = (
            reference.rate(code, day) for code in (source.currency, reported.currency)
        )
        if source_rate and reported_rate:
            amount = EXACT.divide(
                EXACT.multiply(Decimal(source.turnover), reported_rate), source_rate
            )
            converted = plain(rounded(amount, 60, 2))
            difference = _difference(converted, reported.turnover, 2)
        else:
            lacking = reported.currency if source_rate else source.currency
            obstacle = f"No ECB rate for {lacking} on {day} is loaded."
    return Compared(
        **source.model_dump(),
        transactions_difference=_difference(source.transactions, reported.transactions, 5),
        turnover_difference=difference,
        converted_turnover=converted,
        not_compared=obstacle,
    )


def _differs(source: Compared, reported: Totals) -> bool:
    """Tells whether a source disagrees with the reported totals by more than is tolerated."""
    share = _TOLERANCE_PERCENT / 100 if source.converted_turnover else 0
    allowed = abs(Decimal(reported.turnover or 0)) * share
    return (
        source.transactions_difference != "0"
        or abs(Decimal(source.turnover_difference or 0)) > allowed
    )


def _reconcile_row(
    key: _Key, reported: Totals | None, book: Totals | None, tape: Totals | None, rates: Reference
) -> Reconciled:
    """Compares the three sources for one day, venue and ISIN, and gives the row its status."""
    comparisons = [
        _compare(totals, reported or _NO_TRADES, key.day, rates) if totals else None
        for totals in (book, tape)
    ]
    sources = [source for source in comparisons if source]
    status: Any = "matched"
    if reported is None:
        status = "no_report"
    elif any(_differs(source, reported) for source in sources):
        status = "different"
    elif not sources or any(source.not_compared for source in sources):
        status = "nothing_to_compare"
    return Reconciled(
        **key._asdict(),
        status=status,
        reported=reported,
        order_book=comparisons[0],
        tape=comparisons[1],
    )


class _State(NamedTuple):
    """What a cached result depends on. The result holds for as long as these stay the same.

    It also depends on the reference data, which is in the cache's key as a part of the caller.
    """

    positions: tuple[tuple[str, int], ...]
    keyed_entities: tuple[str, ...]
    # The lowest and highest sequence numbers of the tape's trades in the period.
    trades: tuple[int | None, ...]
    today: date


def _state(hub: Hub, caller: Caller, entity: str | None, wanted: ActivityFilter) -> _State:
    ends = sa.select(sa.func.min(trades.c.sequence), sa.func.max(trades.c.sequence))
    is_in_period = period_of_reports(wanted.period).holds(trades.c.time_ns)
    with hub.engine.connect() as connection:
        return _State(
            tuple(ledger_positions(connection, caller, entity).items()),
            tuple(keyed_entities(connection, caller, entity)),
            tuple(connection.execute(ends.where(*is_in_period)).one()),
            datetime.now(UTC).date(),
        )


@remembered
def _reconcile_period(
    hub: Hub, caller: Caller, entity: str | None, wanted: ActivityFilter, state: _State
) -> _Result:
    """Reconciles the whole period. The result is cached for the following pages."""
    reference = caller.reference
    with hub.engine.connect() as connection:
        connection.execution_options(isolation_level="REPEATABLE READ")
        totals = _summed(venue_days(reference, *wanted.current(caller, entity)))
        reported = _totals_by_key(connection.execute(totals.limit(_MOST_ROWS + 1)), 5)
        tape = _totals_by_key(
            connection.execute(_tape_totals(caller, entity, wanted).limit(_MOST_ROWS + 1)), 2
        )
        tape_days = set(map(tuple, connection.execute(_tape_days(caller, entity, wanted))))
        is_wanted = matching(trades, venue=wanted.venue, isin=wanted.isin)
        corrected = reports_in_period(connection, caller, wanted.period, *is_wanted)
        days = connection.execute(wanted.delivered_days(caller, entity))
        delivered = {(day, venue) for day, venue in days}
    books = Books(hub, dict(state.positions), wanted)
    fills = _totals_by_key(books.totals(corrected), 2)
    traded = {key for source in (fills, tape) for key in source if source[key].transactions != "0"}
    with hub.engine.connect() as connection:
        isins = {wanted.isin} if wanted.isin else {key.isin for key in traded}
        non_equities = _non_equities(connection, reference, isins)
    traded = {key for key in traded if key.isin not in non_equities}
    # The tape gives every systematic internaliser as SINT, but auth.040 names each by its MIC. So
    # SINT's trades do not lack a report if any internaliser has reported that instrument and day.
    reported_by_internalisers = {
        key._replace(venue="SINT") for key in reported if key.venue in reference.internalisers
    }
    rows, different = [], []
    for key in sorted(reported.keys() | traded):
        # The trades of a day that was not delivered may be only some, so they are not compared.
        # They still show why totals are owed, where none were reported.
        in_book = None if key in reported else fills.get(key)
        if not in_book and books.covers(*key):
            in_book = fills.get(key, _NO_TRADES)
        on_tape = tape.get(key, _NO_TRADES if (key.day, key.venue) in tape_days else None)
        reconciled = _reconcile_row(key, reported.get(key), in_book, on_tape, reference)
        if reconciled.status == "no_report" and key in reported_by_internalisers:
            reconciled.status = "nothing_to_compare"
        rows.append(row := _Row(key, reconciled.model_dump_json()))
        if reconciled.status in ("different", "no_report"):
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
    if wanted.isin in non_equities:
        missing = []
    return _Result(
        rows, different, missing, sorted({day for venue in missing for day in venue.days})
    )


def reconcile(
    hub: Hub,
    caller: Caller,
    entity: str | None,
    wanted: ActivityFilter,
    paging: Paging,
    *,
    only_differences: bool,
) -> Reconciliation:
    """Returns one page of the reconciliation, with the period widened to whole UTC days."""
    after = decode_cursor(paging.cursor, date, str, str) if paging.cursor else ()
    wanted = wanted._replace(period=wanted.period.whole_days)
    result = _reconcile_period(hub, caller, entity, wanted, _state(hub, caller, entity, wanted))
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
    """Compares the daily totals with the trades in the order book and on the tape."""
    record_read(hub, caller, "reconciliation", entity, isin=wanted.isin, **wanted.period._asdict())
    return reconcile(hub, caller, entity, wanted, paging, only_differences=only_differences)
