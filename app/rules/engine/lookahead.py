"""Has child processes examine a large message's batches before the checker reaches them.

`Lookahead` stands between the reader and the checker. It gathers the records into the same batches
as the checker will, and gives each batch to a child. Meanwhile it holds the items back by a few
batches. When the checker comes to a batch, the result is usually ready.

The verdict does not depend on the number of processes, because the checker sees the same items in
the same order, and makes its own batches of them. A child's result is used only for a batch of
exactly the same records. Any other batch is examined in this process.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from app.iso20022.batch.builder import Tabulated
from app.iso20022.definitions import Definition
from app.iso20022.items import Begin, Close, Item, Open, Run, Unit, Unreadable
from app.process_pool import ProcessPool
from app.rules.engine.context import Context, Report
from app.rules.engine.declaration import RULE_SETS
from app.rules.engine.examining import Encoder, Examined, Examiner, Summary
from app.rules.engine.gathering import Gathered, Gatherer, GroupPlace, weight_of

# A batch limits its records, but not the items between them, such as faults. When those take about
# this many bytes, nothing is held back any longer.
_MOST_OTHER_BYTES, _ITEM_BYTES = 16_000_000, 300


class Lookahead:
    """Works ahead in one message. It does nothing until `start` has been called."""

    def __init__(self, pool: ProcessPool, context: Context) -> None:
        self._pool, self._context = pool, context
        self._work: tuple[Examiner, Encoder] | None = None
        self._jobs: deque[tuple[list[GroupPlace], Callable[[], Summary]]] = deque()
        # The items that are held back. A new list begins with each item that completes a batch.
        self._held: deque[list[Item]] = deque()
        self._other_bytes = 0

    def start(self, examiner: Examiner, encode: Encoder) -> None:
        """Says how to examine and encode the batches, which is known once the header is checked."""
        self._work = examiner, encode

    def items(self, items: Iterable[Item]) -> Iterable[Item]:
        """Returns the same items. An error in reading them is raised at the same point."""
        return self._delayed(items) if self._pool.size else items

    def examine(self, examiner: Examiner, gathered: Gathered) -> Examined:
        """Returns a child's result for the batch, or else examines the batch here."""
        places, jobs = gathered.places, self._jobs
        while jobs and jobs[0][0][0].first_ordinal <= places[0].first_ordinal:
            job_places, result = jobs.popleft()
            if job_places == places:
                return examiner.from_summary(gathered.parts, places, result())
        return examiner.examine(gathered.parts, places)

    def _delayed(self, items: Iterable[Item]) -> Iterator[Item]:
        follower: _Follower | None = None
        unreadable: Unreadable | None = None
        try:
            for item in items:
                if isinstance(item, Begin) and item.definition in RULE_SETS:
                    follower = _Follower(item.definition)
                    rules = RULE_SETS[item.definition]
                    self._pool.share(rules, item.definition.record, self._context)
                for gathered in follower.add(item) if follower else ():
                    yield from self._submit(gathered)
                yield from self._hold(item)
        except Unreadable as error:
            unreadable = error
        if follower:
            yield from self._submit(follower.gatherer.take())
        yield from self._release(keep=0)
        if unreadable:
            raise unreadable

    def _submit(self, gathered: Gathered) -> Iterator[Item]:
        """Gives the batch to a child if that pays, and yields the items that need wait no more."""
        if not (self._work and _is_worth_sending(gathered)):
            yield from self._release(keep=0)
            return
        (examiner, encode), places = self._work, gathered.places
        result = self._pool.submit(examiner.summarise, gathered.parts, places, encode)
        self._jobs.append((places, result))
        self._held.append([])
        self._other_bytes = 0
        yield from self._release(keep=self._pool.size)

    def _hold(self, item: Item) -> Iterator[Item]:
        """Holds the item back if a batch before it is with a child, and otherwise yields it."""
        if not self._held:
            yield item
            return
        self._held[-1].append(item)
        self._other_bytes += weight_of(item) if isinstance(item, Unit) else _ITEM_BYTES
        if self._other_bytes > _MOST_OTHER_BYTES:
            yield from self._release(keep=0)

    def _release(self, keep: int) -> Iterator[Item]:
        while len(self._held) > keep:
            yield from self._held.popleft()


def _is_worth_sending(gathered: Gathered) -> bool:
    """Tells whether a child should examine the batch.

    The first batch stays here, so that a small message needs no fork. A table's batches stay too:
    they are columns already, and sending those would cost about as much as it saves.
    """
    if not gathered.records or gathered.groups[0].first_ordinal == 1:
        return False
    first = gathered.parts[0]
    return not (isinstance(first, Run) and isinstance(first.cutting, Tabulated))


class _Follower:
    """Numbers a message's reports and records as `Checker` does, and gathers the same batches."""

    def __init__(self, definition: Definition) -> None:
        self.gatherer = Gatherer(RULE_SETS[definition].batch_records)
        self._definition = definition
        self._report: Report | None = None
        self._reports = self._records = 0

    def add(self, item: Item) -> Iterator[Gathered]:
        """Takes the next item, and yields each batch that it completes."""
        definition, report = self._definition, self._report
        if isinstance(item, Run) or (isinstance(item, Unit) and item.element is definition.record):
            yield from self.gatherer.add(item, report, self._records + 1)
            self._records += item.count if isinstance(item, Run) else 1
        elif isinstance(item, Unit) and report and item.element.tag == "Cxl":
            self._records += 1
        elif isinstance(item, Open) and item.element is definition.report:
            self._reports += 1
            self._report = Report(self._reports, item.path, item.line, self._records + 1)
        elif isinstance(item, Close) and report and item.element is definition.report:
            self._report = None
            yield from self.gatherer.end_report(report)
