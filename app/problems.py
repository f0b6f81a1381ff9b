"""The one family of errors that a caller is meant to see."""

from typing import Any


class Problem(Exception):
    """`code` is stable, for programs; `detail` is for people."""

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
    """The same words whether it is absent or hidden from this key."""
    return Problem(404, "not_found", f"There is no such {what} that this key may see.")


def bad_parameter(name: str, reason: str) -> Problem:
    errors = [{"parameter": name, "message": reason}]
    return Problem(422, "invalid_request", f"{name}: {reason}", errors=errors)


def unavailable(detail: str) -> Problem:
    return Problem(503, "unavailable", detail, {"Retry-After": "2"})
