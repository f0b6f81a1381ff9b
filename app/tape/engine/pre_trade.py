"""Takes quotes into their books, and withdraws them."""

from decimal import Decimal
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


def lacks_side(memory: Memory, quote: Quote) -> bool:
    """For a quote that names no side: whether it needs one, by its venue's status."""
    if quote.price is None or not number(quote.size or "0"):
        return False
    place = place_of(quote.venue, quote.system, quote.phase, quote.side, quote.currency)
    statuses = memory.book(quote.isin).statuses.get(quote.venue, ())
    return quotes.kind_of(quote.system, quotes.phase_at(place, quote.at, statuses)) == EBBO


class PreTrade:
    def __init__(self, publisher: Publisher) -> None:
        self._publisher, self._memory = publisher, publisher.memory
        # The change in hand: its book, venue and time, and the series that it may have moved.
        self._book: Book | None = None
        self._venue, self._at = "", 0
        self._series: Series | None = None
        self._is_wide = False

    def take(self, quote: Quote) -> None:
        isin, venue, system, phase, side, priced, sized, currency, at, _, _, is_usable = quote
        book = self._book
        # Neighbouring records of one venue, instrument and time are one change.
        if not (book and isin == book.isin and at == self._at and venue == self._venue):
            if self._series or self._is_wide:
                self.finish()
            book = self._book = self._memory.book(isin)
            self._venue, self._at = venue, at
        size = number(sized) if priced and sized and is_usable else NOTHING
        price = number(priced) if priced and size else None
        slot = book.slots.get((venue, system, phase, side, currency))  # type: ignore[call-overload]
        if price is None or not slot or not self._only_moves(book, slot, at, price):
            if venue not in self._memory.markets.off_venue:
                self._take_in_full(book, slot, quote, price, size)
                self._is_wide = True
            return
        best = book.best.get(slot.series)
        is_behind = best and (
            price < best[0] > slot.price if slot.is_bid else price > best[1] < slot.price
        )
        if not is_behind:
            self._is_wide |= self._series not in (None, slot.series)
            self._series = slot.series
        self._replace(book, slot, quote, price, size)
        if at > book.latest:
            book.latest = at

    def finish(self) -> None:
        """Publishes the change in hand."""
        if self._book and self._is_wide:
            consolidate_all(self._publisher, self._book)
        elif self._book and self._series:
            consolidate(self._publisher, self._book, self._series)
        self._book, self._series, self._is_wide = None, None, False

    def withdraw(self, withdrawal: Withdrawal) -> None:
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
            book.judge_all(memory.markets, memory.systems)
            for trail in book.trails.values():
                trail[:] = [level for level in trail if level.at <= book.latest]
            book.strays.clear()
            consolidate_all(self._publisher, book)

    def _only_moves(self, book: Book, slot: Slot, at: int, price: Decimal) -> bool:
        """A later quote, near a continuous one that counts, ends no other and raises no alert."""
        old = slot.price
        return (
            slot.counts
            and slot.phase == "COTR"
            and (slot.place.phase is not None or slot.place.system == "CLOB")
            and slot.at <= at
            and at // DAY == slot.at // DAY
            and not (slot.is_suspicious or book.strays)
            and book.published_under == book.judged_under
            and old is not None
            and abs(price - old) * 100 <= abs(old) * self._memory.band(book)
        )

    def _replace(
        self, book: Book, slot: Slot, quote: Quote, price: Decimal | None, size: Decimal
    ) -> None:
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

    def _take_in_full(
        self, book: Book, slot: Slot | None, quote: Quote, price: Decimal | None, size: Decimal
    ) -> None:
        memory, source, venue = self._memory, self._publisher.source, intern(quote.venue)
        if price is not None:
            book.first_quotes[venue] = min(quote.at, book.first_quotes.get(venue, quote.at))
        if slot and quote.at < slot.at:
            is_second = slot.earlier_source is None or quote.at >= slot.earlier_at
            if is_second and source != slot.source:
                slot.earlier_at, slot.earlier_source = quote.at, source
                slot.blocked = Slot(slot.place, NEVER, 0, source)
                self._replace(book, slot.blocked, quote, price, size)
            book.count(memory.markets)
            self._has_no_effect(quote, "a later quote stands")
            return
        alert = None if price is None else self._alert(book, quote, price)
        today = book.latest // DAY
        if quote.at // DAY > today:
            # One day's are kept, in case the quote that ended it was misdated.
            book.slots = {p: s for p, s in book.slots.items() if s is slot or s.at // DAY == today}
        if slot is None:
            place = place_of(venue, quote.system, quote.phase, quote.side, quote.currency)
            slot = book.slots[place] = Slot(place, NEVER, 0, source)
        self._replace(book, slot, quote, price, size)
        slot.is_suspicious = bool(alert)
        if quote.at // DAY > today:
            book.judge_all(memory.markets, memory.systems)
        else:
            book.judge(venue, quote.system, memory.systems)
            book.count(memory.markets)
        if alert:
            self._publisher.note(rule.SUSPICIOUS_QUOTE, alert, "/Pric", quote.price)
        if quote.at // DAY < today:
            self._has_no_effect(quote, "the instrument's quotes have moved on to a later day")
        elif price is not None and not slot.counts and slot.why_not != quotes.STOPPED:
            self._has_no_effect(quote, slot.why_not or "a closing auction has begun")

    def _has_no_effect(self, quote: Quote, reason: str) -> None:
        message = f"The quote is kept, but does not count: {reason}."
        self._publisher.note(rule.WITHOUT_EFFECT, message, "/UpdDtTm", quote.update_time)

    def _alert(self, book: Book, quote: Quote, price: Decimal) -> str | None:
        """Before the quote is in the book. It passes if it is near the quotes or the trades."""
        band, currency = alerts.Band(self._memory.band(book)), quote.currency or ""
        trades = book.benchmarks.get(f"price MONE {currency}", ())
        opinions = [
            _by_quotes(book, quote, price, band),
            alerts.by_trades(trades, quote.at, price, band),
        ]
        stray = book.strays.pop(currency, None)
        if any(opinion and opinion.is_near for opinion in opinions) or not any(opinions):
            return None
        count = stray.quotes if stray and band.holds(price, stray.price, stray.price) else 0
        if count >= _LASTING_QUOTES and not _is_alone(book, quote, price, band):
            return None
        book.strays[currency] = Stray(count + 1, price)
        return alerts.price_alert(band, *opinions)


def _is_alone(book: Book, quote: Quote, price: Decimal, band: alerts.Band) -> bool:
    """Other venues are quoting, and none of them near this price."""
    others = [
        slot.price or NOTHING
        for slot in book.slots.values()
        if slot.counts and slot.place.currency == quote.currency and slot.place.venue != quote.venue
    ]
    return bool(others) and not any(band.holds(price, other, other) for other in others)


def _by_quotes(
    book: Book, quote: Quote, price: Decimal, band: alerts.Band
) -> alerts.Opinion | None:
    trusted = [
        slot
        for series, slots in book.counting.items()
        if series.currency == quote.currency
        for slot in slots
        if not slot.is_suspicious
    ]
    if not trusted or book.latest // DAY != quote.at // DAY:
        return None
    prices = [slot.price or NOTHING for slot in trusted]
    low, high = min(prices), max(prices)
    if band.holds(price, low, high):
        return alerts.Opinion(book.latest, True, "")
    # Against the other side alone, a wide spread is no fault.
    is_passive = price < low if quote.side == "BUYI" else price > high
    if quote.side and is_passive and all(s.place.side not in (None, quote.side) for s in trusted):
        return None
    words = f"the market's quotes, {plain(min(max(price, low), high))}"
    return alerts.Opinion(book.latest, False, words)
