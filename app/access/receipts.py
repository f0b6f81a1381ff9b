"""Signs and verifies receipts.

A receipt is the hub's signed statement of who sent which bytes, when, and with what result. The
sender keeps it as proof. Verifying one needs only the hub's public key, and no database.

The same key signs the list of digests in a zip of evidence. What it signs there begins with a line
of text, while a receipt begins with a brace. So neither signature can pass for the other.
"""

import json
import re
from typing import Any

import orjson
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from app.access.signing import fingerprint, load_public_key

DIGESTS_FILE, SIGNATURE_FILE = "SHA256SUMS", "SHA256SUMS.sig"
# Zips that were given out must go on verifying, so never change this line or the signature's form.
_BEFORE_DIGESTS = b"mifir-hub evidence 1\n"
_DIGESTS_SIGNATURE = re.compile(rb"([0-9a-f]{16}) ([0-9a-f]{128})\n")


class Statement(BaseModel):
    """What a receipt attests."""

    model_config = ConfigDict(extra="forbid", strict=True)

    submission: str
    sha256: str = Field(description="Of the bytes as sent.")
    sender: str = Field(description="The id of the key that sent them.")
    entity: str | None
    message_type: str | None
    received_at: str
    decided_at: str | None
    status: str
    records: int
    accepted: int
    rejected: int
    replace: bool = Field(False, description="Present only if it was sent with `replace=true`.")


class Receipt(Statement):
    """The signature is Ed25519 over the other members, as compact JSON with sorted keys."""

    hub_key: str = Field(description="The id of the hub's key that signed.")
    signature: str = Field(pattern="^[0-9a-f]{128}$")


def _signed_bytes(members: dict[str, Any]) -> bytes:
    """Returns the bytes that the signature covers: compact JSON with sorted keys."""
    return orjson.dumps(members, option=orjson.OPT_SORT_KEYS)


class Signer:
    """Signs receipts with the hub's private key. `id` is the fingerprint of that key."""

    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key, self.id = key, fingerprint(key.public_key())

    def sign(self, statement: Statement) -> str:
        """Returns the signed receipt as JSON text."""
        members = statement.model_dump(exclude_defaults=True) | {"hub_key": self.id}
        signature = self._key.sign(_signed_bytes(members)).hex()
        return orjson.dumps(members | {"signature": signature}).decode()

    def sign_digests(self, digests: bytes) -> bytes:
        """Returns one line with this key's id and its signature of a list of digests."""
        return f"{self.id} {self._key.sign(_BEFORE_DIGESTS + digests).hex()}\n".encode()


def _no_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    """Builds a JSON object, and refuses a repeated name, which could show a value never signed."""
    if len(dict(members)) != len(members):
        raise ValueError("a member is repeated")
    return dict(members)


def verify_receipt(content: bytes, hub_keys: list[Ed25519PublicKey]) -> Receipt:
    """Parses a receipt and checks its signature.

    Raises ValueError with the reason, unless one of `hub_keys` signed exactly these values.
    """
    try:
        receipt = Receipt.model_validate(json.loads(content, object_pairs_hook=_no_repeats))
    except (ValidationError, ValueError):
        raise ValueError("This is not a receipt, or it has been altered.") from None
    key = next((key for key in hub_keys if fingerprint(key) == receipt.hub_key), None)
    if key is None:
        raise ValueError("The receipt does not name this public key as its signer.")
    try:
        statement = receipt.model_dump(exclude={"signature"}, exclude_unset=True)
        key.verify(bytes.fromhex(receipt.signature), _signed_bytes(statement))
    except InvalidSignature:
        raise ValueError("The signature does not match: the receipt has been altered.") from None
    return receipt


def verify_digests(digests: bytes, signature: bytes, hub_keys: list[Ed25519PublicKey]) -> str:
    """Checks what `Signer.sign_digests` returned, and returns the id of the key that signed.

    Raises ValueError with the reason, unless one of `hub_keys` signed exactly this list.
    """
    if not (parts := _DIGESTS_SIGNATURE.fullmatch(signature)):
        raise ValueError(f"{SIGNATURE_FILE} is not a signature, or it has been altered.")
    key_id = parts[1].decode()
    key = next((key for key in hub_keys if fingerprint(key) == key_id), None)
    if key is None:
        raise ValueError("The evidence does not name this public key as its signer.")
    try:
        key.verify(bytes.fromhex(parts[2].decode()), _BEFORE_DIGESTS + digests)
    except InvalidSignature:
        raise ValueError(
            f"The signature does not match: {DIGESTS_FILE} has been altered."
        ) from None
    return key_id


def read_hub_keys(text: str) -> list[Ed25519PublicKey]:
    """Reads public keys from PEM text, or from the JSON reply of /v1/public-key.

    Raises ValueError if the text holds no key, or a key that cannot be read.
    """
    try:
        is_reply = text.lstrip().startswith("{")
        pems = [key["public_key"] for key in json.loads(text)["keys"]] if is_reply else [text]
        keys = [load_public_key(pem) for pem in pems]
    except (ValueError, KeyError, TypeError, AttributeError):
        keys = []
    if not keys:
        raise ValueError("holds no Ed25519 public key")
    return keys
