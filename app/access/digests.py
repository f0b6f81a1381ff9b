"""Checks a request's body against its Content-Digest header (RFC 9530).

The header lists hashes of the body, as in `sha-256=:BASE64:`. Each of them is called a claim here.
"""

import base64
import hashlib
import re
from collections.abc import Iterable
from typing import NamedTuple

from app.problems import Problem

ALGORITHMS = {"sha-256": hashlib.sha256, "sha-512": hashlib.sha512}
# One item of the header. Group 1 is the algorithm, and group 2 is the digest if it is well formed.
_MEMBER = re.compile(r"([^=;]*)(?:=:([A-Za-z0-9+/]*)=*:(?=;|$))?")


class Claim(NamedTuple):
    algorithm: str
    unpadded_base64: str


def claims_in(lines: Iterable[str]) -> list[Claim]:
    """Returns the claims in the header's lines, for the algorithms that we support.

    Repeated algorithms are all returned, so that a true claim cannot hide a false one. Raises a 400
    problem if the header names no supported algorithm, or if a supported digest is malformed.
    """
    members = [member.strip() for line in lines for member in line.split(",") if member.strip()]
    parsed = filter(None, map(_MEMBER.match, members))
    known = [(m[1].lower(), m[2]) for m in parsed if m[1].lower() in ALGORITHMS]
    if members and not (known and all(value is not None for _, value in known)):
        raise Problem(400, "bad_digest", "Content-Digest must be in the form sha-256=:BASE64:.")
    return [Claim(*claim) for claim in known]


class Digests:
    """Hashes a body piece by piece as it arrives, with several algorithms at once."""

    def __init__(self, algorithms: Iterable[str]) -> None:
        self._digests = {name: ALGORITHMS[name]() for name in algorithms}

    def update(self, data: bytes) -> None:
        for digest in self._digests.values():
            digest.update(data)

    def verify(self, claims: Iterable[Claim]) -> None:
        """Raises a 400 problem unless the body matches every claim."""
        for claim in claims:
            actual = base64.b64encode(self._digests[claim.algorithm].digest())
            if actual.decode().rstrip("=") != claim.unpadded_base64:
                detail = (
                    "The body does not match its Content-Digest. Nothing was kept; send it again."
                )
                raise Problem(400, "digest_mismatch", detail)
