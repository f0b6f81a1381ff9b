"""RFC 9421 signatures over a submission's Content-Digest, for both ends of the wire."""

import base64
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from http_message_signatures import (
    HTTPMessageSignaturesException,
    HTTPMessageSigner,
    HTTPMessageVerifier,
    HTTPSignatureKeyResolver,
    algorithms,
)

from app.access.signing import load_public_key


class _OneKey(HTTPSignatureKeyResolver):
    """The bearer key says who is sending, so `keyid` selects nothing."""

    def __init__(self, key: Any) -> None:
        self._key = key

    def resolve_public_key(self, key_id: str) -> Any:
        return self._key

    resolve_private_key = resolve_public_key


def sign_request(request: Any, key: Ed25519PrivateKey, key_id: str) -> None:
    signer = HTTPMessageSigner(signature_algorithm=algorithms.ED25519, key_resolver=_OneKey(key))
    covered = ("@method", "@path", "@query", "content-digest")
    signer.sign(request, key_id=key_id, covered_component_ids=covered, use_existing_digest=True)


def verify_request(request: Any, public_key: str) -> dict[str, str]:
    """The evidence to keep. Raises ValueError, saying why, unless the signature holds."""
    resolver = _OneKey(load_public_key(public_key))
    verifier = HTTPMessageVerifier(signature_algorithm=algorithms.ED25519, key_resolver=resolver)
    try:
        covered = verifier.verify(request, require_components=["content-digest"])[
            0
        ].covered_components
    except HTTPMessageSignaturesException as error:
        raise ValueError(str(error) or "it does not match the request") from None
    if any(name.startswith(('"authorization"', '"cookie"')) for name in covered):
        raise ValueError("it covers a credential, which the hub would then have to keep")
    signature = request.headers["signature"].split(":")[1]
    return {
        "signature_base": "\n".join(f"{name}: {value}" for name, value in covered.items()),
        "signature": base64.b64encode(base64.b64decode(signature + "==")).decode(),
        "public_key": public_key,
    }
