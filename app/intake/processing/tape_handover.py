"""A small real-time message is checked with no database, and handed to its domain's writer.

The writer keeps many in one commit. Whatever is out of the ordinary it declines, and that goes the
ordinary way, as does everything while no writer is within reach.
"""

import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import Enum
from functools import cache
from typing import Any, NamedTuple, NoReturn, Protocol, Self, cast

import orjson
import sqlalchemy as sa

from app.access import audit
from app.access.scope import Caller
from app.database.citus.consistency import require_exact_for_sender
from app.database.pipelining import Rows, Statement, array_of
from app.hub import Hub
from app.intake import originals
from app.intake.processing.idempotency import earlier_attempt
from app.intake.processing.pipeline import Pipeline
from app.intake.processing.receive import IncomingUpload, is_small
from app.intake.queue.ordering import RealTimeQueue
from app.intake.store import MessageTypes
from app.intake.submission import Submission, inserting_all
from app.iso20022.definitions import DEFINITIONS
from app.logs import log
from app.problems import Problem
from app.rules.findings import Findings

_SEARCHED_BYTES = 8192
_STANDING_KEYS = """
    SELECT json_object_agg(id, public_key) FROM keys
    WHERE revoked_at IS NULL AND id = ANY(%(keys)s::text[])
"""
_FACTS = f"SELECT coalesce(max(version), 0), ({_STANDING_KEYS}) FROM reference_loads"


class Handover(NamedTuple):
    submission: Submission
    frames: list[bytes]
    # That of the sender's key, when the request was checked against it.
    public_key: str | None

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain values pickle several times faster."""
        submission = self.submission
        facts = vars(submission) | {"id": submission.id.bytes, "received_at": None}
        facts["findings"] = _portable(submission.findings)
        return _arrived, (facts, self.frames, self.public_key)


def _portable(findings: Findings) -> Findings | None:
    """Without the rules, which the other process has."""
    return replace(findings, rules={}) if findings.counts else None


def _arrived(facts: dict[str, Any], frames: list[bytes], public_key: str | None) -> Handover:
    facts |= {"id": uuid.UUID(bytes=facts["id"]), "findings": facts["findings"] or Findings({})}
    return Handover(Submission(**facts), frames, public_key)


def verdict_of(decided: Submission) -> dict[str, Any]:
    """What the writer has changed, as the answer to a handover."""
    names = ("number", "received_at", "decided_at", "status", "accepted", "rejected", "staged")
    verdict = {name: getattr(decided, name) for name in names}
    return verdict | ({"findings": found} if (found := _portable(decided.findings)) else {})


class Unanswered(Exception):
    """The writer has gone, and may or may not have kept the submission."""


class KeyChanged(Exception):
    """While a commit was under way."""


class Writer(Protocol):
    async def hand_over(self, handover: Handover) -> Submission | None:
        """The submission once it is decided and committed; None if nothing was kept."""


class _Ordinary(Exception):
    pass


class _NoDatabase:
    """A message that needs one in order to be checked goes the ordinary way."""

    def __getattr__(self, name: str) -> NoReturn:
        raise _Ordinary


@cache
def _root_tags(identifiers: tuple[str, ...]) -> re.Pattern[bytes]:
    return re.compile(b"|".join(DEFINITIONS[each].root.tag.encode() for each in identifiers))


def is_plain(start: bytes) -> bool:
    return start.lstrip()[:1] in (b"<", b"{") and b"\0" not in start[:4]


def may_be_real_time(types: MessageTypes, content: bytes) -> bool:
    """A guess from a small upload's bytes, which spares other types a second reading."""
    tags = _root_tags(tuple([name for name, each in types.items() if each.real_time]))
    return bool(tags.search(content, 0, _SEARCHED_BYTES)) or not is_plain(content)


def check(
    hub: Hub, types: MessageTypes, caller: Caller, delivery: IncomingUpload
) -> Handover | None:
    """None unless it is small, of a real-time type, and not rejected whole."""
    upload, submission = delivery.upload, delivery.submission(hub, caller)

    def require_real_time(_: str) -> None:
        if not types[submission.message_type or ""].real_time:
            raise _Ordinary

    connection = cast(sa.Connection, _NoDatabase())
    pipeline = Pipeline(hub, types, connection, submission, after_header=require_real_time)
    try:
        if is_plain(upload.start) or is_small(hub, upload):
            pipeline.check(caller, upload.chunks())
    except _Ordinary:
        return None
    except Exception:
        log.exception("checking on the spot failed")
        return None
    if submission.staged is None or submission.findings.further:
        return None
    return Handover(submission, list(upload.frames()), caller.public_key)


def _key_ids(handovers: Iterable[Handover]) -> dict[str, str]:
    return {"keys": array_of({each.submission.key_id for each in handovers})}


class Facts(NamedTuple):
    reference_version: int
    # The public key of each sender's key that has not been revoked.
    keys: dict[str, str | None]

    @staticmethod
    def question(handovers: list[Handover]) -> Statement:
        return Statement(_FACTS, _key_ids(handovers))

    @classmethod
    def of(cls, answer: Rows) -> Self:
        return cls(*(orjson.loads(cell or b"{}") for cell in answer[0]))


def _has_its_key(handover: Handover, keys: dict[str, str | None]) -> bool:
    return keys.get(handover.submission.key_id, "") == handover.public_key


class Admission(Enum):
    ADMITTED = "admitted"
    # An earlier submission of its entity is in the queue.
    HELD_BACK = "held back"
    DECLINED = "declined"


def admit(
    hub: Hub,
    connection: sa.Connection,
    handovers: list[Handover],
    queue: RealTimeQueue,
    facts: Facts,
) -> Iterator[Admission]:
    """Gives each its number and its time of receipt."""
    # Signatures and idempotency keys, which must not come twice.
    seen: set[object] = set()
    for handover, number in zip(handovers, queue.numbers, strict=True):
        submission, marks = handover.submission, _marks(handover.submission)
        submission.number, submission.received_at = number, queue.now
        submission.findings.rules = hub.rules
        is_current = submission.reference_version == facts.reference_version
        if not (is_current and _has_its_key(handover, facts.keys) and seen.isdisjoint(marks)):
            yield Admission.DECLINED
        elif queue.holds_back(submission):
            yield Admission.HELD_BACK
        elif marks and _is_repeat(hub, connection, submission):
            yield Admission.DECLINED
        else:
            seen.update(marks)
            yield Admission.ADMITTED


def _marks(submission: Submission) -> list[object]:
    key, signed = submission.idempotency_key, submission.request_signature
    return [
        mark for mark in (key and (submission.key_id, key), signed and signed["signature"]) if mark
    ]


def _is_repeat(hub: Hub, connection: sa.Connection, submission: Submission) -> bool:
    try:
        return earlier_attempt(hub, connection, submission) is not None
    except Problem:
        return True


def insert_statements(
    hub: Hub, connection: sa.Connection, handovers: list[Handover], others: list[Submission]
) -> list[Statement]:
    """To store decided handovers, and audit them with the `others`. Then `confirm`, and commit."""
    submissions, statements = [each.submission for each in handovers], []
    for key_id in {submission.key_id for submission in submissions}:
        require_exact_for_sender(connection, key_id)
    for submission in submissions:
        submission.save_findings(connection)
    if handovers:
        statements.append(
            originals.keeping_all([(each.submission, each.frames) for each in handovers])
        )
        statements.append(inserting_all(hub, submissions))
    entries = [each.audit_entry() for each in (*submissions, *others)]
    # The keys again after the audit entries, whose lock a revocation needs.
    return [*statements, audit.appending(entries), Statement(_STANDING_KEYS, _key_ids(handovers))]


def confirm(handovers: list[Handover], answers: list[Rows]) -> None:
    *_, appended, ((standing,),) = answers
    audit.require_head(appended)
    keys = orjson.loads(standing or b"{}")
    if not all(_has_its_key(each, keys) for each in handovers):
        raise KeyChanged
