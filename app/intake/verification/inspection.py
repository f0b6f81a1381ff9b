"""Gives each check of `mifir verify` its scope, its view of the database, and a place to report."""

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
    "page_set", "ledger_position", "decided_at", "table_options", "replace", "reading_edition",
)
# fmt: on
SUBMISSION_COLUMNS = ", ".join(f"s.{name}" for name in _COLUMN_NAMES)


def of_entity(column: str) -> str:
    """Returns an SQL condition that `column` is the scope's entity. With no entity, it is true."""
    return f"(CAST(:entity AS text) IS NULL OR {column} = :entity)"


def submission_of(row: Row) -> Submission:
    """Builds a submission, without its findings, from a row that selects `SUBMISSION_COLUMNS`."""
    return Submission(**{name: getattr(row, name) for name in _COLUMN_NAMES}, findings=Findings({}))


def submission_label(submission: Submission) -> str:
    """Returns the words by which a report of differences refers to the submission."""
    return f"Submission {submission.id}"


@dataclass(frozen=True)
class Scope:
    """Which submissions to verify. The days are those of receipt, in UTC, and include both ends."""

    entity: str | None = None
    first_day: date = date.min
    last_day: date = date.max


class Observer(Protocol):
    """Is told how far the verification has come, and what it finds."""

    def begin(self, stage: str) -> None: ...

    def advance(self, count: int) -> None: ...

    def differs(self, subject: str, difference: str) -> None: ...

    def remark(self, subject: str, remark: str) -> None:
        """Notes something that cannot be proved, although there is no sign that it was altered."""


class DamagedOriginal(Exception):
    """A stored file cannot be decompressed, or does not match the digest taken on receipt."""


@dataclass
class Inspection:
    """One run of the verification. `purges` says what was deleted on purpose, as too old."""

    connection: sa.Connection
    scope: Scope
    observer: Observer
    limits: Limits
    purges: Purges

    def rows(self, sql: str, **parameters: object) -> Iterator[Row]:
        """Streams a query's rows. The query may also use the scope's fields, and `:last_purge`."""
        given = vars(self.scope) | {"last_purge": self.purges.latest} | parameters
        with self.connection.execute(sa.text(sql).execution_options(yield_per=500), given) as rows:
            yield from rows

    def expect_none(self, sql: str, difference: str, **parameters: object) -> None:
        """Reports `difference` for each row that the query finds. Its one column is the subject."""
        for (subject,) in self.rows(sql, **parameters):
            self.observer.differs(subject, difference)

    def compare(self, subject: str, stored: object, source: str, **expected: object) -> None:
        """Reports each attribute of `stored` that differs from its `expected` value.

        `source` says in words where the expected values come from, such as "the original".
        """
        for name, value in expected.items():
            if (actual := getattr(stored, name)) != value:
                self.observer.differs(subject, f"{name} is {actual}, but {source} gives {value}.")

    def purged_since(self, moment: datetime | None) -> bool:
        """Tells whether a purge has removed submissions at or after this moment."""
        return bool(moment and self.purges.latest and moment <= self.purges.latest)

    def original(self, submission: Submission) -> Iterator[bytes]:
        """Yields the submission's bytes as they were sent, or raises `DamagedOriginal`."""
        try:
            yield from read_original(lambda: nullcontext(self.connection), submission)
        except (RuntimeError, zstandard.ZstdError):
            raise DamagedOriginal from None

    @contextmanager
    def reading(self, subject: str) -> Iterator[None]:
        """Reports an original that the block cannot read, so that the others are still checked."""
        try:
            yield
        except DamagedOriginal:
            self.observer.differs(subject, "its records cannot be proved without its original.")
        except Unreadable as error:
            self.observer.differs(subject, f"its original cannot be read: {error}")

    def named_by_errors(self, submission: Submission, tag: str) -> set[int]:
        """Returns the numbers of the `tag` elements that the sender was told were rejected.

        For example, an error whose path holds `/Tag[3]` gives 3. Only a partly accepted submission
        has any.
        """
        if submission.status != "PART":
            return set()
        parameters = {"key_id": submission.key_id, "number": submission.number, "tag": tag}
        return {
            number for (number,) in run(self.connection, _NAMED_BY_ERRORS, parameters) if number
        }
