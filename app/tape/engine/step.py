"""Runs one step of the tape, by passing each input to the part of the engine that handles it.

A step is a list of inputs that are taken in order, at one reading of the clock. They come from one
submission, or are changes of settings. Each step is one row of the tape's log.
"""

from collections.abc import Sequence
from decimal import localcontext

from app.iso20022.definitions import QUOTES, SYSTEM_STATUS, TRADES
from app.iso20022.values import EXACT
from app.settings import AlertPolicy
from app.tape.engine import inputs
from app.tape.engine.book import Markets
from app.tape.engine.consolidation import consolidate_all
from app.tape.engine.memory import Memory
from app.tape.engine.post_trade import PostTrade
from app.tape.engine.pre_trade import PreTrade
from app.tape.engine.publisher import Publisher
from app.tape.engine.regulatory import Regulatory


class Step:
    """One step. After `run`, it holds the results.

    `outputs` are to be published, and `notices` are warnings for the sender. `repeats` has the
    indexes of the inputs that the tape already had.
    """

    def __init__(
        self, memory: Memory, entity: str | None, submission: int | None, received: int, now: int
    ) -> None:
        """Prepares a step. A change of settings has no entity or submission.

        `received` is when the hub received the inputs, and `now` is the tape's clock, in
        nanoseconds.
        """
        self.memory, self.submission, self.received = memory, submission, received
        publisher = self._publisher = Publisher(memory, entity or "", now)
        self.outputs, self.notices, self.repeats = (
            publisher.outputs,
            publisher.notices,
            publisher.repeats,
        )
        self.pre_trade, self.regulatory = PreTrade(publisher), Regulatory(publisher)
        self.post_trade = PostTrade(publisher, received)

    def run(self, items: Sequence[inputs.Input]) -> None:
        """Applies the inputs in order.

        A venue can announce a status, such as a halt, before it begins. Any such status whose start
        time the tape's clock has reached takes effect first.
        """
        if trades := [item for item in items if type(item) is inputs.Trade]:
            self.post_trade.prepare(trades)
        with localcontext(EXACT):
            self.regulatory.start_announced()
            publisher, take_quote = self._publisher, self.pre_trade.take
            for index, item in enumerate(items):
                publisher.index = index
                if type(item) is inputs.Quote:
                    take_quote(item)
                elif isinstance(item, inputs.Report):
                    publisher.source = inputs.Source(publisher.entity, *item)
                else:
                    # Neighbouring quotes are published together, as one change. Publish that now,
                    # so that the outputs keep the order of the inputs.
                    self.pre_trade.finish()
                    self._take(item)
            self.pre_trade.finish()

    def _take(self, item: inputs.Input) -> None:
        """Applies an input that is neither a quote nor a report marker."""
        memory = self.memory
        match item:
            case inputs.Trade():
                self.post_trade.take(item)
            case inputs.InstrumentStatus() | inputs.SystemStatus():
                self.regulatory.take(item)
            case inputs.Withdrawal(message_type=QUOTES.identifier):
                self.pre_trade.withdraw(item)
            case inputs.Withdrawal(message_type=TRADES.identifier):
                # A `Withdrawal` is the sender's cancellation of a report. For trades it only starts
                # the work, which the `Cancelling` inputs then do in portions.
                self.post_trade.withdraw(item, self.submission or 0)
            case inputs.Withdrawal():
                # The report held statuses, either of trading systems or of instruments.
                of_systems = item.message_type == SYSTEM_STATUS.identifier
                self.regulatory.withdraw(item, of_systems=of_systems)
            case inputs.Cancelling():
                self.post_trade.continue_cancelling(item.through, self.submission or 0)
            case inputs.Profile():
                book = memory.book(item.isin)
                # A profile is what the operator or auth.040 says of an instrument. `named_market`
                # is the most relevant market that it names, if it names one.
                book.named_market, book.type = item.most_relevant_market, item.type
                # Clearing `published_under` marks the published prices as possibly out of date.
                book.liquid, book.published_under = item.liquid, None
                # This updates the book: it chooses again which quotes count towards the prices.
                book.count(memory.markets)
                # If the profile `waits`, nothing is published until the instrument's next input.
                if not item.waits:
                    consolidate_all(self._publisher, book)
            case inputs.Venues():
                memory.markets = Markets(item, memory.markets.version + 1)
            case inputs.Policy():
                memory.policy = AlertPolicy(**item.alerts)
            case inputs.Edition():
                # An edition is a version of the tape's rules. The log records where each begins, so
                # that a replay uses the rules that applied at the time.
                memory.edition = item.number
