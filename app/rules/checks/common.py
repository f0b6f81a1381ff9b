"""The rules on values that occur in several message types, such as currencies, ISINs and times.

Declaring a rule here does not apply it to any record. Each message type's module does that, with
`RuleSet.apply` or with the `check_...` functions at the end of this module.
"""

from datetime import date

from app.iso20022 import values
from app.reference import codes
from app.rules import sources
from app.rules.engine.context import Context
from app.rules.engine.declaration import Breach, RuleSet, Verdict, rule
from app.rules.fields.measures import Amount, Price, Time

# How far a sender's clock may be ahead of the hub's.
CLOCK_TOLERANCE = 5 * values.SECOND
# These stand in place of a venue's MIC for trading off any venue, and at a systematic internaliser.
OFF_VENUE = ("XOFF", "SINT")


@rule(
    "ISO-C1",
    "error",
    sources.BOOK + sources.QUOTES + sources.TRADES,
    source=sources.ISO,
    check="A price's currency was active on the day. A warning if it has been withdrawn since.",
    remedy="Use the currency in which the instrument traded that day.",
)
def active_currency(code: str, day: date | None) -> Verdict:
    currency = codes.currency(code)
    if not (currency and currency.withdrawn and day):
        return None
    was_in_use = day < currency.withdrawn
    then = "though it was in use that day" if was_in_use else "and so before that day"
    return Breach(
        f"{code} was withdrawn before {currency.withdrawn}, {then}.", code, mild=was_in_use
    )


@rule(
    "ISO-C2",
    "error",
    sources.ANY,
    source=sources.ISO,
    check="A currency is or was registered in ISO 4217.",
    remedy="Use the ISO 4217 code of the major unit, such as GBP rather than GBX.",
)
def known_currency(code: str) -> Verdict:
    return None if codes.currency(code) else f"{code} is not an ISO 4217 currency."


@rule(
    "ISO-C4",
    "error",
    sources.ANY,
    source=sources.ISO,
    check="A country code is in ISO 3166, or is EU.",
    remedy="Use the two-letter ISO 3166 code, such as GR or GB.",
)
def country(code: str) -> Verdict:
    return None if code in codes.countries() else f"{code} is not an ISO 3166 country code."


@rule(
    "ISO-C5",
    "warning",
    sources.ACTIVITY + sources.BOOK + sources.QUOTES + sources.TRADES,
    source=sources.ISO,
    check="An amount is a whole number of its currency's minor unit, unless a price or turnover.",
    remedy="Round the amount, unless the extra decimals are meant; the RTS allow five.",
)
def minor_unit(amount: str, code: str) -> Verdict:
    currency, decimals = codes.currency(code), len(amount.partition(".")[2].rstrip("0"))
    if currency and currency.decimals is not None and decimals > currency.decimals:
        return f"{code} has {currency.decimals} decimals, not {decimals}."
    return None


@rule(
    "HUB-002",
    "error",
    sources.ANY,
    source="ISO 6166",
    check="An ISIN's check digit is right. A warning in the record of a rejected order.",
    remedy="Look the ISIN up again: one of its characters is wrong.",
)
def isin_digit(code: str) -> Verdict:
    if (digit := codes.isin_check_digit(code)) != code[-1]:
        return f"The ISIN {code} has the check digit {code[-1]}, where {digit} is expected."
    return None


@rule(
    "HUB-003",
    "error",
    sources.BOOK,
    source="ISO 17442",
    check="An LEI's check digits are right. A warning in the record of a rejected order.",
    remedy="Look the LEI up again: one of its characters is wrong.",
)
def lei_digits(code: str) -> Verdict:
    return None if codes.lei_is_valid(code) else f"The check digits of the LEI {code} are wrong."


@rule(
    "HUB-005",
    "fixed",
    sources.BOOK + sources.TAPE,
    source=sources.HUB,
    check="The key covers each record's venue.",
    remedy="Report only your own venues, or ask the operator for a key that names this one.",
)
def venue_covered(mic: str, context: Context) -> str | None:
    if context.mandate and mic not in context.mandate.venues:
        return f"This key may not report for the venue {mic}."
    return None


@rule(
    "HUB-006",
    "fixed",
    sources.ANY,
    source=sources.HUB,
    check="A year is from 1900 to 2200. An order's validity may end as late as 9999.",
    remedy="Correct the year.",
)
def year(text: str, parsed: object) -> Verdict:
    """Checks a date or time by its `parsed` value, which is None if the year is out of range."""
    if parsed is None:
        return f"The year is outside {values.FIRST_YEAR} to {values.LAST_YEAR}."
    return None


@rule(
    "HUB-011",
    "warning",
    sources.ANY,
    source="RTS 24, Annex, Table 1",
    check="A time has a zone. One without is read as UTC.",
    remedy="End each time in Z. For a table, a mapping can give the `zone` under [time].",
)
def no_zone(text: str) -> Verdict:
    if text[-1] != "Z" and not values.has_zone(text):
        return "The time has no zone, and is read as UTC."
    return None


@rule(
    "HUB-012",
    "warning",
    sources.ANY,
    source=sources.HUB,
    check="An identifier has no space round it. One that has is kept as sent, space and all.",
    remedy="Remove the space around the value. For a table, a mapping can say trim = true.",
)
def padded(text: str) -> Verdict:
    if text != text.strip():
        return "The identifier has space round it, which is kept as part of it."
    return None


def inactive_market(mic: str, first: date, last: date, context: Context) -> Breach | None:
    """Returns a breach unless the market was active at some time from `first` to `last`.

    Several rules share this check. A MIC (market identifier code) that is not in the hub's list is
    only a warning if the list is older than `last`, because the market may be newer than the list.
    """
    reference = context.reference
    market = reference.markets.get(mic)
    if market is None:
        message = f"The MIC {mic} is not in the ISO 10383 list of {reference.published}."
        return Breach(message, mic, mild=reference.published < last)
    if market.active_between(first, last):
        return None
    expired = market.expired and market.expired < first
    life = f"expired on {market.expired}" if expired else f"dates from {market.created}"
    return Breach(f"The MIC {mic} {life}, so was not active on {first}.", mic)


def check_time(rules: RuleSet, time: Time) -> None:
    """Applies to a time the rules that it has a zone and that its year is in range."""
    rules.apply(no_zone, time.text)
    rules.apply(year, time.text, time.instant)


def check_amount(rules: RuleSet, amount: Amount) -> None:
    """Applies to an amount the rules on its currency and on its number of decimals."""
    rules.apply(known_currency, amount.currency)
    rules.apply(minor_unit, amount.text, amount.currency)


def check_price(rules: RuleSet, price: Price, time: Time) -> None:
    """Applies to a price the rules that its currency is known and was active on the day."""
    rules.apply(active_currency, price.money.currency, time.day)
    rules.apply(known_currency, price.money.currency)
