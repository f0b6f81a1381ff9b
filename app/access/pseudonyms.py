"""Makes pseudonyms, which replace persons' ids for callers who may not see the real ones.

A pseudonym is an HMAC of the id. Its key is derived from the hub's secret and the recipient's name.
So one recipient always gets the same pseudonym for a person, but two recipients cannot match their
data. The 20 characters are `PSEU`, 2 that depend on the recipient, 12 of the HMAC, and 2 check
digits.

Recipients keep their pseudonyms, so never change how they are computed.
"""

import hmac
import re
from dataclasses import dataclass, field
from functools import cached_property

from numpy import base_repr
from stdnum.iso7064 import mod_97_10

from app import patterns

_PREFIX, _MARK_LENGTH, _DIGEST_LENGTH = "PSEU", 2, 12


def is_pseudonym(text: str) -> bool:
    return bool(re.fullmatch(patterns.PSEUDONYM, text))


def recipient_of(key_id: str, role: str, country: str | None, pseudonyms_only: bool) -> str:
    """Returns the name of the recipient for whom a key's pseudonyms are made.

    An authority's keys share one name, except those limited to pseudonyms. Any other key has its
    own.
    """
    return f"NCA:{country}" if role == "authority" and not pseudonyms_only else f"key {key_id}"


def _base36(digest: bytes, length: int) -> str:
    """Reduces a digest to `length` digits and capital letters."""
    return base_repr(int.from_bytes(digest) % 36**length, 36).zfill(length)


@dataclass(frozen=True)
class Pseudonyms:
    """Makes the pseudonyms of one recipient."""

    secret: bytes = field(repr=False)
    recipient: str
    # Data that is read through a request gets different pseudonyms. Otherwise the recipient could
    # recognise persons whose real ids it knows from its own country's data.
    of_requests: bool = False

    def of(self, identifier: str) -> str:
        """Returns the pseudonym of a person's id.

        It has the form of a legal entity identifier (LEI), so it is valid wherever an id can stand.
        """
        return self._pseudonym(self._key, identifier)

    def of_report(self, report_id: str) -> str:
        """Returns the pseudonym of a report's id.

        It differs from the pseudonym of a person with the same id. Otherwise a reader who sees that
        person's real id beside the report could link the two.
        """
        return self._pseudonym(self._report_key, report_id)

    def _pseudonym(self, key: bytes, text: str) -> str:
        digest = hmac.digest(key, text.encode(), "sha256")
        stem = self.start + _base36(digest, _DIGEST_LENGTH)
        return stem + str(mod_97_10.calc_check_digits(stem))

    @cached_property
    def start(self) -> str:
        """The first six characters of all these pseudonyms, which hint at whom one was made for."""
        return _PREFIX + _base36(self._derive_key("mark"), _MARK_LENGTH)

    @cached_property
    def _key(self) -> bytes:
        return self._derive_key("key")

    @cached_property
    def _report_key(self) -> bytes:
        return self._derive_key("report key")

    def _derive_key(self, use: str) -> bytes:
        purpose = f"{use} {'requests' if self.of_requests else 'own'} {self.recipient}"
        return hmac.digest(self.secret, purpose.encode(), "sha256")
