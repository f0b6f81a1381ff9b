"""Holds a submission while the hub works on it, and loads and saves its rows.

A submission starts with the status RCVD (received). It ends as ACPT (accepted), WARN (accepted with
warnings), PART (partly accepted), RJCT (rejected) or CRPT (a corrupt archive). One page of a larger
message has the status ACTC while it waits for the other pages. Each save also signs a new receipt,
which states the status at that time.
"""

import json
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime
from functools import cache
from typing import Any, Self, TypeVar, cast

import orjson
import sqlalchemy as sa
import zstandard
from psycopg.types.json import Jsonb
from pydantic import TypeAdapter

from app.access import audit
from app.access.receipts import Statement
from app.database import pipelining
from app.database.citus.consistency import await_entity, await_sender, commit_everywhere_or_nowhere
from app.database.engine import copy_rows, run, scalar
from app.hub import Hub
from app.intake import tables
from app.iso20022.write.compose import utc_text
from app.rules.findings import Finding, Findings, Status
from app.tabular.options import NO_OPTIONS, TableOptions, digest_of

# Postgres notification channels. The first wakes workers, and the second wakes waiting requests.
WORK_CHANNEL, DECIDED_CHANNEL = "mifir_work", "mifir_decided"
# Raise this number when a file that was accepted would be read differently, and keep the earlier
# reading for `Submission.options_as_checked`.
READING_EDITION = 2
_Summary = TypeVar("_Summary")
_ObjectHook = Callable[[dict[str, Any]], object]


@cache
def _reader_of(summary: type) -> TypeAdapter[Any]:
    return TypeAdapter(summary)


@dataclass(frozen=True)
class _Parked:
    """A summary as it is stored. It can be large, so it is opened only by whoever needs it."""

    zstd: bytes

    def opened(self, on_object: _ObjectHook | None) -> object:
        """Returns the summary as parsed JSON, passing each object through `on_object` if given."""
        if on_object is None:
            return orjson.loads(zstandard.decompress(self.zstd))
        return json.loads(zstandard.decompress(self.zstd).decode(), object_hook=on_object)


@dataclass
class Submission:
    """One file that was sent, and what is known of it. `tables.submissions` explains the fields."""

    number: int
    id: uuid.UUID
    key_id: str
    received_at: datetime
    sha256: str
    size: int
    findings: Findings
    file_name: str | None = None
    idempotency_key: str | None = None
    page_set_name: str | None = None
    request_signature: dict[str, str] | None = None
    table_options: dict[str, str] | None = None
    status: Status = "RCVD"
    message_type: str | None = None
    entity: str | None = None
    owner: str | None = None
    possible_owners: list[str] | None = None
    records: int = 0
    accepted: int = 0
    rejected: int = 0
    catalogue_version: str | None = None
    reference_version: int | None = None
    page_set: uuid.UUID | None = None
    ledger_position: int | None = None
    decided_at: datetime | None = None
    # What `Store.summary` returned, or `_Parked` if it was loaded from the database. It is None
    # before the check, and again once the submission is decided.
    staged: object = None
    # How many of `findings.kept` are already in the database.
    saved_findings: int = field(default=0, repr=False)
    replace: bool = False
    reading_edition: int | None = None

    @property
    def options(self) -> TableOptions:
        """Returns the options with which the file is read, if it is a table."""
        return TableOptions.of(self.table_options) if self.table_options else NO_OPTIONS

    @property
    def options_as_checked(self) -> TableOptions:
        """Returns the options that read the file again exactly as it was read for its check."""
        return self.options if self.reading_edition else self.options.as_released()

    @property
    def month(self) -> date:
        """Returns the first day of the month of receipt, in UTC."""
        return self.received_at.astimezone(UTC).date().replace(day=1)

    def staged_as(self, summary: type[_Summary], on_object: _ObjectHook | None = None) -> _Summary:
        """Returns the store's summary as its dataclass, parsing it first if it was loaded.

        `on_object` converts each JSON object as it is read, so that they are not all held at once.
        """
        if isinstance(self.staged, _Parked):
            opened = self.staged.opened(on_object)
            self.staged = _reader_of(cast(type, summary)).validate_python(opened)
        return cast(_Summary, self.staged)

    def decide(self, accepted: int) -> None:
        """Sets the final status, given how many records were accepted. It saves nothing."""
        self.accepted, self.rejected = accepted, self.records - accepted
        self.status = self.findings.status(accepted)
        self.decided_at, self.staged, self.possible_owners = self._now(), None, None

    def hold(self) -> None:
        """Gives a good page the status ACTC, with which it waits for the rest of its set."""
        self.status, self.decided_at = "ACTC", self._now()

    def _now(self) -> datetime:
        """Returns the present time, but never a time before the receipt.

        The time of receipt comes from the database, whose clock may be ahead of this machine's.
        """
        return max(datetime.now(UTC), self.received_at)

    def statement(self) -> Statement:
        """Returns the facts that the hub signs in the receipt."""
        return Statement(
            submission=str(self.id),
            sha256=self.sha256,
            sender=self.key_id,
            entity=self.entity,
            message_type=self.message_type,
            received_at=utc_text(self.received_at),
            decided_at=utc_text(self.decided_at) if self.decided_at else None,
            status=self.status,
            records=self.records,
            accepted=self.accepted,
            rejected=self.rejected,
            replace=self.replace,
        )

    @classmethod
    def load(cls, hub: Hub, connection: sa.Connection, number: int) -> Self:
        """Reads a submission and its findings, without the further errors, which may be many."""
        parameters = {"number": number}
        row = run(
            connection, "SELECT * FROM submissions WHERE number = %(number)s", parameters
        ).fetchone()
        assert row
        await_sender(connection, row.key_id)
        if row.owner:
            await_entity(connection, row.owner)
        rows = (
            run(connection, _FINDINGS, parameters | {"key_id": row.key_id})
            if row.rule_counts
            else ()
        )
        kept = [Finding(*finding) for finding in rows]
        findings = Findings(hub.rules, kept, Counter(row.rule_counts), row.errors)
        findings.accepted_namesakes = row.accepted_namesakes or {}
        return cls(
            **{name: getattr(row, name) for name in _PLAIN_COLUMNS},
            request_signature=row.request_signature,
            findings=findings,
            staged=_Parked(row.parked) if row.parked else None,
            saved_findings=len(findings.kept),
        )

    def save(self, hub: Hub, connection: sa.Connection) -> None:
        """Inserts or updates the submission's row and its findings. It does not commit."""
        row = self.row(hub)
        row |= {name: Jsonb(value) for name, value in row.items() if isinstance(value, dict)}
        run(connection, _SAVE, row)
        self.save_findings(connection)
        commit_everywhere_or_nowhere(connection)

    def row(self, hub: Hub) -> dict[str, Any]:
        """Returns the values for its row of `submissions`, with a newly signed receipt."""
        return {name: getattr(self, name) for name in _PLAIN_COLUMNS} | {
            "request_signature": self.request_signature,
            "errors": self.findings.errors,
            "rule_counts": self.findings.counts,
            "accepted_namesakes": self.findings.accepted_namesakes or None,
            "parked": self._parked(),
            "receipt": hub.signer.sign(self.statement()),
        }

    def _parked(self) -> bytes | None:
        """Returns the store's summary as it is stored."""
        if isinstance(self.staged, _Parked):
            return self.staged.zstd
        return None if self.staged is None else zstandard.compress(orjson.dumps(self.staged))

    def save_findings(self, connection: sa.Connection) -> None:
        """Writes the findings that are not in the database yet.

        If findings were added to those kept in memory, all of them are written again, because their
        numbers give their order. Further errors are appended, and then forgotten.
        """
        row_key, current = {"key_id": self.key_id, "number": self.number}, self.findings

        def copy(findings: Iterable[Finding], first: int) -> None:
            numbered = enumerate(findings, first)
            rows = (
                (self.key_id, self.number, n, *vars(finding).values()) for n, finding in numbered
            )
            copy_rows(connection, tables.findings, rows)

        if len(current.kept) != self.saved_findings:
            if self.saved_findings:
                run(connection, f"DELETE FROM findings WHERE {_OWN} AND NOT {_IS_FURTHER}", row_key)
            copy(current.kept_as("error"), 1)
            copy(current.kept_as("warning"), _FIRST_WARNING)
            self.saved_findings = len(current.kept)
        if current.further:
            copy(current.further, scalar(connection, _NEXT_FURTHER, row_key))
            current.further.clear()

    def audit_entry(self) -> str:
        """Returns the audit trail's entry that says the submission was received, or decided."""
        action = "submission.received" if self.status == "RCVD" else "submission.decided"
        facts: dict[str, object] = {
            "entity": self.entity,
            "sha256": self.sha256,
            "status": self.status,
        }
        if self.table_options:
            facts["table_options_sha256"] = digest_of(self.table_options)
        if self.replace:
            facts["replace"] = True
        return audit.entry_for(self.key_id, action, str(self.id), **facts)

    def audit(self, connection: sa.Connection) -> None:
        """Adds the submission's entry to the audit trail."""
        audit.record_all(connection, [self.audit_entry()])


def insert_statement(hub: Hub, submissions: list[Submission]) -> pipelining.Statement:
    """Returns one statement that inserts new, decided submissions, without their findings."""
    rows = [submission.row(hub) for submission in submissions]
    return pipelining.Statement(_INSERT_ALL, {"rows": orjson.dumps(rows)})


_PLAIN_COLUMNS = [
    name
    for name in (spec.name for spec in fields(Submission))
    if name in tables.submissions.c and name != "request_signature"
]
_DERIVED = ("request_signature", "errors", "rule_counts", "accepted_namesakes", "parked", "receipt")
_COLUMNS = [*_PLAIN_COLUMNS, *_DERIVED]
_SAVE = f"""
    INSERT INTO submissions ({", ".join(_COLUMNS)})
    VALUES ({", ".join(f"%({name})s" for name in _COLUMNS)})
    ON CONFLICT (number) DO UPDATE SET {", ".join(f"{n} = excluded.{n}" for n in _COLUMNS[1:])}
"""
_INSERT_ALL = f"""
    INSERT INTO submissions ({", ".join(_COLUMNS)})
    SELECT {", ".join(_COLUMNS)} FROM json_populate_recordset(NULL::submissions, %(rows)s::json)
"""
_OWN = "key_id = %(key_id)s AND submission = %(number)s"
# Findings are listed by number, and each kind has its own range: first the errors that are kept in
# memory, then the further errors (see `FurtherErrors`), and then the warnings.
_FIRST_FURTHER, _FIRST_WARNING = 2**20, 2**31 - 2**20
_IS_FURTHER = f"number BETWEEN {_FIRST_FURTHER} AND {_FIRST_WARNING - 1}"
_NEXT_FURTHER = f"""
    SELECT coalesce(max(number) + 1, {_FIRST_FURTHER}) FROM findings WHERE {_OWN} AND {_IS_FURTHER}
"""
_FINDINGS = f"""
    SELECT {", ".join(f'"{spec.name}"' for spec in fields(Finding))} FROM findings
    WHERE {_OWN} AND NOT {_IS_FURTHER} ORDER BY number
"""
