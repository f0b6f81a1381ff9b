"""Encrypts cursors, so that the client who holds one can neither read nor alter it.

An ordinary cursor shows the key of a page's last item. The key of an order event tells how many
events came before it. A caller who may read only some of the events must not learn how many others
there are.

The cipher is AES-SIV, which needs no nonce and detects any change. Each route derives its own
encryption key, so a cursor works only on the route that gave it out.
"""

import base64
import hmac

import orjson
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from app.web.responses.paging import unknown_cursor

# A plain cursor is a JSON array in base64, and so starts with a "W".
_SEALED_PREFIX = "s"
_LARGEST_NUMBER = 2**62


def is_sealed(cursor: str) -> bool:
    return cursor.startswith(_SEALED_PREFIX)


class CursorSeal:
    """Encrypts and decrypts the cursors of one route."""

    def __init__(self, secret: bytes, route: str) -> None:
        self._cipher = AESSIV(hmac.digest(secret, f"cursors of {route}".encode(), "sha256"))

    def seal(self, *key: int | str) -> str:
        """Returns an encrypted cursor for the key of a page's last item."""
        # The text is padded, or the cursor's length would tell how many digits its numbers have.
        longest = [_LARGEST_NUMBER if isinstance(part, int) else part for part in key]
        text = orjson.dumps(key).ljust(len(orjson.dumps(longest)))
        sealed = self._cipher.encrypt(text, None)
        return _SEALED_PREFIX + base64.urlsafe_b64encode(sealed).decode().rstrip("=")

    def opened(self, cursor: str) -> str:
        """Returns the plain cursor inside a sealed one, for `decode_cursor`."""
        try:
            sealed = base64.urlsafe_b64decode(cursor.removeprefix(_SEALED_PREFIX) + "==")
            return base64.urlsafe_b64encode(self._cipher.decrypt(sealed, None)).decode()
        except (ValueError, InvalidTag):
            raise unknown_cursor() from None
