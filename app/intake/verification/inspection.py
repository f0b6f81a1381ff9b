"""What every check of `mifir verify` works with: a scope, a snapshot, and somewhere to report."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Protocol

import sqlalchemy as sa
import zstandard

from app.access.audit import Purges
from app.database.engine import run
from app.intake.originals import read_original
from app.intake.submission import Submission
from app.iso20022.items import Limits, Unreadable
from app.rules.findings import Findings

Row = sa.Row[*tuple[Any, ...]]

# Fragments of SQL, in which the table of submissions is `s`.
ACCEPTED = "s.status IN ('ACPT', 'WARN', 'PART')"
IN_PERIOD = "coalesce(s.received_at::date BETWEEN :first_day AND :last_day, true)"
_NAMED_BY_ERRORS = r"""
    SELECT DISTINCT substring(path FROM '/' || %(tag)s || '\[(\d{1,18})\]')::bigint FROM findings
    WHERE key_id = %(key_id)s AND submission = %(number)s AND severity = 'error'
"""
# fmt: off
_COLUMN_NAMES = (
    "number", "id", "key_id", "received_at", "sha256", "size", "page_set_name", "status",
    "request_signature", "message_type", "entity", "owner", "records", "accepted", "rejected",
    "page_set", "ledger_position", "decided_at", "table_options", "replace",
)
# fmt: on
SUBMISSION_COLUMNS = ", ".join(f"s.{name}" for name in _COLUMN_NAMES)


def of_entity(column: str) -> str:
    return f"(CAST(:entity AS text) IS NULL OR {column} = :entity)"


def submission_of(row: Row) -> Submission:
    """From a row that selects `SUBMISSION_COLUMNS`. Its findings are left unread."""
    return Submission(**{name: getattr(row, name) for name in _COLUMN_NAMES}, findings=Findings({}))


def named(submission: Submission) -> str:
    return f"Submission {submission.id}"


@dataclass(frozen=True)
class Scope:
    """The days are those of receipt, in UTC, and include both ends."""

    entity: str | None = None
    first_day: date = date.min
    last_day: date = date.max


class Observer(Protocol):
    def begin(self, stage: str) -> None: ...

    def advance(self, count: int) -> None: ...

    def differs(self, subject: str, difference: str) -> None: ...

    def remark(self, subject: str, remark: str) -> None:
        """Something that cannot be proved, though nothing was altered."""


class DamagedOriginal(Exception):
    pass


@dataclass
class Inspection:
    connection: sa.Connection
    scope: Scope
    observer: Observer
    limits: Limits
    purges: Purges

    def rows(self, sql: str, **parameters: object) -> Iterator[Row]:
        """Streamed. The query may name the scope's fields, and `:last_purge`."""
        given = vars(self.scope) | {"last_purge": self.purges.latest} | parameters
        with self.connection.execute(sa.text(sql).execution_options(yield_per=500), given) as rows:
            yield from rows

    def expect_none(self, sql: str, difference: str, **parameters: object) -> None:
        """Each row that the query finds is a difference, and its one column the subject."""
        for (subject,) in self.rows(sql, **parameters):
            self.observer.differs(subject, difference)

    def compare(self, subject: str, stored: object, source: str, **expected: object) -> None:
        """Names each attribute of `stored` that is not as `source` has it."""
        for name, value in expected.items():
            if (found := getattr(stored, name)) != value:
                self.observer.differs(subject, f"{name} is {found}, but {source} gives {value}.")

    def purged_since(self, moment: datetime | None) -> bool:
        return bool(moment and self.purges.latest and moment <= self.purges.latest)

    def original(self, submission: Submission) -> Iterator[bytes]:
        try:
            yield from read_original(lambda: nullcontext(self.connection), submission)
        except (RuntimeError, zstandard.ZstdError):
            raise DamagedOriginal from None

    @contextmanager
    def reading(self, subject: str) -> Iterator[None]:
        """One original that cannot be read does not stop the check of the others."""
        try:
            yield
        except DamagedOriginal:
            self.observer.differs(subject, "its records cannot be proved without its original.")
        except Unreadable as error:
            self.observer.differs(subject, f"its original cannot be read: {error}")

    def named_by_errors(self, submission: Submission, tag: str) -> set[int]:
        """Which repetitions of `tag` the sender was told were rejected."""
        if submission.status != "PART":
            return set()
        own = {"key_id": submission.key_id, "number": submission.number, "tag": tag}
        return {number for (number,) in run(self.connection, _NAMED_BY_ERRORS, own) if number}
