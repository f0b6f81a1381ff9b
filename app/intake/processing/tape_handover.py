"""The fast way in for a small tape message: it is handed straight to the process that applies it.

Tape messages are "real-time": hundreds arrive each second, and a transaction for each would be too
slow. So the HTTP process checks such a message in memory (`check`), and hands it over to the
writer, which is the tape's sequencer. The writer stores many messages in one commit: it calls
`admit`, applies the messages, runs `insert_statements`, and calls `confirm`.

This is safe because the sender is answered only after that commit, and because the writer checks
again what may have changed: the sender's key and the version of the reference data. It declines
anything unusual, such as a retry. A declined message goes through `receive` instead, and so does
every message while no writer can be reached.
"""

import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from enum import Enum
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, Self

import orjson
import sqlalchemy as sa

from app.access import audit
from app.access.scope import Caller
from app.database.citus.consistency import require_exact_for_sender
from app.database.pipelining import Rows, Statement, array_of
from app.hub import Hub
from app.intake import originals
from app.intake.files.reading import read_file
from app.intake.processing.idempotency import earlier_attempt
from app.intake.processing.pipeline import context_for, note_outcome
from app.intake.processing.receive import IncomingUpload, is_small
from app.intake.queue.ordering import RealTimeQueue
from app.intake.store import MessageTypes
from app.intake.submission import Submission, insert_statement
from app.iso20022.batch.columns import Batch
from app.iso20022.definitions import DEFINITIONS, Definition
from app.logs import log
from app.problems import Problem
from app.rules.engine.checker import Checker
from app.rules.engine.context import Heading, Report
from app.rules.engine.outcome import Sink
from app.rules.findings import Findings

_SEARCHED_BYTES = 8192
_UNREVOKED_KEYS = """
    SELECT json_object_agg(id, public_key) FROM keys
    WHERE revoked_at IS NULL AND id = ANY(%(keys)s::text[])
"""
_FACTS = f"SELECT coalesce(max(version), 0), ({_UNREVOKED_KEYS}) FROM reference_loads"


class Handover(NamedTuple):
    """A checked submission, with its original in compressed `frames`, on its way to the writer."""

    submission: Submission
    frames: list[bytes]
    # The public key that the request's signature was checked against. None if it needed none.
    public_key: str | None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the submission as plain values, which is several times faster.

        The time of receipt is left out, because the writer sets it.
        """
        submission = self.submission
        fields = vars(submission) | {"id": submission.id.bytes, "received_at": None}
        fields["findings"] = _without_rules(submission.findings)
        return _unpickle_handover, (fields, self.frames, self.public_key)


def _without_rules(findings: Findings) -> Findings | None:
    """Returns the findings without the rule catalogue, which every process has. None if empty."""
    return replace(findings, rules={}) if findings.counts else None


def _unpickle_handover(
    fields: dict[str, Any], frames: list[bytes], public_key: str | None
) -> Handover:
    fields |= {"id": uuid.UUID(bytes=fields["id"]), "findings": fields["findings"] or Findings({})}
    return Handover(Submission(**fields), frames, public_key)


def verdict_of(decided: Submission) -> dict[str, Any]:
    """Returns the fields that the writer has changed. They are its answer to a handover."""
    names = ("number", "received_at", "decided_at", "status", "accepted", "rejected", "staged")
    verdict = {name: getattr(decided, name) for name in names}
    if findings := _without_rules(decided.findings):
        verdict["findings"] = findings
    return verdict


class Unanswered(Exception):
    """The writer has gone, and may or may not have kept the submission."""


class KeyChanged(Exception):
    """A sender's key was revoked or changed while the writer's transaction was under way."""


class Writer(Protocol):
    """The HTTP process's link to the writer."""

    async def hand_over(self, handover: Handover) -> Submission | None:
        """Returns the submission once it is decided and committed, or None if nothing was kept.

        It raises `Unanswered` if it cannot tell which of the two happened.
        """


class _NeedsDatabase(Exception):
    """Stops the check of a message that cannot be summarised in memory."""


class _SingleBatchSink(Sink):
    """Summarises a real-time message of one batch. For any other it raises `_NeedsDatabase`."""

    needs_entity = True

    def __init__(self, types: MessageTypes) -> None:
        self._types = types
        self.summary: object = None

    def begin(self, definition: Definition, heading: Heading) -> None:
        summarise = self._types[definition.identifier].summarise_single_batch
        if summarise is None:
            raise _NeedsDatabase
        self._summarise = partial(summarise, definition.identifier, heading)

    def write(self, batch: Batch, reports: list[Report], records_so_far: int) -> None:
        if self.summary is not None:
            raise _NeedsDatabase
        self.summary = self._summarise(batch, reports)


@cache
def _root_tags(identifiers: tuple[str, ...]) -> re.Pattern[bytes]:
    """Returns a pattern that finds the root tag of any of these message types."""
    return re.compile(b"|".join(DEFINITIONS[name].root.tag.encode() for name in identifiers))


def is_plain(start: bytes) -> bool:
    """Tells whether a file starts like XML or JSON that is not packed, nor in UTF-16 or UTF-32."""
    return start.lstrip()[:1] in (b"<", b"{") and b"\0" not in start[:4]


def may_be_real_time(types: MessageTypes, content: bytes) -> bool:
    """Guesses from a small upload's bytes whether it is real-time, so others are not read twice.

    A file that is not plain cannot be searched, so it may be anything.
    """
    tags = _root_tags(tuple([name for name, kind in types.items() if kind.real_time]))
    return bool(tags.search(content, 0, _SEARCHED_BYTES)) or not is_plain(content)


def check(
    hub: Hub, types: MessageTypes, caller: Caller, incoming: IncomingUpload
) -> Handover | None:
    """Checks a small upload without a database, and returns it ready for the writer.

    Returns None if the upload must go through `receive`: it is not real-time, unpacks to too much,
    has several batches, is rejected whole, or has more errors than are kept in memory.
    """
    upload, submission = incoming.upload, incoming.submission(hub, caller)
    sink, limits = _SingleBatchSink(types), hub.settings.limits
    try:
        if not (is_plain(upload.start) or is_small(hub, upload)):
            return None
        with closing(read_file(upload.chunks(), limits, submission.options, runs=True)) as items:
            outcome = Checker(context_for(hub, caller, submission), sink).run(items)
    except _NeedsDatabase:
        return None
    except Exception:
        log.exception("checking on the spot failed")
        return None
    if sink.summary is None or outcome.refused or outcome.findings.further:
        return None
    note_outcome(hub, caller, submission, outcome)
    submission.owner, submission.staged = submission.entity, sink.summary
    return Handover(submission, list(upload.frames()), caller.public_key)


def _key_ids(handovers: Iterable[Handover]) -> dict[str, str]:
    return {"keys": array_of({handover.submission.key_id for handover in handovers})}


class CurrentFacts(NamedTuple):
    """What the database says now about the things that a handover's check relied on."""

    reference_version: int
    # The public key of each sender's key that has not been revoked.
    keys: dict[str, str | None]

    @staticmethod
    def question(handovers: list[Handover]) -> Statement:
        """Returns the query whose rows `of` reads."""
        return Statement(_FACTS, _key_ids(handovers))

    @classmethod
    def of(cls, answer: Rows) -> Self:
        return cls(*(orjson.loads(cell or b"{}") for cell in answer[0]))


def _key_is_unchanged(handover: Handover, keys: dict[str, str | None]) -> bool:
    # A revoked key is missing, and the empty string equals neither None nor any public key.
    return keys.get(handover.submission.key_id, "") == handover.public_key


class Admission(Enum):
    """What the writer does with a handover."""

    ADMITTED = "admitted"
    # An earlier submission of its entity is in the queue.
    HELD_BACK = "held back"
    # It must go through `receive`: it is a repeat, or was checked against outdated facts.
    DECLINED = "declined"


def admit(
    hub: Hub,
    connection: sa.Connection,
    handovers: list[Handover],
    queue: RealTimeQueue,
    facts: CurrentFacts,
) -> Iterator[Admission]:
    """Yields, for each handover, whether the writer may apply it now.

    It also gives each submission its number and its time of receipt.
    """
    # The signatures and idempotency keys of the handovers admitted so far.
    seen: set[object] = set()
    for handover, number in zip(handovers, queue.numbers, strict=True):
        submission, single_use = handover.submission, _single_use_values(handover.submission)
        submission.number, submission.received_at = number, queue.now
        submission.findings.rules = hub.rules
        is_current = submission.reference_version == facts.reference_version
        if not (
            is_current and _key_is_unchanged(handover, facts.keys) and seen.isdisjoint(single_use)
        ):
            yield Admission.DECLINED
        elif queue.holds_back(submission):
            yield Admission.HELD_BACK
        elif single_use and _is_repeat(hub, connection, submission):
            yield Admission.DECLINED
        else:
            seen.update(single_use)
            yield Admission.ADMITTED


def _single_use_values(submission: Submission) -> list[object]:
    """Returns what no two submissions may share: an idempotency key, and a signature."""
    single_use: list[object] = []
    if submission.idempotency_key:
        single_use.append((submission.key_id, submission.idempotency_key))
    if submission.request_signature:
        single_use.append(submission.request_signature["signature"])
    return single_use


def _is_repeat(hub: Hub, connection: sa.Connection, submission: Submission) -> bool:
    """Tells whether its idempotency key or signature is already stored. `receive` answers those."""
    try:
        return earlier_attempt(hub, connection, submission) is not None
    except Problem:
        return True


def insert_statements(
    hub: Hub, connection: sa.Connection, handovers: list[Handover], others: list[Submission]
) -> list[Statement]:
    """Returns the statements that store decided handovers, and audit them and the `others`.

    The handovers' findings are written at once. Run the statements last in the transaction, pass
    their results to `confirm`, and then commit.
    """
    submissions, statements = [handover.submission for handover in handovers], []
    for key_id in {submission.key_id for submission in submissions}:
        require_exact_for_sender(connection, key_id)
    for submission in submissions:
        submission.save_findings(connection)
    if handovers:
        statements.append(
            originals.insert_statement(
                [(handover.submission, handover.frames) for handover in handovers]
            )
        )
        statements.append(insert_statement(hub, submissions))
    entries = [submission.audit_entry() for submission in (*submissions, *others)]
    # The keys are read again after the audit entries are added. A revocation needs the audit
    # trail's lock too, so none can happen between that reading and the commit.
    return [
        *statements,
        audit.append_statement(entries),
        Statement(_UNREVOKED_KEYS, _key_ids(handovers)),
    ]


def confirm(handovers: list[Handover], answers: list[Rows]) -> None:
    """Raises unless the audit entries were added, and each sender's key is still unchanged."""
    *_, appended, ((unrevoked,),) = answers
    audit.require_head(appended)
    keys = orjson.loads(unrevoked or b"{}")
    if not all(_key_is_unchanged(handover, keys) for handover in handovers):
        raise KeyChanged
