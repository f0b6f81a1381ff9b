"""Cursors that their holder can neither read nor alter.

An event's key counts all the events before it. Whoever reads only some events must not see it.
"""

import base64
import hmac

import orjson
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from app.web.responses.paging import unknown_cursor

# A plain cursor is a JSON array in base64, and so starts with a "W".
_MARK = "s"
_LARGEST_NUMBER = 2**62


def is_sealed(cursor: str) -> bool:
    return cursor.startswith(_MARK)


class CursorSeal:
    def __init__(self, secret: bytes, route: str) -> None:
        self._cipher = AESSIV(hmac.digest(secret, f"cursors of {route}".encode(), "sha256"))

    def seal(self, *key: int | str) -> str:
        # The text is padded, or the cursor's length would tell how many digits its numbers have.
        longest = [_LARGEST_NUMBER if isinstance(part, int) else part for part in key]
        text = orjson.dumps(key).ljust(len(orjson.dumps(longest)))
        sealed = self._cipher.encrypt(text, None)
        return _MARK + base64.urlsafe_b64encode(sealed).decode().rstrip("=")

    def opened(self, cursor: str) -> str:
        """Returns the plain cursor inside a sealed one, for `decode_cursor`."""
        try:
            sealed = base64.urlsafe_b64decode(cursor.removeprefix(_MARK) + "==")
            return base64.urlsafe_b64encode(self._cipher.decrypt(sealed, None)).decode()
        except (ValueError, InvalidTag):
            raise unknown_cursor() from None
