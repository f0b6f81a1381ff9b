"""Signs and verifies HTTP requests (RFC 9421). The client signs, and the hub verifies.

A sender that has registered a public key must sign its submissions. The signature covers the
Content-Digest header, and through it the body. The signature base is the exact text that was
signed, with one line for each covered component of the request. The hub keeps it as evidence.
"""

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
_COMPONENTS_WITH_QUERY = ('"@query"', '"@target-uri"', '"@request-target"')


class _OneKey(HTTPSignatureKeyResolver):
    """Gives the library the same key, whatever `keyid` a signature names.

    The API key already says who is sending, so there is only one key to try.
    """

    def __init__(self, key: Any) -> None:
        self._key = key

    def resolve_public_key(self, key_id: str) -> Any:
        return self._key

    resolve_private_key = resolve_public_key


class _Verifier(HTTPMessageVerifier):
    # A request may have several signatures, each under a label that is not itself signed. Selecting
    # by label is safe here, because every signature is checked against the sender's own key.
    allow_label_only_selection = True


warnings.filterwarnings("ignore", category=SignatureVerifyWarning)


class SignedRequest(NamedTuple):
    """The parts of an HTTP request that a signature can cover."""

    method: str
    url: str
    headers: Mapping[str, str]  # `items` gives each line of a repeated header.

    def lines(self, header: str) -> list[str]:
        """Returns every value of a header, whose name must be given in lower case."""
        return [value for name, value in self.headers.items() if name.lower() == header]


def sign_request(request: Any, key: Ed25519PrivateKey, key_id: str) -> None:
    """Adds signature headers to a request that already has a Content-Digest.

    A signature is valid for only one submission. The random nonce makes each signature different,
    so that a sender can submit the same bytes twice on purpose.
    """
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
    """Checks the request's signatures, and returns the evidence to keep for the first valid one.

    A valid signature must cover a digest of the body, and the query parameters named in
    `parameters`. Raises ValueError with the reasons if there is none. The body is not read here:
    the caller must still check it against every claim in Content-Digest.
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
    """Tells whether the signed text includes this parameter, alone or in the whole query."""
    for line in signature_base.split("\n"):
        component, _, value = line.partition(": ")
        in_query = component in _COMPONENTS_WITH_QUERY and name in parse_qs(value.partition("?")[2])
        if in_query or component == f'"@query-param";name="{name}"':
            return True
    return False


def _signatures(request: SignedRequest) -> dict[str, Any]:
    """Parses the Signature header into its signatures, by label."""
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
    """Raises ValueError if a credential is signed, or if no digest that we check is signed."""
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
