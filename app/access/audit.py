"""Writes, reads and verifies the audit trail, which is the permanent log of who did what.

The trail is a hash chain. Each entry is a JSON text, stored with the SHA-256 of the previous hash
followed by that text. A changed or removed entry therefore breaks the chain. The head is a single
row with the last entry's number and hash. It reveals entries that were cut from the end. Writers
lock it, so that they append one at a time.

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

# The actor of an action that was taken by a command, without a key.
COMMAND_LINE = "command-line"
_FIRST_HASH = bytes(32)
_UUID_OR_DIGEST = re.compile("[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{64}")
# Appends any number of entries in one statement. It locks the head, computes each hash from the one
# before, inserts the entries and moves the head. The entries arrive one on each line.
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
    """Returns an entry's JSON text, without persons' ids and without details that are None."""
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
    """Returns the text to store for one detail, withholding what may be a person's id."""
    text = value if isinstance(value, str) else orjson.dumps(value).decode().strip('"')
    # `mifir verify` checks signatures with this key, so it must stay whole even if a part of it
    # looks like a person's id.
    if name == "public_key":
        return text
    # A client or a member may be named by a passport number, which has no form that we can
    # recognise. So a client is always withheld, and a member whenever it could be a person.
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
    """Returns the text with persons' ids withheld.

    Part of a UUID, a digest or an LEI can look like a person's id by chance, so these stay whole.
    """
    return text if _UUID_OR_DIGEST.fullmatch(text) else _typed_text_without_persons(text)


# This is cached because every submission writes an entry, and the same few words come in each.
@lru_cache(maxsize=1024)
def _typed_text_without_persons(text: str) -> str:
    return text if is_lei(text) else without_person_ids(text)


def record(
    connection: sa.Connection, actor: str, action: str, subject: str | None, **details: Any
) -> None:
    """Appends one entry, in the caller's transaction. Other writers wait until that commits."""
    record_all(connection, [entry_for(actor, action, subject, **details)])


def record_all(connection: sa.Connection, entries: list[str]) -> None:
    """Appends entries that `entry_for` made, in the caller's transaction."""
    require_head(run(connection, *append_statement(entries)).fetchall())


def append_statement(entries: list[str]) -> Statement:
    """Returns the SQL statement that appends the entries. Give its result to `require_head`.

    Make it the transaction's last write, because it blocks every other writer until the commit.
    """
    return Statement(_APPEND, {"entries": "\n".join(entries)})


def require_head(appended: Sequence[object]) -> None:
    """Raises an error unless the result of `append_statement` shows that the head was updated."""
    if len(appended) != 1:
        raise RuntimeError("The audit trail has lost its head row.")


class Verification(NamedTuple):
    """The result of `verify`: the number of entries, the last hash in hexadecimal, and problems."""

    entries: int
    head: str
    problems: list[str]


def verify(connection: sa.Connection, anchor: str | None = None) -> Verification:
    """Recomputes the whole hash chain, and reports entries that are missing or changed.

    Someone who can write to the database could rewrite the whole chain. To detect that, give as
    `anchor` a head hash that was noted earlier and kept elsewhere. It must still be in the chain.
    """
    connection.execution_options(isolation_level="REPEATABLE READ")
    head = connection.execute(sa.select(audit_head)).one_or_none()
    problems = []
    count, last_number, previous_hash = 0, 0, _FIRST_HASH
    is_anchor_found = anchor in (None, _FIRST_HASH.hex())
    in_order = sa.select(audit_entries).order_by(audit_entries.c.number)
    for number, entry, stored_hash in connection.execute(
        in_order.execution_options(yield_per=5000)
    ):
        if number != last_number + 1:
            problems.append(f"Entries {last_number + 1} to {number - 1} are missing.")
        elif hashlib.sha256(previous_hash + entry.encode()).digest() != stored_hash:
            problems.append(f"Entry {number} does not match its hash.")
        is_anchor_found = is_anchor_found or stored_hash.hex() == anchor
        count, last_number, previous_hash = count + 1, number, stored_hash
    if head is None or (head.number, head.hash) != (last_number, previous_hash):
        problems.append(f"The trail ends at entry {last_number}, which is not its recorded head.")
    if not is_anchor_found:
        problems.append("The head noted earlier is not in the trail.")
    return Verification(count, previous_hash.hex(), problems)


class AuditRecord(NamedTuple):
    """An entry of the trail, as it is read back."""

    number: int
    at: datetime
    subject: str
    details: dict[str, str]


def parse_entry(number: int, text: str) -> AuditRecord | None:
    """Parses an entry's JSON text. Returns None if it is damaged, which `verify` reports."""
    try:
        entry = orjson.loads(text)
        at = datetime.fromisoformat(entry["at"])
        return AuditRecord(number, at, entry["subject"], dict(entry["details"]))
    except (ValueError, LookupError, TypeError):
        return None


def entries_of(connection: sa.Connection, *actions: str) -> Iterator[AuditRecord]:
    """Yields the entries that have one of these actions, oldest first. It skips damaged entries."""
    # The entries are matched as text, because one damaged entry would make a cast to JSON fail.
    conditions = (
        audit_entries.c.entry.contains(f'"action":"{name}","subject"') for name in actions
    )
    query = sa.select(audit_entries).where(sa.or_(*conditions)).order_by(audit_entries.c.number)
    for row in connection.execute(query.execution_options(yield_per=5000)):
        if entry := parse_entry(row.number, row.entry):
            yield entry


class Purges(NamedTuple):
    """When the trail says that submissions were last purged, and how many were purged in all."""

    latest: datetime | None
    submissions: int


def purges(connection: sa.Connection) -> Purges:
    """Adds up the trail's purges, leaving out those that removed no submission."""
    latest, submissions = None, 0
    for entry in entries_of(connection, "retention.purged"):
        removed = entry.details.get("submissions", "")
        if removed.isdecimal() and int(removed):
            latest, submissions = entry.at, submissions + int(removed)
    return Purges(latest, submissions)
