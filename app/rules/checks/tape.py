"""The fields and rules of the records that are sent to the consolidated tape.

The tape merges the quotes and trades of all venues into one public feed, under Regulation
2025/1155. It takes four types of record, each with a rule set of its own: instrument statuses,
trading system statuses, quotes and trades. Each record is checked alone, so an error rejects only
that record.

The rules at the end have no function. They depend on what the tape has published before, so the
tape's engine checks them. They are notices, which never reject a record.
"""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

import orjson

from app.iso20022 import definitions, values
from app.iso20022.batch.columns import Field, combine
from app.iso20022.measures import notation_of
from app.iso20022.model.structure import near_miss
from app.reference.countries import is_venue_in
from app.rules import sources
from app.rules.checks import common
from app.rules.checks.common import OFF_VENUE
from app.rules.engine.context import Context
from app.rules.engine.declaration import CONTEXT, Breach, RuleSet, Verdict, declare, rule
from app.rules.fields.measures import Amount, Price, Quantity, Time, notation_in

# fmt: off
EQUITY_FLAGS = (
    "BENC", "NPFT", "PORT", "CONT", "SDIV", "LRGS", "RFPT", "NLIQ", "OILQ", "PRIC", "ALGO",
    "CANC", "AMND",
)
BOND_DEFERRALS = ("MLF1", "MIF2", "LLF3", "LIF4", "VLF5", "VIF5", "DEFF")
BOND_FLAGS = (
    *BOND_DEFERRALS, "OMIS", "FULO", "AGFW", "FULG", "BENC", "NPFT", "TPAC", "XFPH", "CANC",
    "AMND", "PORT", "MTCH", "NEGO",
)
# fmt: on
# The flags with which a trade may leave out its size, and those with which it may be published
# late.
DEFERS_SIZE = frozenset({*BOND_DEFERRALS, "OMIS"})
DEFERS_PUBLICATION = frozenset({*DEFERS_SIZE, "LRGS", "FULO", "AGFW", "FULG"})
# A trade has at most one flag from each of these.
_EXCLUSIVE_FLAGS = (
    ("RFPT", "NLIQ", "OILQ", "PRIC"),
    ("CANC", "AMND"),
    BOND_DEFERRALS,
    ("OMIS", "FULO"),
    ("AGFW", "FULG"),
)


class Flag(NamedTuple):
    """A post-trade flag, which marks a trade as special in some way, such as cancelled (`CANC`)."""

    # The element that holds the code: `Eqts` for equities, `Bds` for bonds, `Derivs` for
    # derivatives.
    tag: str
    code: str


def _flags(array: str) -> tuple[Flag, ...]:
    """Parses a trade's flags from the JSON array in which a column holds them."""
    return tuple(Flag(*item) for choice in orjson.loads(array) for item in choice.items())


instrument_statuses = RuleSet(definitions.INSTRUMENT_STATUS)
system_statuses = RuleSet(definitions.SYSTEM_STATUS)
quotes, trades = RuleSet(definitions.QUOTES, batch_records=2500), RuleSet(definitions.TRADES)
STATUS, QUOTE, TRADE = instrument_statuses.record, quotes.record, trades.record

# Where two messages have an element at the same path, one field serves both.
START, UPDATE = Time(STATUS("/StsStartDtTm")), Time(QUOTE("/UpdDtTm"))
EXECUTION = Time(TRADE("/TradgDtTm"))
PUBLICATION, RECEPTION = (Time(TRADE(f"/Cntrbtr/{tag}DtTm")) for tag in ("Pblctn", "Rcptn"))
ISIN, VENUE = QUOTE("/ISIN"), QUOTE("/TradgVn")
PRICE, QUANTITY, NOTIONAL = (
    Price(QUOTE, "/Pric"),
    Quantity(QUOTE, "/Qty"),
    Amount(TRADE, "/NtnlAmt"),
)
MISSING_PRICE, MISSING_PRICE_CURRENCY = QUOTE("/Pric/NoPric/Pdg"), QUOTE("/Pric/NoPric/Ccy")
EMPTY_BOOK, SIDE = QUOTE("/MptyBookInd"), QUOTE("/BuySellInd")
SYSTEM, PHASE = QUOTE("/TradgSys/Tp"), QUOTE("/TradgSys/Phs")
# A trade names a venue's MIC or a systematic internaliser. Every internaliser is given as `SINT`.
TRADE_VENUE = combine(
    "/TradgVn",
    lambda mic, _: mic or "SINT",
    TRADE("/TradgVn/MktIdCd"),
    TRADE("/TradgVn/SystmtcIntlr"),
)
TRANSACTION_ID, FLAGS = TRADE("/TxId"), TRADE("/PstTradData").map(_flags)
TRANSACTIONS = TRADE("/NbOfTxs").map(values.compact)
PUBLISHER, THIRD_COUNTRY = TRADE("/Cntrbtr/PblctnVnId"), TRADE("/ThrdCtryTradgVnId")


@rule(
    "TAP-003",
    "fixed",
    sources.QUOTES + sources.TRADES,
    source=sources.tape_regulation("Article 10(6)"),
    check="A quantity must not be negative.",
    remedy="Give the quantity without a sign.",
)
def negative_size(units: str) -> Verdict:
    return "The quantity is negative." if Decimal(units) < 0 else None


@rule(
    "TAP-004",
    "error",
    sources.TAPE,
    source=sources.tape_regulation("Annex IV"),
    check="The times of a quote or a trade must not be more than five seconds ahead of the "
    "tape's clock.",
    remedy="Check your clock. Also check that you have not marked a local time as UTC.",
)
def ahead_of_clock(at: int, text: str, context: Context) -> Verdict:
    if at > context.now + common.CLOCK_TOLERANCE:
        ahead = (at - context.now) // values.SECOND
        return Breach(f"The time is {ahead:,} seconds ahead of the tape's clock.", text)
    return None


@rule(
    "TAP-005",
    "error",
    sources.TAPE,
    source=sources.tape_regulation("Annexes II and III"),
    check="The venue's MIC must have been active on the record's day. If the hub's list of MICs "
    "may be too old to contain the MIC, this is only a warning.",
    remedy="Use the segment MIC that was valid on that day.",
)
def tape_venue_active(mic: str, day: date | None, context: Context) -> Verdict:
    return common.inactive_market(mic, day, day, context) if day and mic not in OFF_VENUE else None


def _check_time(rules: RuleSet, time: Time) -> None:
    """Applies the common rules on a time, and the rule that it is not in the future."""
    common.check_time(rules, time)
    rules.apply(ahead_of_clock, time.instant, time.text, CONTEXT)


def _check_venue(rules: RuleSet, venue: Field, time: Time) -> None:
    """Applies the rules that the key covers the venue, and that the venue was active."""
    rules.apply(common.venue_covered, venue, CONTEXT)
    rules.apply(tape_venue_active, venue, time.day, CONTEXT)


def _check_figures(rules: RuleSet, time: Time) -> None:
    """Applies the rules on a record's price and quantity."""
    common.check_price(rules, PRICE, time)
    rules.apply(common.known_currency, MISSING_PRICE_CURRENCY)
    for amount in QUANTITY.amounts:
        common.check_amount(rules, amount)
    rules.apply(negative_size, QUANTITY.units)


# A status may be announced in advance, so its time is allowed to be in the future.
common.check_time(instrument_statuses, START)
instrument_statuses.apply(common.isin_digit, STATUS("/Instrm/ISIN"))
instrument_statuses.apply(common.known_currency, STATUS("/Instrm/Ccy"))
_check_venue(instrument_statuses, VENUE, START)

common.check_time(system_statuses, START)
_check_venue(system_statuses, VENUE, START)

_check_time(quotes, UPDATE)
# A publication time that only repeats the update time has been checked with it.
_DISTINCT_PUBLICATION = QUOTE("/PblctnDtTm").map(
    lambda published, updated: published if published != updated else None, UPDATE.text
)
_check_time(quotes, Time(_DISTINCT_PUBLICATION))
quotes.apply(common.isin_digit, ISIN)
_check_venue(quotes, VENUE, UPDATE)
_check_figures(quotes, UPDATE)


# This is absent for a quote with no quantity, and False for a quantity of 0.
_HAS_SIZE = QUANTITY.size.map(bool)
LACKS_SIDE = "The quote lacks BuySellInd, which only an auction price may leave out."


@quotes.rule(
    "TAP-001",
    "fixed",
    reads=[SYSTEM, PHASE, EMPTY_BOOK, SIDE, PRICE.unit, _HAS_SIZE, CONTEXT],
    at="",
    source=sources.tape_regulation("Annex III, Table 2"),
    check="A quote from an order book in continuous trading must have a side. Every quote that "
    "has a price must have a quantity.",
    remedy="Add the element that the finding names. To remove both your bid and your offer, send "
    "MptyBookInd without a side.",
)
def quote_incomplete(
    system: str,
    phase: str | None,
    is_empty: bool,
    side: str,
    price: str,
    has_size: bool | None,
    context: Context,
) -> Verdict:
    if is_empty or not price:
        return None
    # A quote with no phase is in the phase of its venue's status. If the tape knows that phase, it
    # checks the side later. Otherwise a central limit order book (CLOB) is taken to trade
    # continuously.
    is_continuous = system == "CLOB" and phase is None and not context.knows_phases
    is_continuous |= system in ("CLOB", "HYBR") and phase == "COTR"
    breaches = []
    if not side and is_continuous and has_size is not False:
        breaches.append(Breach(LACKS_SIDE, below=SIDE.path))
    if has_size is None:
        breaches.append(Breach("The quote has a price but lacks Qty.", below="/Qty"))
    return breaches


@quotes.rule(
    "TAP-008",
    "warning",
    reads=[PRICE.unit, QUANTITY.unit, EMPTY_BOOK],
    at="",
    source=sources.HUB,
    check="A quote must give its price as an amount of money, and its quantity in units. "
    "Otherwise the EBBO does not use the quote, and also drops the venue's previous "
    "quote on that side.",
    remedy="Use MntryVal for the price and Unit for the quantity.",
)
def not_consolidated(price: str, quantity: str | None, is_empty: bool | None) -> Verdict:
    is_money = notation_of(price) == "MONE"
    if is_empty or not quantity or (is_money and quantity == "UNIT"):
        return None
    message = (
        "The tape uses only prices in money and quantities in units. So this quote "
        "only removes the venue's previous quote on the same side."
    )
    return Breach(message, below="/Qty" if is_money else "/Pric")


@quotes.rule(
    "TAP-014",
    "notice",
    reads=[VENUE, CONTEXT],
    source=sources.tape_regulation("Annex III, Table 3"),
    check="A quote must come from a trading venue in one of the tape's countries. The tape keeps "
    "any other quote, but leaves it out of the EBBO.",
    remedy="Send only quotes of regulated markets and multilateral trading facilities. The "
    "operator lists the countries in the setting MIFIR_TAPE_COUNTRIES.",
)
def not_a_venue(mic: str, context: Context) -> Verdict:
    reference = context.reference
    if is_venue_in(context.tape_countries, mic, reference):
        return None
    if mic in reference.non_venues:
        reason = f"{mic} is not a trading venue"
    elif country := reference.country_of(mic):
        reason = f"{mic} is in {country}, which is not in the setting MIFIR_TAPE_COUNTRIES"
    else:
        reason = f"the hub's MIC list does not put {mic} in a country of MIFIR_TAPE_COUNTRIES"
    return f"The quote is kept, but not consolidated: {reason}."


for _time in (EXECUTION, PUBLICATION, RECEPTION):
    _check_time(trades, _time)
trades.apply(common.isin_digit, ISIN)
_check_venue(trades, TRADE_VENUE, EXECUTION)
_check_figures(trades, EXECUTION)
common.check_amount(trades, NOTIONAL)


@trades.rule(
    "TAP-006",
    "warning",
    reads=[PUBLISHER, PUBLICATION.day, CONTEXT],
    source=sources.tape_regulation("Annex II, Tables 6 and 7"),
    check="The MIC of the publication venue must have been active on the day of publication. The "
    "MIC of a third-country venue must have been active on the day of the trade.",
    remedy="Use the MIC that was valid on that day.",
)
def publisher_active(mic: str, day: date | None, context: Context) -> Verdict:
    return common.inactive_market(mic, day, day, context) if day else None


trades.apply(publisher_active, THIRD_COUNTRY, EXECUTION.day, CONTEXT)


@trades.rule(
    "TAP-007",
    "error",
    reads=[FLAGS],
    source="RTS 1, Table 4; RTS 2, Table 3",
    check="Each flag of a trade must be in the law's list for equities (Eqts) or for bonds (Bds).",
    remedy="Use a flag from the law's list. The tape does not accept derivatives.",
)
def unknown_flag(flags: tuple[Flag, ...]) -> Verdict:
    known = {"Eqts": ("equities", EQUITY_FLAGS), "Bds": ("bonds", BOND_FLAGS)}
    breaches = []
    for number, (tag, code) in enumerate(flags, 1):
        kind, listed = known.get(tag, ("this tape", ()))
        if code not in listed:
            hint = f" Did you mean {meant}?" if (meant := near_miss(code, listed)) else ""
            breaches.append(Breach(f"{code} is not a flag for {kind}.{hint}", code, f"[{number}]"))
    return breaches


trades.apply(common.padded, TRANSACTION_ID)


def _is_loaded_equity(isin: str, context: Context) -> bool:
    """Tells whether the reference data knows the instrument as a share or as similar to one."""
    instrument = context.reference.instruments.get(isin)
    return instrument is not None and instrument.type not in ("BOND", "OTHR")


_IS_EQUITY = ISIN.map(_is_loaded_equity, CONTEXT)


@trades.rule(
    "TAP-002",
    "fixed",
    reads=[_IS_EQUITY, FLAGS, *map(TRADE.has, ("/TxId", "/Pric", "/Qty", "/NtnlAmt"))],
    at="",
    source=sources.tape_regulation("Annex II, Tables 6 and 7"),
    check="A trade must have an id, and either a price or NoPric. It must also have a size, "
    "unless one of its flags, which are four-letter codes, defers the publication of "
    "the size.",
    remedy="Add the element that the finding names. The size is Qty for shares and "
    "exchange-traded funds, and NtnlAmt for bonds.",
)
def trade_incomplete(
    is_equity: bool,
    flags: tuple[Flag, ...] | None,
    has_id: bool,
    has_price: bool,
    has_quantity: bool,
    has_notional: bool,
) -> Verdict:
    is_deferred = any(flag.code in DEFERS_SIZE for flag in flags or ())
    is_sized = has_quantity if is_equity else has_quantity or has_notional or is_deferred
    needed = (
        ("TxId", "TxId", has_id),
        ("Pric", "Pric", has_price),
        ("Qty", "Qty" if is_equity else "Qty or NtnlAmt", is_sized),
    )
    return [
        Breach(f"The trade lacks {name}.", below=f"/{tag}")
        for tag, name, is_given in needed
        if not is_given
    ]


@trades.rule(
    "TAP-020",
    "warning",
    reads=[ISIN, CONTEXT, QUANTITY.unit, TRADE.has("/NtnlAmt")],
    at="/NtnlAmt",
    source=sources.tape_regulation("Annex II, Table 6, field 7"),
    check="If the hub's reference data lists the instrument as a bond, a trade must give its "
    "size as a notional amount.",
    remedy="Add NtnlAmt.",
)
def bond_without_notional(
    isin: str, context: Context, quantity: str | None, has_notional: bool | None
) -> Verdict:
    instrument = context.reference.instruments.get(isin)
    if instrument and instrument.type == "BOND" and quantity and not has_notional:
        return Breach("The trade is in a bond, but has Qty and no NtnlAmt.")
    return None


def _precedes_trade(published: int, text: str, executed: int | None) -> bool:
    """Tells whether a trade's publication time is earlier than its execution time.

    It does not count if the publication time, sent as `text`, is earlier only because it has fewer
    decimals. So `09:00:00Z` does not precede `09:00:00.5Z`, but `09:00:00.4Z` does.
    """
    if executed is None or published >= executed:
        return False
    # The first 19 characters are the date and the whole seconds.
    fraction = text[20:] if text[19:20] == "." else ""
    digits = len(fraction) - len(fraction.lstrip("0123456789"))
    return bool(executed - published >= 10 ** max(0, 9 - digits))


def is_impossible_price(price: str, notation: str | None) -> bool:
    """Tells whether a price in money or per cent is 0 or less. A yield or a spread may be."""
    return notation in ("MONE", "PERC") and Decimal(price) <= 0


def is_impossible_count(transactions: str) -> bool:
    """Tells whether a trade's `NbOfTxs` is anything but a whole number from 1 up."""
    count = Decimal(transactions)
    return count < 1 or count != count.to_integral_value()


def _impossibilities(
    _: str,
    is_quantity_zero: bool | None,
    is_notional_zero: bool | None,
    is_early: bool | None,
    flags: tuple[Flag, ...] | None,
    has_impossible_price: bool | None,
    has_impossible_count: bool | None,
) -> tuple[Breach, ...] | None:
    """Returns what cannot be true of a trade, or None if there is nothing.

    The unused first argument is the venue. Every trade has one, so this runs for every trade.
    """
    breaches = []
    if is_quantity_zero or is_notional_zero:
        breaches.append(Breach("The size is 0.", below="/Qty" if is_quantity_zero else "/NtnlAmt"))
    if has_impossible_price:
        breaches.append(Breach("The price is 0 or less.", below=PRICE.path))
    if has_impossible_count:
        message = "NbOfTxs is not a whole number from 1 up, so the trade is published without it."
        breaches.append(Breach(message, below=TRANSACTIONS.path))
    if is_early:
        breaches.append(
            Breach(
                "The publication time is earlier than the time of the trade.",
                below=PUBLICATION.text.path,
            )
        )
    codes = {flag.code for flag in flags or ()}
    for exclusive in _EXCLUSIVE_FLAGS:
        if len(conflicting := [code for code in exclusive if code in codes]) > 1:
            breaches.append(
                Breach(f"{' and '.join(conflicting)} exclude each other.", below=FLAGS.path)
            )
    return tuple(breaches) or None


# This is a field so that the tape can read it too, and publish such a trade as suspicious.
IMPOSSIBILITIES = TRADE_VENUE.map(
    _impossibilities,
    QUANTITY.size.map(Decimal.is_zero),
    NOTIONAL.text.map(lambda amount: Decimal(amount).is_zero()),
    PUBLICATION.instant.map(_precedes_trade, PUBLICATION.text, EXECUTION.instant),
    FLAGS,
    PRICE.number.map(is_impossible_price, notation_in(PRICE.unit)),
    TRANSACTIONS.map(is_impossible_count),
)


@trades.rule(
    "TAP-017",
    "notice",
    reads=[IMPOSSIBILITIES],
    at="",
    source=sources.tape_regulation("Article 10(5) and (7)"),
    check="A trade must not have impossible values. Examples are a size of 0, a money price of 0 "
    "or less, a NbOfTxs below 1, a publication before the trade, and flags that exclude each "
    "other.",
    remedy="The tape has published the trade and marked it as suspicious. If the trade is wrong, "
    "cancel it with CANC, then send the right details with AMND.",
)
def impossible_trade(breaches: tuple[Breach, ...]) -> Verdict:
    return list(breaches)


# These rules need the tape's history, so the tape's engine checks them.
UNKNOWN_TRADE = declare(
    "TAP-009",
    "notice",
    sources.TRADES,
    source="RTS 1, Article 12(2)",
    check="A cancellation must name a trade that the tape has published. An amendment (AMND) "
    "must come after the cancellation (CANC) of its trade.",
    remedy="Check the TxId or the RptId. First send CANC with the old details, then AMND with the "
    "new details.",
)
REPEATED_TRADE = declare(
    "TAP-010",
    "notice",
    sources.TRADES,
    source=sources.HUB,
    check="The hub warns you when you repeat a trade report exactly. The tape publishes the "
    "report only once.",
    remedy="You need to do nothing. The tape already has this report.",
)
SUSPICIOUS_PRICE = declare(
    "TAP-011",
    "notice",
    sources.TRADES,
    source=sources.tape_regulation("Article 10(5) and (7)"),
    check="A trade's price must be near the instrument's recent prices and its EBBO.",
    remedy="The tape has published the trade and marked it as suspicious. If the trade is wrong, "
    "cancel it with CANC, then send the right details with AMND.",
)
SUSPICIOUS_SIZE = declare(
    "TAP-012",
    "notice",
    sources.TRADES,
    source=sources.tape_regulation("Article 10(5) and (7)"),
    check="A trade's size must not be far above the sizes of the instrument's recent trades.",
    remedy="The tape has published the trade and marked it as suspicious. If the trade is wrong, "
    "cancel it with CANC, then send the right details with AMND.",
)
UNKNOWN_STATUS = declare(
    "TAP-013",
    "notice",
    sources.STATUSES,
    source=sources.HUB,
    check="The hub warns you if you cancel a report of trading statuses, such as halts or "
    "outages, that the tape has already forgotten. It remembers only a venue's last 32 "
    "statuses for each instrument, and its last 32 for its systems.",
    remedy="Check the RptId, or send the status that should apply now.",
)
WITHOUT_EFFECT = declare(
    "TAP-015",
    "notice",
    sources.QUOTES,
    source=sources.HUB,
    check="The hub warns you when a quote cannot count towards the EBBO. A quote counts only "
    "if it is for an equity, and has a price above 0. It must be from continuous "
    "trading or an auction. It does not count if a later quote or a halt has already "
    "ended it.",
    remedy="The finding gives the reason. Suppose that you gave a quote the time 11:00 by "
    "mistake, instead of 10:00. The tape then ignores your next quotes with times "
    "before 11:00. In that case, cancel the report that contains the wrong quote.",
)
SUSPICIOUS_QUOTE = declare(
    "TAP-016",
    "notice",
    sources.QUOTES,
    source=sources.tape_regulation("Article 10(5) and (7)"),
    check="A quote's price must be near the instrument's other quotes or its recent trades.",
    remedy="The tape uses the quote, and marks it as suspicious. If the quote is wrong, send a "
    "new quote.",
)
REUSED_ID = declare(
    "TAP-018",
    "notice",
    sources.TRADES,
    source="RTS 1, Annex I, Table 3, field 13",
    check="A trade must not have the id of another trade at the same venue on the same day.",
    remedy="If you intended a correction, send CANC for the trade report that is wrong.",
)
SEVERAL_PERIODS = declare(
    "TAP-019",
    "notice",
    sources.TAPE,
    source=sources.HUB,
    check="The hub warns you when a cancellation names a RptId that you used in several "
    "reporting periods. The tape cancels only one of those reports. Its first choice is "
    "the report of the header's period. Its second choice is the latest report of an "
    "overlapping period, and its third is the latest report of all.",
    remedy="To cancel the report of another period, send the Cxl again with that period in the "
    "header.",
)
