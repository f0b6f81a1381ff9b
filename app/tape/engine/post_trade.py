"""Publishes trades (the law's post-trade data), and cancels those of withdrawn reports.

A repeated report is published only once. A cancellation (`CANC`) or an amendment (`AMND`) is linked
to the trade's first report. A trade with an unusual price or size is flagged as suspicious.

A `Cxl` can withdraw very many trades, so their cancellations are spread over several steps. `Sweep`
records the progress. If a new report arrives for a trade that is still to be cancelled, that trade
is cancelled first, so the delay does not change the result.
"""

from collections.abc import Iterable

from app.iso20022.values import DAY, instant_text
from app.rules.checks import tape as rule
from app.tape.engine import benchmarks, trades
from app.tape.engine.formatting import in_table_format
from app.tape.engine.inputs import Json, Trade, Withdrawal
from app.tape.engine.memory import Sweep
from app.tape.engine.publisher import Publisher
from app.tape.engine.trades import TradeKey, TradeReport, counting, trades_in, unwithdrawn

_ASSET_CLASSES = dict.fromkeys(("SHRS", "DPRS", "ETFS", "CRFT"), "equity") | {"BOND": "bond"}
# Ids are reused, so an AMND that changes the venue or day is linked only to a recent CANC.
_LONGEST_CORRECTION = 7 * DAY


def _as_understood(trade: Trade) -> Trade:
    """Returns the trade with its asset class corrected, and marked if a figure cannot be right.

    An impossible number of transactions is left out, so that the report counts as one trade. The
    figures are checked here again because the trade may have been staged by an earlier release.
    """
    flat, record = trade.flat, trade.record
    if flat["asset_class"] == "bond" and _looks_like_a_share(flat, record):
        trade = trade._replace(flat=flat | {"asset_class": "equity"})
    if flat["price"] and rule.is_impossible_price(flat["price"], flat["price_notation"]):
        trade = trade._replace(is_impossible=True)
    if (count := flat["number_of_transactions"]) and rule.is_impossible_count(count):
        trade = trade._replace(
            flat=trade.flat | {"number_of_transactions": None},
            record={tag: value for tag, value in record.items() if tag != "NbOfTxs"},
            is_impossible=True,
        )
    return trade


def _looks_like_a_share(flat: Json, record: Json) -> bool:
    """Tells whether a trade has a quantity, and no notation or flag that is typical of bonds."""
    return (
        flat["quantity_notation"] in ("UNIT", "MONE")
        and flat["price_notation"] in ("MONE", None)
        and not any("Bds" in flag for flag in record.get("PstTradData", ()))
    )


class PostTrade:
    """Handles the trades of one step, and collects what must be stored about them."""

    def __init__(self, publisher: Publisher, received: int) -> None:
        self._publisher, self._memory = publisher, publisher.memory
        self._received = received
        # The published reports, by the index of their input. Cancellations for a `Cxl` are left
        # out.
        self.published: dict[int, TradeReport] = {}
        # Whether a report counts in totals, by sequence number, for each report that the step
        # decided.
        self.counts: dict[int, bool] = {}
        # The sequence numbers of earlier reports that were sent again in this step.
        self.repeated: list[int] = []

    def prepare(self, sent: Iterable[Trade]) -> None:
        """Loads the earlier reports of these trades together. Call this before `take`."""
        self._reception_time = instant_text(self._received)
        self._memory.trades.prepare(map(self._key_of, sent))

    def take(self, trade: Trade) -> None:
        """Links, checks and publishes a trade report, unless it repeats an earlier one."""
        if self._memory.edition >= 3:
            trade = _as_understood(trade)
        publisher, key = self._publisher, self._key_of(trade)
        trade_id = trade.flat["transaction_id"]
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
        """Starts a sweep for a `Cxl`. `continue_cancelling` then publishes the cancellations."""
        self._memory.sweeps[submission] = Sweep(
            self._publisher.entity,
            withdrawal.report_id,
            list(withdrawal.periods),
            instant_text(self._received),
            self._memory.sequence,
        )

    def continue_cancelling(self, through: int, submission: int) -> None:
        """Cancels the sweep's trades up to the sequence number `through`, and ends it if done."""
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
        """Returns the earlier reports with this key. An off-venue key gets only off-venue ones."""
        off_venue = self._memory.markets.off_venue
        return [r for r in self._memory.trades.under(key) if key.venue or r.venue in off_venue]

    def _report_of(self, trade: Trade) -> TradeReport:
        """Builds the report to publish. It is its own trade until `_link` finds an earlier one."""
        flat, record = self._in_output_form(trade.flat, trade.record)
        loaded = _ASSET_CLASSES.get(self._memory.book(trade.isin).type or "")
        flat["asset_class"] = loaded or flat["asset_class"]
        sequence, source = self._memory.sequence + 1, self._publisher.source
        sent = (trade.flat["venue"], trade.at, trade.digest, trade.is_doubted)
        return TradeReport(sequence, sequence, source, *sent, flat, record)

    def _in_output_form(self, flat: Json, record: Json) -> tuple[Json, Json]:
        flat, record = in_table_format(flat), in_table_format(record)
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
        """Sets `report.trade` to the trade that it belongs to, and warns about a doubtful link.

        `history` has all earlier reports with this key, and `live` has those that are not
        withdrawn. Returns True if this is a first report that reuses the id of another trade.
        """
        same_trade = next(trade for trade in trades_in([*live, report]) if report in trade)
        others = [other for other in live if other not in same_trade]
        earlier = [other for other in same_trade if other is not report]
        if not earlier and report.amends:
            earlier = self._cancellation_before(report, key)
        # A trade that was withdrawn and is sent again keeps its number.
        withdrawn = [r for r in history if r not in live and r.flat["isin"] == report.flat["isin"]]
        linked = (
            earlier
            or [other for other in withdrawn if other.details == report.details]
            or withdrawn
        )
        numbers = {other.trade for other in linked}
        if report.is_first or not earlier:
            numbers -= {other.trade for other in others}
        report.trade = min(numbers, default=report.trade)

        note, trade_id = self._publisher.note, key.transaction_id
        if (report.cancels or report.amends) and not linked:
            message = "The tape has no earlier report, and so no CANC, under this id."
            note(rule.UNKNOWN_TRADE, message, "/TxId", trade_id)
        elif report.amends and not any(other.cancels for other in earlier or withdrawn):
            note(rule.UNKNOWN_TRADE, "No CANC came before this amendment.", "/TxId", trade_id)
        is_reused = report.is_first and any(other.is_first for other in others)
        if is_reused:
            message = (
                "Another trade has this id at this venue and day. Both are published and count."
            )
            note(rule.REUSED_ID, message, "/TxId", trade_id)
        return is_reused

    def _cancellation_before(self, amendment: TradeReport, key: TradeKey) -> list[TradeReport]:
        """Finds the CANC for an amendment that corrects the venue, the day or the instrument.

        Returns a list with that one report, or an empty list.
        """
        last = self._memory.trades.last_cancellation(amendment.source.entity, key.transaction_id)
        if last is None or abs(last.published - amendment.published) > _LONGEST_CORRECTION:
            return []
        is_same_place = (last.venue, last.at // DAY) == (amendment.venue, key.day)
        return [last] if is_same_place or last.flat["isin"] == amendment.flat["isin"] else []

    def _recount(self, before: list[TradeReport], after: list[TradeReport]) -> bool:
        """Records which reports count after one was added, and tells whether the new one does.

        The new report is the last of `after`. Reports that stop counting leave the benchmarks.
        """
        counted, now = counting(before) if before else [], counting(after)
        for report in counted:
            if report not in now:
                benchmarks.remove(self._memory.book(report.flat["isin"]), report)
        self.counts.update({report.sequence: report in now for report in after})
        return after[-1] in now

    def _cancel_swept(self, key: TradeKey) -> None:
        """Cancels the trades with this key that any unfinished `Cxl` has withdrawn."""
        for report in counting(unwithdrawn(self._under(key))):
            if sweep := next((s for s in self._memory.sweeps.values() if s.covers(report)), None):
                self._cancel(key, report, sweep)

    def _cancel(self, key: TradeKey, report: TradeReport, sweep: Sweep) -> None:
        """Publishes a copy of the report with the flag CANC, and stops counting the trade."""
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
        added_by_tape = {"reception_time": reception_time, "original_sequence": first}
        fields = report.flat | added_by_tape | {"sequence": report.sequence}
        report.flat = self._publisher.publish("trades", report.at, fields, report.record)
        self._memory.trades.add(key, report)
