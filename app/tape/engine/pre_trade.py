"""Puts quotes (the law's pre-trade data) into their books, and removes withdrawn ones.

Neighbouring quotes with the same venue, instrument and time form one change, such as a new bid and
a new offer. Prices are published only when the change is complete, so that nobody sees half of it.

This is the tape's busiest code, so a quote takes one of two paths. Most quotes only move the price
or size of a quote that already counts. They cannot change which quotes count, so the fast path just
overwrites the slot. Every other quote goes through `_take_in_full`, which checks for alerts and
evaluates the book again.
"""

from decimal import Decimal
from functools import lru_cache
from sys import intern

from app.iso20022.values import DAY, plain
from app.rules.checks import tape as rule
from app.tape.engine import alerts, quotes
from app.tape.engine.book import NEVER, Book, Stray
from app.tape.engine.consolidation import consolidate, consolidate_all
from app.tape.engine.formatting import in_utc, number
from app.tape.engine.inputs import Quote, Withdrawal
from app.tape.engine.memory import Memory
from app.tape.engine.publisher import Publisher
from app.tape.engine.quotes import EBBO, NOTHING, Series, Slot, place_of

# After this many stray quotes in a row that agree, the market has moved.
_LASTING_QUOTES = 5


@lru_cache(maxsize=16_384)
def _possible_price(text: str) -> Decimal | None:
    """Parses a quote's price. Returns None if it is 0 or less, so the quote clears its side."""
    return price if (price := Decimal(text)) > 0 else None


def lacks_side(memory: Memory, quote: Quote) -> bool:
    """Tells whether a quote without a side needs one, because it belongs to the EBBO."""
    if quote.price is None or not number(quote.size or "0"):
        return False
    place = place_of(quote.venue, quote.system, quote.phase, quote.side, quote.currency)
    statuses = memory.book(quote.isin).statuses.get(quote.venue, ())
    return quotes.kind_of(quote.system, quotes.phase_at(place, quote.at, statuses)) == EBBO


class PreTrade:
    """Handles the quotes of one step."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher, self._memory = publisher, publisher.memory
        self._price_of = _possible_price if self._memory.edition >= 3 else number
        # The current change: its book, venue and time, and the one series that it may have moved.
        # If it may have moved several, `_affects_all` is true.
        self._book: Book | None = None
        self._venue, self._at = "", 0
        self._series: Series | None = None
        self._affects_all = False

    def take(self, quote: Quote) -> None:
        """Puts a quote into its book. If it begins a new change, the previous one is published."""
        isin, venue, system, phase, side, price_text, size_text, currency, at, _, _, is_usable = (
            quote
        )
        book = self._book
        # Neighbouring records of one venue, instrument and time are one change.
        if not (book and isin == book.isin and at == self._at and venue == self._venue):
            if self._series or self._affects_all:
                self.finish()
            book = self._book = self._memory.book(isin)
            self._venue, self._at = venue, at
        size = number(size_text) if price_text and size_text and is_usable else NOTHING
        price = self._price_of(price_text) if price_text and size else None
        # A plain tuple equals a `Place`, and is quicker to make.
        slot = book.slots.get((venue, system, phase, side, currency))  # type: ignore[call-overload]
        if price is None or not slot or not self._is_simple_move(book, slot, at, price):
            if venue in self._memory.markets.consolidated(book.type):
                self._take_in_full(book, slot, quote, price, size)
                self._affects_all = True
            elif self._memory.edition >= 3:
                self._leave_out(book, quote)
            return
        # This is the fast path. If both the old and the new price are worse than the best price,
        # the EBBO stays the same.
        is_behind = False
        if sides := book.sides.get(slot.series):
            if slot.is_bid:
                best = sides.bids
                is_behind = price < best.price > slot.price
            else:
                best = sides.offers
                is_behind = price > best.price < slot.price
            best.is_outdated |= not is_behind
        if not is_behind:
            self._affects_all |= self._series not in (None, slot.series)
            self._series = slot.series
        self._replace(book, slot, quote, price, size)
        if at > book.latest:
            book.latest = at

    def finish(self) -> None:
        """Ends the current change, and publishes the prices that it has moved."""
        if self._book and self._affects_all:
            consolidate_all(self._publisher, self._book)
        elif self._book and self._series:
            consolidate(self._publisher, self._book, self._series)
        self._book, self._series, self._affects_all = None, None, False

    def withdraw(self, withdrawal: Withdrawal) -> None:
        """Removes the quotes of a withdrawn report, and publishes the prices that change.

        A quote that was ignored as older than a withdrawn one takes effect. A quote that the
        withdrawn one had replaced does not come back.
        """
        memory, entity = self._memory, self._publisher.entity
        for book in map(memory.book, memory.holding(entity, withdrawal.report_id)):
            for place, slot in list(book.slots.items()):
                if slot.earlier_source and slot.earlier_source.is_withdrawn_by(entity, withdrawal):
                    slot.earlier_source = slot.blocked = None
                if not slot.source.is_withdrawn_by(entity, withdrawal):
                    continue
                if slot.earlier_source:
                    cleared = Slot(place, slot.earlier_at, 0, slot.earlier_source)
                    book.slots[place] = slot.blocked or cleared
                else:
                    del book.slots[place]
            book.evaluate_all(memory.markets, memory.systems)
            for trail in book.trails.values():
                trail[:] = [level for level in trail if level.at <= book.latest]
            book.strays.clear()
            consolidate_all(self._publisher, book)

    def _is_simple_move(self, book: Book, slot: Slot, at: int, price: Decimal) -> bool:
        """Tells whether the quote may take the fast path.

        It may if it follows a continuous quote that counts, on the same day and near the same
        price. Such a quote ends no other quote and raises no alert.
        """
        old = slot.price
        if old is None or not (
            slot.counts
            and slot.phase == "COTR"
            and (slot.place.phase is not None or slot.place.system == "CLOB")
            and slot.at <= at < book.end_of_day
            and not (slot.is_suspicious or book.strays)
            and book.published_under == book.evaluated_under
        ):
            return False
        # No band is below 1 %, so a move as small as that passes without looking the band up.
        move = abs(price - old) * 100
        return move <= old or move <= abs(old) * self._memory.band(book)

    def _replace(
        self, book: Book, slot: Slot, quote: Quote, price: Decimal | None, size: Decimal
    ) -> None:
        """Overwrites the slot with the quote, and notes if the quote only repeats it."""
        source = self._publisher.source
        if quote.at == slot.at and price == slot.price and size == slot.size:
            self._publisher.repeats.add(self._publisher.index)
        if source != slot.source:
            slot.earlier_at, slot.earlier_source, slot.source = slot.at, slot.source, source
            slot.blocked = None
        book.arrivals = slot.arrival = book.arrivals + 1
        slot.at, slot.price, slot.size = quote.at, price, size
        slot.update_time = slot.publication_time = in_utc(quote.update_time)
        if quote.publication_time != quote.update_time:
            slot.publication_time = in_utc(quote.publication_time)

    def _leave_out(self, book: Book, quote: Quote) -> None:
        """Handles a quote that is not consolidated, because of its venue or its instrument.

        The book may hold quotes from a time when the venue was consolidated. They are out of date
        from here on, so they are removed, and cannot return with another change of settings.
        """
        if book.is_quoted_by((quote.venue,)):
            book.slots = {p: slot for p, slot in book.slots.items() if p.venue != quote.venue}
        # The published prices may still be those from before the change of settings.
        self._affects_all |= book.published_under != book.evaluated_under
        # A rule has already warned about the venue.
        if book.type == "BOND":
            reason = "the instrument is loaded as a bond, and the tape has no quotes for bonds"
            self._warn_of_no_effect(quote.isin, reason, "/ISIN")

    def _take_in_full(
        self, book: Book, slot: Slot | None, quote: Quote, price: Decimal | None, size: Decimal
    ) -> None:
        """Takes a quote by the slow path, and warns if it is suspicious or does not count."""
        memory, source, venue = self._memory, self._publisher.source, intern(quote.venue)
        if price is not None:
            book.first_quotes[venue] = min(quote.at, book.first_quotes.get(venue, quote.at))
        elif size:
            self._warn_of_no_effect(quote.price, "a price of 0 or less clears its side", "/Pric")
        if slot and quote.at < slot.at:
            # The quote is older than the one in the slot. Keep it aside if it is the newest from
            # another report, in case the one in the slot is withdrawn.
            is_second = slot.earlier_source is None or quote.at >= slot.earlier_at
            if is_second and source != slot.source:
                slot.earlier_at, slot.earlier_source = quote.at, source
                slot.blocked = Slot(slot.place, NEVER, 0, source)
                self._replace(book, slot.blocked, quote, price, size)
            book.count(memory.markets)
            self._warn_of_no_effect(quote.update_time, "a later quote stands")
            return
        alert = None if price is None else self._alert(book, quote, price)
        today = book.day
        if quote.at // DAY > today:
            # A new day begins. Keep the last day's quotes, in case this quote has a wrong date.
            book.slots = {p: s for p, s in book.slots.items() if s is slot or s.at // DAY == today}
        if slot is None:
            place = place_of(venue, quote.system, quote.phase, quote.side, quote.currency)
            slot = book.slots[place] = Slot(place, NEVER, 0, source)
        self._replace(book, slot, quote, price, size)
        slot.is_suspicious = bool(alert)
        if quote.at // DAY > today:
            book.evaluate_all(memory.markets, memory.systems)
        else:
            book.evaluate(venue, quote.system, memory.markets, memory.systems)
            book.count(memory.markets)
        if alert:
            self._publisher.note(rule.SUSPICIOUS_QUOTE, alert, "/Pric", quote.price)
        if quote.at // DAY < today:
            reason = "the instrument's quotes have moved on to a later day"
            self._warn_of_no_effect(quote.update_time, reason)
        elif price is not None and not slot.counts and slot.why_not != quotes.STOPPED:
            self._warn_of_no_effect(
                quote.update_time, slot.why_not or "a closing auction has begun"
            )

    def _warn_of_no_effect(self, value: str | None, reason: str, path: str = "/UpdDtTm") -> None:
        message = f"The quote is kept, but does not count: {reason}."
        self._publisher.note(rule.WITHOUT_EFFECT, message, path, value)

    def _alert(self, book: Book, quote: Quote, price: Decimal) -> str | None:
        """Returns a warning if the price is far from the market, and otherwise None.

        A price passes if it is near the other quotes or the recent trades, or if there are neither.
        This also updates `book.strays`, and must run before the quote is put into the book.
        """
        band, currency = alerts.Band(self._memory.band(book)), quote.currency or ""
        trades = book.benchmarks.get(f"price MONE {currency}", ())
        comparisons = [
            _by_quotes(book, quote, price, band),
            alerts.by_trades(trades, quote.at, price, band),
        ]
        stray = book.strays.pop(currency, None)
        if any(comparison and comparison.is_near for comparison in comparisons) or not any(
            comparisons
        ):
            return None
        count = stray.quotes if stray and band.holds(price, stray.price, stray.price) else 0
        if count >= _LASTING_QUOTES and not _is_alone(book, quote, price, band):
            return None
        book.strays[currency] = Stray(count + 1, price)
        return alerts.price_alert(band, *comparisons)


def _is_alone(book: Book, quote: Quote, price: Decimal, band: alerts.Band) -> bool:
    """Tells whether other venues are quoting, and none of them is near this price."""
    others = [
        slot.price or NOTHING
        for slot in book.slots.values()
        if slot.counts and slot.place.currency == quote.currency and slot.place.venue != quote.venue
    ]
    return bool(others) and not any(band.holds(price, other, other) for other in others)


def _by_quotes(
    book: Book, quote: Quote, price: Decimal, band: alerts.Band
) -> alerts.Comparison | None:
    """Compares the price with the day's trusted quotes. Returns None if they prove nothing."""
    trusted = [
        slot
        for series, slots in book.counting.items()
        if series.currency == quote.currency
        for slot in slots
        if not slot.is_suspicious
    ]
    if not trusted or book.day != quote.at // DAY:
        return None
    prices = [slot.price or NOTHING for slot in trusted]
    low, high = min(prices), max(prices)
    if band.holds(price, low, high):
        return alerts.Comparison(book.latest, True, "")
    # A low bid is not suspicious if there are only offers to compare it with, nor a high offer if
    # there are only bids. The spread may just be wide.
    is_passive = price < low if quote.side == "BUYI" else price > high
    if quote.side and is_passive and all(s.place.side not in (None, quote.side) for s in trusted):
        return None
    words = f"the market's quotes, {plain(min(max(price, low), high))}"
    return alerts.Comparison(book.latest, False, words)
