"""Checks and converts files with no server, database or key.

`mifir validate` and `mifir convert` are built on this module, and other programs may import it.
"""

import time
from collections.abc import Callable, Iterator, Mapping

import app.domains  # noqa: F401  (importing a domain registers its messages and rules)
from app.intake.files.reading import read_file
from app.iso20022.batch.columns import Batch
from app.iso20022.items import Begin, Fault, Item, Limits, Unit, Unreadable
from app.iso20022.model.validation import validate
from app.iso20022.write.writer import AppHeader, Syntax, write_items
from app.process_pool import ProcessPool
from app.reference.data import Reference
from app.rules.catalogue import CATALOGUE, Rule
from app.rules.checks.orderbook.ledger import ledger_faults, reject
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context, Report
from app.rules.engine.declaration import RULE_SETS
from app.rules.engine.examining import Encoder
from app.rules.engine.outcome import Outcome, Sink, encode_nothing
from app.rules.findings import Findings
from app.tabular.options import NO_OPTIONS, TableOptions

# Returns a file's bytes from the start, each time that it is called.
Source = Callable[[], Iterator[bytes]]


class _Reports(Sink):
    """Collects a message's reports, and drops its records."""

    def __init__(self) -> None:
        self.reports: list[Report] = []

    def encoder(self) -> Encoder:
        return encode_nothing

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        self.reports += reports


def check_file(
    chunks: Iterator[bytes],
    reference: Reference,
    rules: Mapping[str, Rule],
    limits: Limits,
    processes: int = 0,
    options: TableOptions = NO_OPTIONS,
) -> Outcome:
    """Checks a file against every rule that needs neither a key nor the hub's stored data.

    `chunks` are the bytes of a message or a table, packed or not. `processes` is how many extra
    processes may help to check it. `options` says how to read a table.
    """
    sink, context = _Reports(), Context(reference, rules, time.time_ns())
    with ProcessPool(processes) as pool:
        items = read_file(chunks, limits, options, runs=True, pool=pool)
        outcome = Checker(context, sink, pool).run(items)
    if outcome.definition and RULE_SETS[outcome.definition].whole_reports:
        for report, fault in ledger_faults(sink.reports, None):
            outcome.rejected += 0 if report.rejected else report.records
            reject(report, fault, outcome.findings)
        # A page of a larger message is rejected whole if it has any error.
        outcome.refused |= bool(outcome.heading.page and outcome.findings.errors)
    return outcome


class Conversion:
    """Converts a message or a table to ISO 20022 XML or JSON.

    The file is read twice, so `source` must return its bytes anew at each call. The constructor
    checks it against the schema, and fills `findings`. Call `write` only if those hold no error.
    """

    def __init__(self, source: Source, limits: Limits, options: TableOptions = NO_OPTIONS) -> None:
        self._source, self._limits, self._options = source, limits, options
        self._app_header: AppHeader | None = None
        self.findings = Findings(CATALOGUE)
        try:
            for item in self._items():
                self._inspect(item)
        except Unreadable as unreadable:
            self.findings.add(unreadable.fault)

    def write(self, syntax: Syntax) -> Iterator[bytes]:
        """Yields the converted message in pieces, with its business header if it had one."""
        yield from write_items(self._definition, syntax, self._app_header, self._items())

    def _items(self) -> Iterator[Item]:
        return read_file(self._source(), self._limits, self._options)

    def _inspect(self, item: Item) -> None:
        """Collects the item's faults, and remembers the message type and the business header."""
        if isinstance(item, Begin):
            self._definition = item.definition
        elif isinstance(item, Fault):
            self.findings.add(item)
        elif isinstance(item, Unit):
            for fault in validate(item.element, item.json, item.faults)[1]:
                self.findings.add(item.place(fault))
            if not item.parent:
                self._app_header = item.element, item.json.encode()
