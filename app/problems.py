"""Defines `Problem`, the one kind of error that a caller is meant to see.

Any layer may raise it. The API sends it as RFC 9457 problem details, and a command prints it.
"""

from typing import Any


class Problem(Exception):
    """A refusal, with its HTTP status.

    `code` never changes, so programs can match on it. `detail` explains the refusal to a person.
    `members` are added to the JSON body.
    """

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        headers: dict[str, str] | None = None,
        **members: Any,
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail = status, code, detail
        self.headers, self.members = headers or {}, members


def not_found(what: str) -> Problem:
    """Returns a 404 that reads the same whether the thing is absent or hidden from the key."""
    return Problem(404, "not_found", f"There is no such {what} that this key may see.")


def bad_parameter(name: str, reason: str) -> Problem:
    errors = [{"parameter": name, "message": reason}]
    return Problem(422, "invalid_request", f"{name}: {reason}", errors=errors)


def unavailable(detail: str) -> Problem:
    return Problem(503, "unavailable", detail, {"Retry-After": "2"})
