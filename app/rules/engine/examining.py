"""Examines one batch alone: does all of its check that does not depend on earlier batches.

That is most of the work: making the columns, validating them with the models, running the rules
that remember nothing, and taking each record's digest. `batches` does the rest, in the message's
order.

A batch may be examined in a child process (see `lookahead`). Sending all its columns back would be
slow. So the child also encodes the batch for the sink, and sends only the encoded form, the faults,
and the columns that `batches` reads.
"""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from app.iso20022.batch.builder import Judged, Records
from app.iso20022.batch.columns import JSON, LINE, ORDINAL, REPORT, Batch, Column, Field, Indices
from app.iso20022.items import Fault, Run, Unit
from app.rules.engine.context import Context, Heading
from app.rules.engine.declaration import CONTEXT, HEADING, RuleSet
from app.rules.engine.gathering import GroupPlace
from app.rules.findings import Findings

TECHNICAL_ID = Field("/TechRcrdId")
# Turns a batch into what a sink stores. Both the function and its result must be picklable.
Encoder = Callable[[Batch], Any]


def record_digests(forms: list[bytes]) -> list[int]:
    """Returns, for each record's JSON form, the first 8 bytes of its SHA-256 as a number.

    A report's digest is the sum of these, so it does not depend on the order of its records.

    >>> hashlib.sha256(b"{}").hexdigest()[:16]
    '44136fa355b3678a'
    >>> [hex(number) for number in record_digests([b"{}"])]
    ['0x44136fa355b3678a']
    """
    whole = b"".join([hashlib.sha256(form).digest() for form in forms])
    # A SHA-256 is four numbers of 8 bytes, so every fourth number is the start of one.
    numbers: list[int] = np.frombuffer(whole, ">u8")[::4].tolist()
    return numbers


def group_indices(places: list[GroupPlace], rows: Indices) -> Indices:
    """Returns the index of each row's group.

    >>> places = [GroupPlace(1, 3, 0, 1), GroupPlace(4, 3, 3, 2)]
    >>> group_indices(places, np.array([0, 2, 3, 5])).tolist()
    [0, 0, 1, 1]
    """
    return np.searchsorted([place.first_row for place in places], rows, "right") - 1


class Examined(NamedTuple):
    """The result of examining a batch."""

    records: Records
    validated: Judged
    # The faults that `RuleSet.early_faults` found, by index in `validated.batch`.
    rule_faults: dict[int, list[Fault]]
    # The digest of each valid record, in a message whose reports have digests.
    digests: list[int]


class Summary(NamedTuple):
    """What a child sends back about a batch, from which the parent makes an `Examined`."""

    rows: Indices
    model_faults: dict[int, list[Fault]]
    parsed_forms: dict[int, str]
    rule_faults: dict[int, list[Fault]]
    digests: list[int]
    # These are in the order of `Examiner._fields_read_later`.
    columns: list[Column | None]
    # This is None if the batch has an error, because not all of its records will then be stored.
    encoded: Any


class SummarisedBatch(Batch):
    """A batch of which only some columns are at hand. A sink must store what `encoded` returns.

    `whole` makes the batch again with all its columns, which is slow.
    """

    def __init__(
        self,
        size: int,
        columns: dict[Field, Column | None],
        whole: Callable[[], Batch],
        encoded: Any = None,
    ) -> None:
        super().__init__(size, {})
        self._derived, self._whole, self._encoded = columns, whole, encoded

    def encoded(self, encode: Encoder) -> Any:
        """Returns the child's encoding of the records, or else encodes them here."""
        return encode(self._whole()) if self._encoded is None else self._encoded

    def load(self, path: str) -> Column | None:
        raise LookupError(f"The column {path} was not sent by the process that examined the batch.")

    def take(self, rows: Indices) -> Batch:
        columns = {field: column and column.take(rows) for field, column in self._derived.items()}
        taken = SummarisedBatch(len(rows), columns, lambda: self._whole().take(rows))
        taken.sent = {path: column.take(rows) for path, column in self.sent.items()}
        return taken


class Examiner(NamedTuple):
    """Examines the batches of one message."""

    rules: RuleSet
    context: Context
    heading: Heading

    def examine(self, parts: list[Run | Unit], places: list[GroupPlace]) -> Examined:
        records = Records(self.rules.record, parts)
        validated = self._validate(records, places)
        digests = record_digests(validated.batch.cells(JSON)) if self.rules.whole_reports else []
        return Examined(records, validated, self.rules.early_faults(validated.batch), digests)

    def summarise(
        self, parts: list[Run | Unit], places: list[GroupPlace], encode: Encoder
    ) -> Summary:
        """Runs in a child: examines and encodes a batch."""
        records, (batch, rows, model_faults), rule_faults, digests = self.examine(parts, places)
        severity_of = Findings(self.context.rules).severity_of
        has_error = model_faults or any(
            severity_of(fault) == "error" for faults in rule_faults.values() for fault in faults
        )
        return Summary(
            rows=rows,
            model_faults=model_faults,
            parsed_forms=records.parsed_forms,
            rule_faults=rule_faults,
            digests=digests,
            columns=[batch.column(field) for field in self._fields_read_later()],
            encoded=None if has_error else encode(batch),
        )

    def from_summary(
        self, parts: list[Run | Unit], places: list[GroupPlace], summary: Summary
    ) -> Examined:
        """Returns the same as `examine`, but with a `SummarisedBatch` and without the work."""
        records = Records(self.rules.record, parts)
        records.parsed_forms = summary.parsed_forms
        batch = SummarisedBatch(
            len(summary.rows),
            dict(zip(self._fields_read_later(), summary.columns, strict=True)),
            lambda: self._validate(records, places).batch,
            summary.encoded,
        )
        validated = Judged(batch, summary.rows, summary.model_faults)
        self._add_context_columns(validated, records, places)
        return Examined(records, validated, summary.rule_faults, summary.digests)

    def _fields_read_later(self) -> list[Field]:
        """Returns the fields that `batches` reads, except those of `_add_context_columns`."""
        fields = [TECHNICAL_ID, *self.rules.fields_read_late()]
        if self.heading.page:
            fields.append(JSON)
        added = (ORDINAL, LINE, REPORT, CONTEXT, HEADING)
        return [field for field in dict.fromkeys(fields) if field not in added]

    def _validate(self, records: Records, places: list[GroupPlace]) -> Judged:
        validated = records.judge()
        self._add_context_columns(validated, records, places)
        return validated

    def _add_context_columns(
        self, validated: Judged, records: Records, places: list[GroupPlace]
    ) -> None:
        """Gives each record its ordinal, line and report number, and the context and header."""
        batch, rows, _ = validated
        groups = group_indices(places, rows)
        shifts = np.array([place.first_ordinal - place.first_row for place in places])
        batch.sent[ORDINAL.path] = Column((rows + shifts[groups]).tolist(), np.arange(batch.size))
        batch.sent[LINE.path] = Column(records.lines(), rows)
        batch.sent[REPORT.path] = Column([place.report_number for place in places], groups)
        batch.share(CONTEXT, self.context)
        batch.share(HEADING, self.heading)
