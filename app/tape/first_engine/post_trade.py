"""Publishes trades as the first edition did: once each, linked, and flagged if suspicious."""

from decimal import Decimal
from itertools import takewhile

from app.iso20022.values import DAY
from app.tape.engine import inputs
from app.tape.engine.inputs import Json
from app.tape.first_engine import alerts
from app.tape.first_engine.book import EBBO, Book, Source
from app.tape.first_engine.memory import TradeReport
from app.tape.first_engine.publisher import Publisher

# Such a price says nothing about the market, so it is neither a benchmark nor held to one.
_NOT_PRICE_FORMING = frozenset({"BENC", "NPFT", "PORT", "CONT", "PRIC", "TPAC", "XFPH"})


class PostTrade(Publisher):
    """The part of `Step` that handles trades."""

    def _trade(self, trade: inputs.Trade) -> None:
        """Publishes a report with a link to any earlier one on its trade, unless it is a repeat."""
        flat, entity = trade.flat, self._source[0]
        trade_id, flags = flat["transaction_id"], flat["flags"]
        history = self._memory.trades[entity, trade_id]
        # After a `Cxl`, the same report is news again.
        since_withdrawal = takewhile(lambda report: report.digest, reversed(history))
        if any(report.digest == trade.digest for report in since_withdrawal):
            return
        # An id is unique only for a venue and day, but a correction may change either.
        place = flat["venue"], trade.at // DAY
        candidates = [report for report in history if (report.venue, report.at // DAY) == place]
        corrects = "CANC" in flags or "AMND" in flags
        earlier = candidates[-1] if candidates else history[-1] if history and corrects else None
        suspicious = "CANC" not in flags and self._is_suspicious(trade)
        self._publish_trade(
            flat | {"suspicious": suspicious}, trade.record, trade.at, earlier, trade.digest
        )

    def _cancel_trades(self, source: Source) -> None:
        """Publishes each trade of a withdrawn report again, with the flag CANC."""
        for report in self._memory.live_trades_from(source):
            flat, record = self._memory.trade_contents[report.sequence]
            kept = [flag for flag in record.get("PstTradData", ()) if "AMND" not in flag.values()]
            flags = [*kept, {"Bds" if flat["asset_class"] == "bond" else "Eqts": "CANC"}]
            codes = [code for flag in flags for code in flag.values()]
            self._publish_trade(
                flat | {"flags": codes}, record | {"PstTradData": flags}, report.at, report, None
            )

    def _publish_trade(
        self, flat: Json, record: Json, at: int, earlier: TradeReport | None, digest: str | None
    ) -> None:
        memory = self._memory
        sequence, trade_id = memory.sequence + 1, flat["transaction_id"]
        own = {"sequence": sequence, "reception_time": self._received_text}
        link = {"original_sequence": earlier.trade if earlier else None}
        memory.trade_contents[sequence] = (
            self._publish("trades", at, flat | own | link, record),
            record,
        )
        entity, report_id = self._source
        first = earlier.trade if earlier else sequence
        report = TradeReport(
            sequence,
            first,
            entity,
            trade_id,
            report_id,
            flat["venue"],
            at,
            digest,
            "CANC" in flat["flags"],
        )
        memory.trades[entity, trade_id].append(report)

    def _is_suspicious(self, trade: inputs.Trade) -> bool:
        """Tells whether the price or size is unusual, and adds them to the recent ones.

        An unusual size is not added.
        """
        flat, book, policy = trade.flat, self._memory.book(trade.isin), self._memory.policy
        _, instrument_type, liquid = book.profile
        is_suspicious = False
        price, notation = flat["price"], flat["price_notation"]
        if price and notation in ("MONE", "PERC") and not _NOT_PRICE_FORMING & {*flat["flags"]}:
            history = book.recent.setdefault(f"price {notation} {flat['currency']}", [])
            band = policy.price_band(
                flat["asset_class"] == "bond" or instrument_type == "BOND", liquid
            )
            recent = alerts.recent(history, trade.at)
            is_suspicious = alerts.is_far(Decimal(price), recent, _quoted(book, trade), band)
            alerts.add(history, trade.at, price)
        if size := flat["quantity"] or flat["notional_amount"]:
            history = book.recent.setdefault(f"size {flat['quantity_notation']}", [])
            recent = alerts.recent(history, trade.at)
            if alerts.is_outsize(Decimal(size), recent, policy.size_factor(liquid)):
                return True
            alerts.add(history, trade.at, size)
        return is_suspicious


def _quoted(book: Book, trade: inputs.Trade) -> tuple[Decimal, Decimal] | None:
    """Returns the best bid and offer, if both exist and are from the trade's own day."""
    published = book.published.get(f"{EBBO}/{trade.flat['currency']}")
    if published is None or (book.latest or 0) // DAY != trade.at // DAY:
        return None
    bid, _, offer, *_ = published[0]
    return (Decimal(bid), Decimal(offer)) if bid and offer else None
