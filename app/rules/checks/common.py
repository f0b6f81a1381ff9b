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
    check="A price's currency must have been in use on the day of the record. If the currency "
    "was withdrawn after that day, this is only a warning.",
    remedy="Use the currency in which the instrument traded that day.",
)
def active_currency(code: str, day: date | None) -> Verdict:
    currency = codes.currency(code)
    if not (currency and currency.withdrawn and day):
        return None
    was_in_use = day < currency.withdrawn
    then = (
        "but it was still in use on the record's day"
        if was_in_use
        else "so it was not in use on the record's day"
    )
    return Breach(
        f"{code} was withdrawn before {currency.withdrawn}, {then}.", code, mild=was_in_use
    )


@rule(
    "ISO-C2",
    "error",
    sources.ANY,
    source=sources.ISO,
    check="A currency code must be a current or former code of ISO 4217.",
    remedy="Use the ISO 4217 code of the currency's main unit. For example, use GBP (pounds), not "
    "GBX (pence).",
)
def known_currency(code: str) -> Verdict:
    return None if codes.currency(code) else f"{code} is not an ISO 4217 currency."


@rule(
    "ISO-C4",
    "error",
    sources.ANY,
    source=sources.ISO,
    check="A country code must be a code of ISO 3166, or EU.",
    remedy="Use the two-letter ISO 3166 code, such as GR or GB.",
)
def country(code: str) -> Verdict:
    return None if code in codes.countries() else f"{code} is not an ISO 3166 country code."


@rule(
    "ISO-C5",
    "warning",
    sources.ACTIVITY + sources.BOOK + sources.QUOTES + sources.TRADES,
    source=sources.ISO,
    check="An amount must not have more decimals than its currency has, such as two for EUR. "
    "This rule does not apply to prices or turnover.",
    remedy="Round the amount, unless you intend the extra decimals. The RTS allow five decimals.",
)
def minor_unit(amount: str, code: str) -> Verdict:
    currency, decimals = codes.currency(code), len(amount.partition(".")[2].rstrip("0"))
    if currency and currency.decimals is not None and decimals > currency.decimals:
        return f"The amount has {decimals} decimals, but {code} has only {currency.decimals}."
    return None


@rule(
    "HUB-002",
    "error",
    sources.ANY,
    source="ISO 6166",
    check="The check digit of an ISIN must be correct. If the venue rejected the order, this is "
    "only a warning.",
    remedy="Look up the ISIN again. At least one of its characters is wrong.",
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
    check="The check digits of an LEI must be correct. If the venue rejected the order, this is "
    "only a warning.",
    remedy="Look up the LEI again. At least one of its characters is wrong.",
)
def lei_digits(code: str) -> Verdict:
    return None if codes.lei_is_valid(code) else f"The check digits of the LEI {code} are wrong."


@rule(
    "HUB-005",
    "fixed",
    sources.BOOK + sources.TAPE,
    source=sources.HUB,
    check="Your key must be allowed to report for the venue of each record.",
    remedy="Report only your own venues, or ask the operator for a key that includes this venue.",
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
    check="Every year must be from 1900 to 2200. Only the validity of an order may end later, up "
    "to the year 9999.",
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
    check="A time must have a time zone. The hub reads a time without a zone as UTC.",
    remedy="Write each time in UTC, with Z at its end. For a table, you can instead give the "
    "`zone` under [time] in the mapping.",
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
    check="An identifier must not start or end with a space. The hub keeps such a space as part "
    "of the identifier.",
    remedy="Remove the spaces around the value. For a table, you can instead put trim = true in "
    "the mapping.",
)
def padded(text: str) -> Verdict:
    if text != text.strip():
        return (
            "The identifier starts or ends with a space. The hub keeps the space as part "
            "of the identifier."
        )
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
    life = f"expired on {market.expired}" if expired else f"was created on {market.created}"
    return Breach(f"The MIC {mic} {life}, so it was not active on {first}.", mic)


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
