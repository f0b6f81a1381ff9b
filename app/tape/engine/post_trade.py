"""Publishes trades: once each, linked to their corrections, and flagged if suspicious."""

from collections.abc import Iterable

from app.iso20022.values import DAY, instant_text
from app.rules.checks import tape as rule
from app.tape.engine import benchmarks, trades
from app.tape.engine.formatting import respelt
from app.tape.engine.inputs import Json, Trade, Withdrawal
from app.tape.engine.memory import Sweep
from app.tape.engine.publisher import Publisher
from app.tape.engine.trades import TradeKey, TradeReport, counting, trades_in, unwithdrawn

_ASSET_CLASSES = dict.fromkeys(("SHRS", "DPRS", "ETFS", "CRFT"), "equity") | {"BOND": "bond"}
# An id comes round again, so an AMND of another venue or day follows only a recent CANC.
_LONGEST_CORRECTION = 7 * DAY


class PostTrade:
    def __init__(self, publisher: Publisher, received: int) -> None:
        self._publisher, self._memory = publisher, publisher.memory
        self._received = received
        # By the index of its input; a `Cxl`'s own reports are not among them.
        self.published: dict[int, TradeReport] = {}
        # For each report whose standing has been decided or has changed: whether it counts.
        self.counts: dict[int, bool] = {}
        # Earlier reports that an input turned out to repeat.
        self.repeated: list[int] = []

    def prepare(self, sent: Iterable[Trade]) -> None:
        self._reception_time = instant_text(self._received)
        self._memory.trades.prepare(map(self._key_of, sent))

    def take(self, trade: Trade) -> None:
        publisher, key, trade_id = (
            self._publisher,
            self._key_of(trade),
            trade.flat["transaction_id"],
        )
        if self._memory.sweeps:
            self._cancel_swept(key)
        report, history = self._report_of(trade), self._under(key)
        standing = unwithdrawn(history)
        if twin := next((each for each in standing if each.content == report.content), None):
            publisher.repeats.add(publisher.index)
            self.repeated.append(twin.sequence)
            publisher.note(
                rule.REPEATED_TRADE, "This report was published before.", "/TxId", trade_id
            )
            return
        is_suspicious = trade.is_doubted or trade.is_impossible
        if history or not report.is_first:
            is_suspicious |= self._link(report, key, history, standing)
        counts = self._recount(standing, [*standing, report]) and not trade.is_impossible
        if not report.cancels:
            book = self._memory.book(trade.isin)
            is_suspicious |= benchmarks.check_and_add(publisher, book, report, counts=counts)
        report.flat["suspicious"] = is_suspicious
        self._publish(key, report, self._reception_time)
        self.published[publisher.index] = report

    def withdraw(self, withdrawal: Withdrawal, submission: int) -> None:
        """Takes effect at once. The cancellations follow in as many steps as they need."""
        self._memory.sweeps[submission] = Sweep(
            self._publisher.entity,
            withdrawal.report_id,
            list(withdrawal.periods),
            instant_text(self._received),
            self._memory.sequence,
        )

    def go_on_cancelling(self, through: int, submission: int) -> None:
        memory, sweep = self._memory, self._memory.sweeps[submission]
        keys = memory.trades.keys_in(sweep, through, memory.markets)
        memory.trades.prepare(keys)
        for key in keys:
            self._cancel_swept(key)
        sweep.done = through
        if through >= sweep.last:
            del memory.sweeps[submission]
            if not sweep.cancelled:
                message = "No trade stands under this RptId."
                self._publisher.note(rule.UNKNOWN_TRADE, message, "/RptId", sweep.report_id)

    def _key_of(self, trade: Trade) -> TradeKey:
        flat, entity, off_venue = trade.flat, self._publisher.entity, self._memory.markets.off_venue
        return trades.key_of(flat["transaction_id"], trade.at, flat["venue"], entity, off_venue)

    def _under(self, key: TradeKey) -> list[TradeReport]:
        off_venue = self._memory.markets.off_venue
        return [r for r in self._memory.trades.under(key) if key.venue or r.venue in off_venue]

    def _report_of(self, trade: Trade) -> TradeReport:
        flat, record = self._in_output_form(trade.flat, trade.record)
        loaded = _ASSET_CLASSES.get(self._memory.book(trade.isin).type or "")
        flat["asset_class"] = loaded or flat["asset_class"]
        sequence, source = self._memory.sequence + 1, self._publisher.source
        sent = (trade.flat["venue"], trade.at, trade.digest, trade.is_doubted)
        return TradeReport(sequence, sequence, source, *sent, flat, record)

    def _in_output_form(self, flat: Json, record: Json) -> tuple[Json, Json]:
        flat, record = respelt(flat), respelt(record)
        # RTS 1, Annex I, Table 3, field 8: an internaliser is not named.
        if flat["venue"] in self._memory.markets.internalisers:
            flat["venue"], record["TradgVn"] = "SINT", {"SystmtcIntlr": "SINT"}
        return flat, record

    def _link(
        self,
        report: TradeReport,
        key: TradeKey,
        history: list[TradeReport],
        live: list[TradeReport],
    ) -> bool:
        """Gives the report its trade's number. True if its id is another trade's."""
        own = next(trade for trade in trades_in([*live, report]) if report in trade)
        others = [each for each in live if each not in own]
        earlier = [each for each in own if each is not report]
        if not earlier and report.amends:
            earlier = self._cancellation_before(report, key)
        # A trade that was withdrawn and is sent again keeps its number.
        gone = [r for r in history if r not in live and r.flat["isin"] == report.flat["isin"]]
        linked = earlier or [each for each in gone if each.details == report.details] or gone
        numbers = {each.trade for each in linked}
        if report.is_first or not earlier:
            numbers -= {each.trade for each in others}
        report.trade = min(numbers, default=report.trade)

        note, trade_id = self._publisher.note, key.transaction_id
        if (report.cancels or report.amends) and not linked:
            message = "The tape has no earlier report, and so no CANC, under this id."
            note(rule.UNKNOWN_TRADE, message, "/TxId", trade_id)
        elif report.amends and not any(each.cancels for each in earlier or gone):
            note(rule.UNKNOWN_TRADE, "No CANC came before this amendment.", "/TxId", trade_id)
        is_reused = report.is_first and any(each.is_first for each in others)
        if is_reused:
            message = (
                "Another trade has this id at this venue and day. Both are published and count."
            )
            note(rule.REUSED_ID, message, "/TxId", trade_id)
        return is_reused

    def _cancellation_before(self, amendment: TradeReport, key: TradeKey) -> list[TradeReport]:
        """For an amendment that corrects the venue, the day or the instrument."""
        last = self._memory.trades.last_cancellation(amendment.source.entity, key.transaction_id)
        if last is None or abs(last.published - amendment.published) > _LONGEST_CORRECTION:
            return []
        is_same_place = (last.venue, last.at // DAY) == (amendment.venue, key.day)
        return [last] if is_same_place or last.flat["isin"] == amendment.flat["isin"] else []

    def _recount(self, before: list[TradeReport], after: list[TradeReport]) -> bool:
        """True if the last of `after` counts."""
        counted, now = counting(before) if before else [], counting(after)
        for report in counted:
            if report not in now:
                benchmarks.remove(self._memory.book(report.flat["isin"]), report)
        self.counts.update({report.sequence: report in now for report in after})
        return after[-1] in now

    def _cancel_swept(self, key: TradeKey) -> None:
        for report in counting(unwithdrawn(self._under(key))):
            if sweep := next((s for s in self._memory.sweeps.values() if s.covers(report)), None):
                self._cancel(key, report, sweep)

    def _cancel(self, key: TradeKey, report: TradeReport, sweep: Sweep) -> None:
        flat, record = self._in_output_form(report.flat, report.record)
        kept = [flag for flag in record.get("PstTradData", ()) if "AMND" not in flag.values()]
        record["PstTradData"] = [
            *kept,
            {"Bds" if flat["asset_class"] == "bond" else "Eqts": "CANC"},
        ]
        flat["flags"] = [code for flag in record["PstTradData"] for code in flag.values()]
        sent = (report.source, report.venue, report.at, None, report.is_doubted)
        cancellation = TradeReport(self._memory.sequence + 1, report.trade, *sent, flat, record)
        benchmarks.remove(self._memory.book(flat["isin"]), report)
        self.counts[report.sequence] = self.counts[cancellation.sequence] = False
        sweep.cancelled += 1
        self._publish(key, cancellation, sweep.reception_time)

    def _publish(self, key: TradeKey, report: TradeReport, reception_time: str) -> None:
        first = None if report.trade == report.sequence else report.trade
        own = {"reception_time": reception_time, "original_sequence": first}
        fields = report.flat | own | {"sequence": report.sequence}
        report.flat = self._publisher.publish("trades", report.at, fields, report.record)
        self._memory.trades.add(key, report)
