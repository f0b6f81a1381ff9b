"""The audit trail. Each entry's hash covers the one before, so no change or gap goes unseen.

The trail is never purged, so `entry_for` takes persons' ids out of every entry.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from app.access.tables import audit_entries, audit_head
from app.database.engine import run
from app.database.pipelining import Statement
from app.iso20022.write.compose import now_text
from app.reference.persons import (
    WITHHELD,
    could_be_person_id,
    is_lei,
    may_name_person,
    without_person_ids,
)

COMMAND_LINE = "command-line"
_FIRST_HASH = bytes(32)
_UUID_OR_DIGEST = re.compile("[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{64}")
_APPEND = """
    WITH RECURSIVE sent AS MATERIALIZED (SELECT string_to_array(%(entries)s, E'\\n') AS entries),
    head AS (SELECT number, hash FROM audit_head FOR UPDATE),
    chain AS (
        SELECT 0 AS place, number, NULL::text AS entry, hash FROM head
        UNION ALL
        SELECT place + 1, number + 1, entries[place + 1],
               sha256(hash || convert_to(entries[place + 1], 'UTF8'))
        FROM chain, sent WHERE place < cardinality(entries)),
    appended AS (INSERT INTO audit_entries SELECT number, entry, hash FROM chain WHERE place > 0)
    UPDATE audit_head
    SET (number, hash) = (SELECT number, hash FROM chain ORDER BY place DESC LIMIT 1)
    RETURNING number
"""


def entry_for(actor: str, action: str, subject: str | None, **details: Any) -> str:
    entry = {
        "at": now_text(),
        "actor": actor,
        "action": action,
        "subject": subject and _without_persons(subject),
        "details": {
            name: _detail(name, value) for name, value in details.items() if value is not None
        },
    }
    return orjson.dumps(entry).decode()


def _detail(name: str, value: object) -> str:
    text = value if isinstance(value, str) else orjson.dumps(value).decode().strip('"')
    # `mifir verify` checks signatures with this key, so a chance likeness must not change it.
    if name == "public_key":
        return text
    # These two name a party, whose id may be a passport's number with no form to know it by.
    if name == "client":
        return "withheld"
    if name == "member" and could_be_person_id(text):
        return WITHHELD
    cleaned = _without_persons(text)
    is_typed_id = name in ("order_id", "report_id", "transaction_id")
    if is_typed_id and not _UUID_OR_DIGEST.fullmatch(text) and may_name_person(cleaned):
        return WITHHELD
    return cleaned


def _without_persons(text: str) -> str:
    """Part of a digest or of an LEI can look like a person's id by chance, so these stay whole."""
    return text if _UUID_OR_DIGEST.fullmatch(text) else _typed_text_without_persons(text)


# Every submission writes an entry, and the same few words come again and again.
@lru_cache(maxsize=1024)
def _typed_text_without_persons(text: str) -> str:
    return text if is_lei(text) else without_person_ids(text)


def record(
    connection: sa.Connection, actor: str, action: str, subject: str | None, **details: Any
) -> None:
    record_all(connection, [entry_for(actor, action, subject, **details)])


def record_all(connection: sa.Connection, entries: list[str]) -> None:
    require_head(run(connection, *appending(entries)).fetchall())


def appending(entries: list[str]) -> Statement:
    """Make this a transaction's last write: it holds every other writer until the commit."""
    return Statement(_APPEND, {"entries": "\n".join(entries)})


def require_head(appended: Sequence[object]) -> None:
    if len(appended) != 1:
        raise RuntimeError("The audit trail has lost its head row.")


class Verification(NamedTuple):
    entries: int
    head: str
    problems: list[str]


def verify(connection: sa.Connection, anchor: str | None = None) -> Verification:
    """`anchor` is a head noted earlier, which shows whether the whole chain was rewritten."""
    connection.execution_options(isolation_level="REPEATABLE READ")
    head = connection.execute(sa.select(audit_head)).one_or_none()
    problems = []
    count, last, previous = 0, 0, _FIRST_HASH
    anchored = anchor in (None, _FIRST_HASH.hex())
    in_order = sa.select(audit_entries).order_by(audit_entries.c.number)
    for number, entry, stored in connection.execute(in_order.execution_options(yield_per=5000)):
        if number != last + 1:
            problems.append(f"Entries {last + 1} to {number - 1} are missing.")
        elif hashlib.sha256(previous + entry.encode()).digest() != stored:
            problems.append(f"Entry {number} does not match its hash.")
        anchored = anchored or stored.hex() == anchor
        count, last, previous = count + 1, number, stored
    if head is None or (head.number, head.hash) != (last, previous):
        problems.append(f"The trail ends at entry {last}, which is not its recorded head.")
    if not anchored:
        problems.append("The head noted earlier is not in the trail.")
    return Verification(count, previous.hex(), problems)


class AuditRecord(NamedTuple):
    number: int
    at: datetime
    subject: str
    details: dict[str, str]


def parsed(number: int, text: str) -> AuditRecord | None:
    """None for an entry that is damaged, which `verify` reports."""
    try:
        entry = orjson.loads(text)
        at = datetime.fromisoformat(entry["at"])
        return AuditRecord(number, at, entry["subject"], dict(entry["details"]))
    except (ValueError, LookupError, TypeError):
        return None


def entries_of(connection: sa.Connection, *actions: str) -> Iterator[AuditRecord]:
    # Matched as text, since one damaged entry would fail a cast to JSON.
    marks = (audit_entries.c.entry.contains(f'"action":"{name}","subject"') for name in actions)
    wanted = sa.select(audit_entries).where(sa.or_(*marks)).order_by(audit_entries.c.number)
    for row in connection.execute(wanted.execution_options(yield_per=5000)):
        if entry := parsed(row.number, row.entry):
            yield entry


class Purges(NamedTuple):
    """What the trail says was removed on purpose."""

    latest: datetime | None
    submissions: int


def purges(connection: sa.Connection) -> Purges:
    latest, submissions = None, 0
    for entry in entries_of(connection, "retention.purged"):
        removed = entry.details.get("submissions", "")
        if removed.isdecimal() and int(removed):
            latest, submissions = entry.at, submissions + int(removed)
    return Purges(latest, submissions)
