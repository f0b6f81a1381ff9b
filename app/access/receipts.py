"""The hub's signed word on who sent what, when, and with which verdict."""

import json
from typing import Any

import orjson
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from app.access.signing import fingerprint, load_public_key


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
    return orjson.dumps(members, option=orjson.OPT_SORT_KEYS)


class Signer:
    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key, self.id = key, fingerprint(key.public_key())

    def sign(self, statement: Statement) -> str:
        """The receipt, as JSON."""
        members = statement.model_dump(exclude_defaults=True) | {"hub_key": self.id}
        signature = self._key.sign(_signed_bytes(members)).hex()
        return orjson.dumps(members | {"signature": signature}).decode()


def _no_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(members)) != len(members):
        raise ValueError("a member is repeated")
    return dict(members)


def verify_receipt(content: bytes, hub_keys: list[Ed25519PublicKey]) -> Receipt:
    """Raises ValueError, saying why, unless one of `hub_keys` signed exactly this."""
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


def read_hub_keys(text: str) -> list[Ed25519PublicKey]:
    """From PEM, or from the reply of /v1/public-key. Raises ValueError if it holds none."""
    try:
        is_reply = text.lstrip().startswith("{")
        pems = [key["public_key"] for key in json.loads(text)["keys"]] if is_reply else [text]
        keys = [load_public_key(pem) for pem in pems]
    except (ValueError, KeyError, TypeError, AttributeError):
        keys = []
    if not keys:
        raise ValueError("holds no Ed25519 public key")
    return keys
