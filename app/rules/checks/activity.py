"""The fields and rules of a record of daily trading totals (auth.040).

A record gives the number of trades and the turnover of one instrument, at one venue, on one day. It
has three such totals: of all trades, without those under a pre-trade waiver, and without those that
were deferred as large in scale. Annex IV of RTS 1 defines them.

A record's findings come in the order in which this module applies the rules.

`@totals.rule` declares a rule, and applies it to the fields in `reads`. `@rule` only declares one,
so that `totals.apply` can apply it to several fields. The second argument of both is the severity.
An operator can change an "error" or a "warning", but a "fixed" rule is always an error.
"""

from datetime import date
from decimal import Decimal

from app.iso20022 import values
from app.iso20022.batch.columns import combine
from app.iso20022.definitions import TRADING_ACTIVITY
from app.rules import sources
from app.rules.checks import common
from app.rules.checks.common import OFF_VENUE
from app.rules.engine.context import Context, Heading
from app.rules.engine.declaration import CONTEXT, HEADING, Breach, RuleSet, Verdict, rule
from app.rules.fields.measures import Amount, day_or_none

totals = RuleSet(TRADING_ACTIVITY)
RECORD = totals.record


class Total:
    """The fields of one of a record's three totals: the `count` of trades, and their `turnover`."""

    def __init__(self, path: str) -> None:
        self.path, self.count = path, RECORD(f"{path}/Nb")
        self.turnover = Amount(RECORD, f"{path}/Vol")


def _day(text: str | None, heading: Heading) -> date | None:
    """Returns the record's own day, or else the header's if its period is a single day."""
    if text:
        return day_or_none(text)
    return heading.first_day if heading.first_day == heading.last_day else None


def _venue(mic: str | None, heading: Heading) -> str | None:
    """Returns the record's own venue, or else the reporting entity if that is a MIC.

    The name of any other entity has a colon in it, as `NCA:DE` has.
    """
    venue = mic or heading.entity
    return None if venue and ":" in venue else venue


TECHNICAL_ID, ISIN, SUSPENSION = RECORD("/TechRcrdId"), RECORD("/Id"), RECORD("/Sspnsn")
_SENT_DAY, _SENT_VENUE = RECORD("/RptgDt"), RECORD("/TradgVn")
# A record may leave out its day and its venue, which are then taken from the header.
DAY = combine(_SENT_DAY.path, _day, _SENT_DAY, HEADING)
VENUE = combine(_SENT_VENUE.path, _venue, _SENT_VENUE, HEADING)
# The first is the full total, and the other two leave some trades out.
TOTALS = [
    Total(f"/TxsExctd{suffix}") for suffix in ("", "ExclgPreTradWvr", "ExclgPstTradLrgInScaleWvr")
]

totals.apply(common.padded, TECHNICAL_ID)
totals.apply(common.isin_digit, ISIN)
totals.apply(common.year, _SENT_DAY, DAY)


@totals.rule(
    "ETQ-005",
    "fixed",
    reads=[HEADING, _SENT_DAY, DAY],
    at=DAY.path,
    source=sources.annex_iv("field 2"),
    check="A record's day must be within the reporting period. A record may leave out its day "
    "only if the period is a single day.",
    remedy="Give the execution date, and a period that includes it.",
)
def day_in_period(heading: Heading, text: str | None, day: date | None) -> Verdict:
    first, last = heading.first_day, heading.last_day
    if not text and first != last:
        return "RptgDt is absent, and the header's period is not a single day."
    if day and ((first and day < first) or (last and day > last)):
        return Breach(f"{day} is outside the header's period.", text)
    return None


@totals.rule(
    "ETQ-006",
    "error",
    reads=[DAY, _SENT_DAY, CONTEXT],
    source=sources.annex_iv("field 2"),
    check="A record's day must not be in the future.",
    remedy="Give the day on which the trades were made.",
)
def future_day(day: date, text: str | None, context: Context) -> Verdict:
    return Breach(f"{day} is in the future.", text) if day > values.utc_day(context.now) else None


@totals.rule(
    "ETQ-003",
    "fixed",
    reads=[HEADING, VENUE, CONTEXT],
    at=VENUE.path,
    source="ESMA transparency validation",
    check="A record must name its venue, unless the reporting entity is that venue. Your key "
    "must be allowed to report for the venue.",
    remedy="Give the execution venue, and report only your own venues.",
)
def activity_venue_covered(heading: Heading, venue: str | None, context: Context) -> Verdict:
    """Checks that the record has a venue, and that the sender's API key may report for it."""
    if venue:
        message = common.venue_covered.test(venue, context)
        return Breach(message, venue) if isinstance(message, str) else None
    return heading.entity and "TradgVn is absent, and the reporting entity is not a venue."


@totals.rule(
    "ETQ-002",
    "error",
    reads=[VENUE, DAY, CONTEXT],
    source=sources.annex_iv("field 3"),
    check="The venue must be XOFF, SINT, or a MIC that was active on the record's day. If the "
    "hub's list of MICs may be too old to contain the MIC, this is only a warning.",
    remedy="Use the segment MIC that was valid on that day.",
)
def activity_venue_active(venue: str, day: date | None, context: Context) -> Verdict:
    if day and venue not in OFF_VENUE:
        return common.inactive_market(venue, day, day, context)
    return None


@totals.rule(
    "EQA-007",
    "warning",
    reads=[SUSPENSION, VENUE],
    source=sources.annex_iv("field 4"),
    check="A record for trading outside a venue (XOFF or SINT) must not report a suspension.",
    remedy="Set the suspended flag to false for XOFF and SINT.",
)
def suspended_off_venue(is_suspended: bool, venue: str | None) -> Verdict:
    return (
        f"{venue} is not a trading venue, so it cannot report a suspension."
        if is_suspended and venue in OFF_VENUE
        else None
    )


@rule(
    "EQA-002",
    "error",
    sources.ACTIVITY,
    source=sources.annex_iv("fields 5, 7 and 9"),
    check="A number of transactions must be a whole number, and must not be negative.",
    remedy="Correct the number of transactions.",
)
def count(text: str) -> Verdict:
    if (number := Decimal(text)) < 0 or number != number.to_integral_value():
        return "The count of trades must be a whole number, 0 or more."
    return None


@rule(
    "EQA-003",
    "error",
    sources.ACTIVITY,
    source=sources.annex_iv("field 4"),
    check="If an instrument was suspended for the whole day, all its numbers of transactions and "
    "its turnovers must be 0.",
    remedy="If the instrument traded on that day, set the suspended flag to false.",
)
def suspended(is_suspended: bool, trades: str, turnover: str) -> Verdict:
    if is_suspended and (Decimal(trades) or Decimal(turnover)):
        return "Trades are reported for a day of suspension."
    return None


@rule(
    "EQA-005",
    "warning",
    sources.ACTIVITY,
    source=sources.annex_iv("field 6"),
    check="Turnover must be in EUR. The hub ignores turnover in other currencies when it "
    "works out an instrument's average daily turnover.",
    remedy="Convert the turnover to EUR.",
)
def not_euro(currency: str) -> Verdict:
    return None if currency == "EUR" else f"Turnover is in {currency}, not in EUR."


@rule(
    "EQA-006",
    "warning",
    sources.ACTIVITY,
    source=sources.annex_iv("fields 5 and 6"),
    check="If the number of transactions is 0, the turnover must also be 0.",
    remedy="Correct the number of transactions, or the turnover.",
)
def turnover_without_trades(turnover: str, trades: str) -> Verdict:
    if Decimal(turnover) and not Decimal(trades):
        return "There is turnover, but no trades."
    return None


@rule(
    "EQA-004",
    "error",
    sources.ACTIVITY,
    source=sources.annex_iv("fields 7 to 10"),
    check="A total that excludes some trades must not be greater than the total of all trades.",
    remedy="Give the total of all trades minus the excluded trades.",
)
def reduced_total(
    reduced: str, full: str, unit: str = "count", full_unit: str = "count"
) -> Verdict:
    """Compares two counts, or two turnovers. For turnovers the units are their currencies."""
    if unit == full_unit and Decimal(reduced) > Decimal(full):
        figure = "count" if unit == "count" else "turnover"
        return f"This {figure} is above the full total of {values.plain(Decimal(full))}."
    return None


for _total in TOTALS:
    _turnover, _full = _total.turnover, TOTALS[0].turnover
    totals.apply(common.known_currency, _turnover.currency)
    totals.apply(count, _total.count)
    totals.apply(suspended, SUSPENSION, _total.count, _turnover.text, at=_total.path)
    totals.apply(not_euro, _turnover.currency)
    totals.apply(turnover_without_trades, _turnover.text, _total.count)
    if _total is not TOTALS[0]:
        totals.apply(reduced_total, _total.count, TOTALS[0].count)
        totals.apply(reduced_total, _turnover.text, _full.text, _turnover.currency, _full.currency)


@totals.rule(
    "EQA-001",
    "fixed",
    reads=[ISIN, VENUE, DAY],
    remembers=True,
    source=sources.HUB,
    check="A message must have only one record for each combination of ISIN, venue and day. The "
    "hub rejects every such record after the first.",
    remedy="Add up the figures, and send them as one record.",
)
def repeated_day(isin: str, venue: str | None, day: date | None, seen: dict[str, None]) -> Verdict:
    """Finds a record with the same ISIN, venue and day as an earlier one.

    Because of `remembers=True`, the engine calls this for every record in turn, and passes the same
    dict `seen` each time. Its keys are the combinations so far.
    """
    key = f"{isin} at {venue} on {day}"
    if venue and day and key in seen:
        return f"An earlier record reports {key}."
    seen[key] = None
    return None
