"""The state that the engine keeps between steps: the books, the settings and unfinished work."""

from collections.abc import Collection, Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple, Protocol

from app.settings import AlertPolicy
from app.tape.engine import statuses
from app.tape.engine.book import Book, Markets
from app.tape.engine.inputs import Json, Venues, Withdrawal
from app.tape.engine.statuses import Status
from app.tape.engine.trades import TradeKey, TradeReport

# The edition of the tape's rules under which new steps are taken.
EDITION = 3


class Announced(NamedTuple):
    """A status whose start time is still in the future. A system's status has no ISIN."""

    isin: str | None
    status: Status


@dataclass
class Sweep:
    """The progress of a `Cxl` of trades, which may need many steps.

    The tape publishes a cancellation for each withdrawn trade. The `Cxl` concerns reports up to the
    sequence number `last`, and those up to `done` have been handled. `cancelled` counts the
    cancellations published so far.
    """

    entity: str
    report_id: str
    periods: list[str]
    reception_time: str
    last: int
    done: int = 0
    cancelled: int = 0

    def covers(self, report: TradeReport) -> bool:
        """Tells whether the `Cxl` withdraws this trade report."""
        withdrawal = Withdrawal(self.report_id, "", self.periods)
        return report.sequence <= self.last and report.source.is_withdrawn_by(
            self.entity, withdrawal
        )


class TradeHistory(Protocol):
    """Access to the trade reports published so far, which are too many to keep in memory."""

    def prepare(self, keys: Iterable[TradeKey]) -> None:
        """Loads the reports for these keys together, because they will soon be needed."""

    def under(self, key: TradeKey) -> list[TradeReport]:
        """Returns the reports with this key, in the order of their sequence numbers.

        For a key with an entity, these are that entity's reports at any venue.
        """

    def last_cancellation(self, entity: str, transaction_id: str) -> TradeReport | None:
        """Returns the entity's latest cancellation with this id, at any venue and on any day."""

    def keys_in(self, sweep: Sweep, through: int, markets: Markets) -> list[TradeKey]:
        """Returns the keys of the sweep's remaining reports, up to the sequence number
        `through`.
        """

    def add(self, key: TradeKey, report: TradeReport) -> None: ...


class Memory:
    """The engine's state, with every book in memory.

    The sequencer uses a subclass, `StoredMemory`, which loads books when they are needed.
    """

    def __init__(self, trades: TradeHistory, state: Json) -> None:
        """Restores the memory from a result of `state()`. An empty `state` starts a new tape."""
        self.trades = trades
        self.books: dict[str, Book] = {}
        self.edition: int = state.get("edition", 1)
        self.sequence: int = state.get("sequence", 0)
        self.policy = AlertPolicy(**state.get("alerts", {}))
        *listed, version = state.get("markets", [[], [], [], 0])
        self.markets = Markets(Venues(*listed), version)
        self.systems = statuses.restored(state.get("systems", ()))
        # These are sorted by start time.
        self.announced = [Announced(i, Status.restored(s)) for i, s in state.get("announced", ())]
        # The key is the number of the submission that holds the `Cxl`.
        self.sweeps: dict[int, Sweep] = {n: Sweep(*row) for n, row in state.get("sweeps", ())}

    def state(self) -> Json:
        """Returns everything except the books and trades as JSON. This is a stored format."""
        return {
            "edition": self.edition,
            "sequence": self.sequence,
            "alerts": self.policy.model_dump(),
            "markets": [*self.markets.listed, self.markets.version],
            "systems": statuses.stored(self.systems),
            "announced": [[isin, status.stored()] for isin, status in self.announced],
            "sweeps": [[number, astuple(sweep)] for number, sweep in self.sweeps.items()],
        }

    def book(self, isin: str) -> Book:
        """Returns the instrument's book, which the caller may change, and creates it if needed.

        Its quotes are evaluated first if it was just restored, or if the list of markets has
        changed.
        """
        book = self.books.get(isin) or self._open(isin)
        if book.evaluated_under != self.markets.version:
            if self.edition >= 3:
                book.forget_impossible_prices()
            book.evaluate_all(self.markets, self.systems)
        return book

    def band(self, book: Book) -> int:
        """Returns how far a quote may be from the market without an alert, in per cent."""
        return self.policy.price_band(book.type == "BOND", book.liquid)

    def quoted_by(self, venues: Collection[str]) -> list[str]:
        """Returns the sorted ISINs of the books that hold a quote from any of these venues."""
        return sorted(isin for isin, book in self.books.items() if book.is_quoted_by(venues))

    def holding(self, entity: str, report_id: str) -> list[str]:
        """Returns the sorted ISINs of the books that hold a quote or status from this report."""
        return sorted(isin for isin, b in self.books.items() if holds(b, entity, report_id))

    def _open(self, isin: str) -> Book:
        book = self.books[isin] = Book(isin)
        return book


def holds(book: Book, entity: str, report_id: str) -> bool:
    """Tells whether the book has a quote or status from the entity's report, in any period."""
    return any(s.report_id == report_id and s.entity == entity for s in book.sources())
