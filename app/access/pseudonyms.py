"""Keyed stand-ins for persons' identifiers. Recipients keep them, so never change the recipe."""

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
    """An authority's keys share their pseudonyms. Any other key has its own."""
    return f"NCA:{country}" if role == "authority" and not pseudonyms_only else f"key {key_id}"


def _letters(digest: bytes, length: int) -> str:
    return base_repr(int.from_bytes(digest) % 36**length, 36).zfill(length)


@dataclass(frozen=True)
class Pseudonyms:
    secret: bytes = field(repr=False)
    recipient: str
    # A request's differ from the others, or the recipient could learn them from ids that it has.
    of_requests: bool = False

    def of(self, identifier: str) -> str:
        """It has an LEI's form, so it is valid wherever an identifier can stand."""
        return self._made_with(self._key, identifier)

    def of_report(self, report_id: str) -> str:
        """Differs from a person's, because a report's name may stand beside that person's id."""
        return self._made_with(self._report_key, report_id)

    def _made_with(self, key: bytes, text: str) -> str:
        digest = hmac.digest(key, text.encode(), "sha256")
        stem = self.start + _letters(digest, _DIGEST_LENGTH)
        return stem + str(mod_97_10.calc_check_digits(stem))

    @cached_property
    def start(self) -> str:
        """Common to all of them, which tells whose a pseudonym may be."""
        return _PREFIX + _letters(self._derived("mark"), _MARK_LENGTH)

    @cached_property
    def _key(self) -> bytes:
        return self._derived("key")

    @cached_property
    def _report_key(self) -> bytes:
        return self._derived("report key")

    def _derived(self, use: str) -> bytes:
        purpose = f"{use} {'requests' if self.of_requests else 'own'} {self.recipient}"
        return hmac.digest(self.secret, purpose.encode(), "sha256")
