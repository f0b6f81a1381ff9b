"""Runs one logged step as the first edition did: its inputs in order, at one reading of
the clock.
"""

from decimal import localcontext

from app.iso20022.definitions import INSTRUMENT_STATUS, QUOTES, SYSTEM_STATUS
from app.iso20022.values import EXACT
from app.settings import AlertPolicy
from app.tape.engine import inputs
from app.tape.first_engine import pre_trade
from app.tape.first_engine.book import EBBO, Book, Source, Standing, remember
from app.tape.first_engine.post_trade import PostTrade


class Step(PostTrade):
    """One step. It handles quotes and statuses itself, and inherits the handling of trades."""

    def run(self, items: list[inputs.Input]) -> None:
        with localcontext(EXACT):
            for item in items:
                self._take(item)

    def _take(self, item: inputs.Input) -> None:
        memory = self._memory
        match item:
            case inputs.Quote():
                book = memory.book(item.isin)
                book.take(
                    item, self._source, is_out=f"{item.venue}/{item.system}" in memory.outages
                )
                self._consolidate(book)
            case inputs.Trade():
                self._trade(item)
            case inputs.Report():
                self._source = self._source[0], item.report_id
            case inputs.InstrumentStatus():
                book = memory.book(item.isin)
                remember(book.statuses.setdefault(item.venue, []), self._source, item)
                self._instrument_status(book, item)
            case inputs.SystemStatus():
                remember(
                    memory.systems.setdefault(f"{item.venue}/{item.system}", []), self._source, item
                )
                self._system_status(item)
            case inputs.Withdrawal():
                self._withdraw((self._source[0], item.report_id), item.message_type)
            case inputs.Profile():
                book = memory.book(item.isin)
                book.profile = [item.most_relevant_market, item.type, item.liquid]
                self._consolidate(book)
            case inputs.Policy():
                memory.policy = AlertPolicy(**item.alerts)

    def _consolidate(self, book: Book, cause_time: int = 0) -> None:
        """Publishes each of the book's consolidated prices that differs from its last output."""
        groups: dict[str, list[Standing]] = {name: [] for name in book.published}
        for quote in book.quotes.values():
            groups.setdefault(f"{quote.kind}/{quote.currency}", []).append(quote)
        market = book.most_relevant_market
        for name in sorted(groups):
            kind, currency = name[:4], name[5:]
            consolidate = pre_trade.best_bid_and_offer if kind == EBBO else pre_trade.auction
            figures, makers = consolidate(groups[name])
            shown = [*figures.values(), market if makers else None]
            before, _, live_report = book.published.get(name, (None, None, None))
            if shown == before:
                continue
            sequence = self._memory.sequence + 1
            # auth.123 has no form for a missing side, so there the last report is cancelled.
            has_iso_form = makers and figures.get("condition") != "one_sided"
            report_id = f"{kind}/{book.isin}/{currency}/{sequence}" if has_iso_form else None
            updated, published = pre_trade.latest_times(makers)
            fields = {"isin": book.isin, "currency": currency, **figures}
            if kind == EBBO:
                fields["entry_time"], fields["calculation_time"] = updated, self._now_text
            else:
                fields["kind"], fields["indicative_time"] = kind, updated
            fields["publication_time"], fields["most_relevant_market"] = published, market
            fields["report_id"] = report_id
            fields["cancels_report_id"] = None if has_iso_form else live_report
            at = max(book.latest or 0, cause_time)
            self._publish("ebbo" if kind == EBBO else "auctions", at, fields)
            book.published[name] = [shown, sequence, report_id]

    def _instrument_status(self, book: Book, status: inputs.InstrumentStatus) -> None:
        """Publishes an instrument's status, drops the quotes that it ends, and updates
        the prices.
        """
        fields = {
            "isin": status.isin,
            "currency": status.currency,
            "status": status.status,
            "start_time": status.start_time,
            "venue": status.venue,
            "trading_system": status.system,
            "phase": status.phase,
            "is_most_relevant_market": status.venue == book.most_relevant_market,
        }
        self._publish("instrument-statuses", status.at, fields)
        book.follow(status)
        self._consolidate(book, status.at)

    def _system_status(self, status: inputs.SystemStatus) -> None:
        """Publishes a system's status. If the system then has an outage, its quotes are dropped."""
        fields = {"venue": status.venue, "trading_system": status.system, "status": status.status}
        self._publish("system-statuses", status.at, fields | {"start_time": status.start_time})
        memory, system = self._memory, f"{status.venue}/{status.system}"
        history = memory.systems[system]
        if not history or history[-1][1].status != "OTAG":
            memory.outages.discard(system)
            return
        memory.outages.add(system)
        for book in memory.books_quoted_by(status.venue):
            book.drop(status.venue, status.system)
            self._consolidate(book, status.at)

    def _withdraw(self, source: Source, message_type: str) -> None:
        """Applies a `Cxl` to the records of one report and message type."""
        if message_type == QUOTES.identifier:
            for book in self._memory.books_holding(source):
                book.withdraw_quotes(source)
                self._consolidate(book)
        elif message_type == INSTRUMENT_STATUS.identifier:
            for book in self._memory.books_holding(source):
                self._revert_instrument(book, source)
        elif message_type == SYSTEM_STATUS.identifier:
            self._revert_systems(source)
        else:
            self._cancel_trades(source)

    def _revert_instrument(self, book: Book, source: Source) -> None:
        """Removes a report's statuses from the book, and publishes those that then apply."""
        for venue, history in sorted(book.statuses.items()):
            gone = {(s.system, s.currency): s for origin, s in history if origin == source}
            in_force = {scope: book.status_of(venue, *scope) for scope in gone}
            history[:] = [entry for entry in history if entry[0] != source]
            for scope, withdrawn in gone.items():
                restored = book.status_of(venue, *scope)
                if restored is not in_force[scope]:
                    active = withdrawn._replace(
                        status="ACTV", phase=None, start_time=self._now_text
                    )
                    self._instrument_status(book, restored or active)

    def _revert_systems(self, source: Source) -> None:
        """Removes a report's system statuses, and publishes those that then apply."""
        for _, history in sorted(self._memory.systems.items()):
            last = history[-1] if history else None
            history[:] = [entry for entry in history if entry[0] != source]
            if last and last[0] == source:
                active = last[1]._replace(status="ACTV", start_time=self._now_text)
                self._system_status(history[-1][1] if history else active)
