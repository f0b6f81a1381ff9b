"""Recognises a request that has been sent before.

A retry has the same `Idempotency-Key` and the same content as an earlier request. It is answered
with the first submission, and nothing new is stored. A replay uses a request signature for a second
time without being a retry. It is refused, because anyone who saw the first request could have sent
it.
"""

import sqlalchemy as sa

from app.database import locks
from app.database.citus.consistency import require_exact_for_sender
from app.database.engine import run, scalar
from app.hub import Hub
from app.intake.submission import Submission
from app.problems import Problem
from app.web.requests.dependencies import unauthenticated

_BY_IDEMPOTENCY_KEY = """
    SELECT number FROM submissions WHERE key_id = %(key_id)s AND idempotency_key = %(key)s
"""
# The attributes that a retry may not change, each with the words for the refusal.
_MUST_BE_THE_SAME = {
    "sha256": "other bytes",
    "page_set_name": "another page_set",
    "replace": "another value of replace",
    "table_options": "a table with other parameters or another mapping",
}
_BY_ID = "SELECT number FROM submissions WHERE id = %(id)s"
_SIGNATURE_IS_USED = """
    SELECT true FROM submissions
    WHERE request_signature IS NOT NULL AND request_signature ->> 'signature' = %(signature)s
"""
# The first attempt may have been cut off while it waited for a synchronous standby server. It is
# then visible here, but might be lost in a failover. This statement writes to Postgres's log, which
# makes the retry's commit wait until the standby has everything that was logged before it.
_AWAIT_STANDBY_AT_COMMIT = "SELECT pg_logical_emit_message(true, 'mifir-hub', ''::text)"


def sent_under(
    hub: Hub, connection: sa.Connection, key_id: str, idempotency_key: str | None
) -> Submission | None:
    """Returns the submission that this API key sent with this idempotency key, if there is one."""
    parameters = {"key_id": key_id, "key": idempotency_key}
    number = idempotency_key and scalar(connection, _BY_IDEMPOTENCY_KEY, parameters)
    return Submission.load(hub, connection, number) if number else None


def earlier_attempt(
    hub: Hub, connection: sa.Connection, submission: Submission
) -> Submission | None:
    """Returns the submission of which this one is a retry, or None if this one is new.

    Raises a `Problem` if its key or signature was used for something else. Acknowledge the result
    to the sender only after this transaction has committed.
    """
    signature = _lock_signature(connection, submission)
    first = sent_under(hub, connection, submission.key_id, submission.idempotency_key)
    _require_retry_or_new(connection, submission, first, signature)
    return first


def earlier_attempt_or_itself(
    hub: Hub, connection: sa.Connection, submission: Submission
) -> Submission | None:
    """Does what `earlier_attempt` does, but also looks for the submission under its own id.

    It is stored under that id if the real-time writer committed it and then failed to answer.
    """
    signature = _lock_signature(connection, submission)
    first = sent_under(hub, connection, submission.key_id, submission.idempotency_key)
    if number := scalar(connection, _BY_ID, {"id": submission.id}):
        first = Submission.load(hub, connection, number)
    _require_retry_or_new(connection, submission, first, signature)
    return first


def _lock_signature(connection: sa.Connection, submission: Submission) -> str | None:
    """Locks and returns the request's signature, if any, so that two replays cannot both pass."""
    if not submission.request_signature:
        return None
    signature = submission.request_signature["signature"]
    locks.lock(connection, locks.signature_lock(signature))
    return signature


def _require_retry_or_new(
    connection: sa.Connection,
    submission: Submission,
    first: Submission | None,
    signature: str | None,
) -> None:
    """Refuses a reused key or signature, and otherwise makes it safe to acknowledge the request."""
    for name, difference in _MUST_BE_THE_SAME.items():
        if first and getattr(first, name) != getattr(submission, name):
            detail = (
                f"This Idempotency-Key was used for {difference}. "
                "Use a new key for a new submission."
            )
            raise Problem(422, "idempotency_key_reused", detail)
    if signature and not first and scalar(connection, _SIGNATURE_IS_USED, {"signature": signature}):
        detail = (
            "This signature has been used, and is good for one submission. Sign again with a new "
            "nonce; to retry safely, send an Idempotency-Key."
        )
        raise unauthenticated(detail, "bad_signature")
    if first:
        run(connection, _AWAIT_STANDBY_AT_COMMIT)
    else:
        require_exact_for_sender(connection, submission.key_id)
