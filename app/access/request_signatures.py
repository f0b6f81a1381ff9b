"""RFC 9421 signatures over a submission's Content-Digest, for both ends of the wire."""

import base64
import secrets
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, cast
from urllib.parse import parse_qs

import http_sf
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from http_message_signatures import (
    HTTPMessageSignaturesException,
    HTTPMessageSigner,
    HTTPMessageVerifier,
    HTTPSignatureKeyResolver,
    algorithms,
)
from http_message_signatures.signatures import SignatureVerifyWarning

from app.access.digests import ALGORITHMS, claims_in
from app.access.signing import load_public_key
from app.problems import Problem

_MOST_SIGNATURES = 10
_HOLD_THE_QUERY = ('"@query"', '"@target-uri"', '"@request-target"')


class _OneKey(HTTPSignatureKeyResolver):
    """The bearer key says who is sending, so `keyid` selects nothing."""

    def __init__(self, key: Any) -> None:
        self._key = key

    def resolve_public_key(self, key_id: str) -> Any:
        return self._key

    resolve_private_key = resolve_public_key


class _Verifier(HTTPMessageVerifier):
    # Labels are not signed. Every one is tried against the sender's key, so none is trusted.
    allow_label_only_selection = True


warnings.filterwarnings("ignore", category=SignatureVerifyWarning)


class SignedRequest(NamedTuple):
    method: str
    url: str
    headers: Mapping[str, str]  # `items` gives each line of a repeated header.

    def lines(self, header: str) -> list[str]:
        return [value for name, value in self.headers.items() if name.lower() == header]


def sign_request(request: Any, key: Ed25519PrivateKey, key_id: str) -> None:
    """The nonce lets the same bytes be meant twice: a signature is good for one submission."""
    signer = HTTPMessageSigner(signature_algorithm=algorithms.ED25519, key_resolver=_OneKey(key))
    signer.sign(
        request,
        key_id=key_id,
        nonce=secrets.token_urlsafe(16),
        covered_component_ids=("@method", "@path", "@query", "content-digest"),
        use_existing_digest=True,
    )


def verify_request(
    request: SignedRequest, public_key: str, parameters: Collection[str] = ()
) -> dict[str, str]:
    """The evidence to keep. Raises ValueError, saying why, unless one of the signatures holds.

    It must cover these `parameters` of the query.
    The caller must go on to check the body against every claim in Content-Digest.
    """
    resolver = _OneKey(load_public_key(public_key))
    verifier = _Verifier(signature_algorithm=algorithms.ED25519, key_resolver=resolver)
    signatures, reasons = _signatures(request), {}
    for label, (signature, _) in signatures.items():
        try:
            covered = verifier.verify(request, expect_label=label)[0].covered_components
            _check_coverage(request, covered.keys())
        except (HTTPMessageSignaturesException, ValueError) as error:
            reasons[label] = str(error) or "it does not match the request"
            continue
        base = "\n".join(f"{name}: {value}" for name, value in covered.items())
        if unsigned := [name for name in parameters if not covers_parameter(base, name)]:
            reasons[label] = f"it does not cover the parameter {unsigned[0]}; add @query"
            continue
        return {
            "signature_base": base,
            "signature": base64.b64encode(signature).decode(),
            "public_key": public_key,
        }
    raise ValueError("; ".join(f"{label}: {reason}" for label, reason in reasons.items()))


def covers_parameter(signature_base: str, name: str) -> bool:
    for line in signature_base.split("\n"):
        component, _, value = line.partition(": ")
        in_query = component in _HOLD_THE_QUERY and name in parse_qs(value.partition("?")[2])
        if in_query or component == f'"@query-param";name="{name}"':
            return True
    return False


def _signatures(request: SignedRequest) -> dict[str, Any]:
    header = ", ".join(request.lines("signature"))
    if not header:
        raise ValueError("there is no Signature header")
    try:
        signatures = cast(dict[str, Any], http_sf.parse(header.encode(), tltype="dictionary"))
    except ValueError:
        raise ValueError("the Signature header is malformed") from None
    if len(signatures) > _MOST_SIGNATURES:
        raise ValueError(f"there are more than {_MOST_SIGNATURES} signatures")
    return signatures


def _check_coverage(request: SignedRequest, components: Collection[str]) -> None:
    if any(name.startswith(('"authorization"', '"cookie"')) for name in components):
        raise ValueError("it covers a credential, which the hub would then have to keep")
    try:
        checked = {claim.algorithm for claim in claims_in(request.lines("content-digest"))}
    except Problem:
        checked = set()
    for component in components:
        name, parameters = cast(Any, http_sf.parse(component.encode(), tltype="item"))
        # With `key`, only that one digest is signed, and anyone may have added the others.
        signed = checked & {parameters["key"]} if "key" in parameters else checked
        if name == "content-digest" and signed:
            return
    raise ValueError(f"it covers no {' or '.join(ALGORITHMS)} digest of the body")
