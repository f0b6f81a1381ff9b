"""Talks to the identity provider, by OpenID Connect's authorisation code flow with PKCE.

Authlib builds the request and checks the ID token's claims, and joserfc checks its signature. The
provider's description and signing keys are fetched for each sign-in. People sign in seldom, so that
costs little, and a key that the provider has rotated or withdrawn never needs a restart.
"""

import re
import secrets
from typing import Any, NamedTuple, Self
from urllib.parse import quote

import httpx
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from app.access.users import Identity
from app.problems import Problem
from app.settings import Settings, is_safe_provider_address

_TIMEOUT_SECONDS = 10
_CLOCKS_DIFFER_SECONDS = 60
# Only signatures by the provider's private key count. That leaves out "none" and shared secrets.
_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")
_NOT_TEXT = re.compile(r"[\x00-\x1f\ud800-\udfff]")


class Attempt(NamedTuple):
    """The random values that tie the provider's answer to one browser's sign-in."""

    state: str
    nonce: str
    verifier: str

    @classmethod
    def new(cls) -> Self:
        return cls(*(secrets.token_urlsafe(32) for _ in cls._fields))


def _provider_failed(what: str) -> Problem:
    return Problem(502, "provider_failed", f"The identity provider {what}")


def _not_trusted(why: str) -> Problem:
    return Problem(401, "token_refused", f"The identity provider's answer was refused: {why}")


async def _ask(method: str, url: str, **options: Any) -> dict[str, Any]:
    """Sends a request to the provider, and returns the JSON object that it answers with."""
    if not is_safe_provider_address(url):
        raise _provider_failed(f"names the address {url}, which is not https.")
    try:
        async with httpx.AsyncClient(timeout=_TIMEOUT_SECONDS) as client:
            response = await client.request(method, url, **options)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        advice = "Try again in a few minutes."
        raise _provider_failed(f"cannot be reached ({type(error).__name__}). {advice}") from None
    try:
        answer = response.json()
    except ValueError:
        answer = None
    if not response.is_success or not isinstance(answer, dict):
        reason = answer.get("error") if isinstance(answer, dict) else None
        raise _provider_failed(f"answered {response.status_code} at {url}: {reason or 'no JSON'}.")
    return answer


class Provider:
    """The identity provider, as it describes itself."""

    def __init__(self, settings: Settings, description: dict[str, Any]) -> None:
        self._settings, self._description = settings, description
        self.issuer: str = description["issuer"]

    @classmethod
    async def discover(cls, settings: Settings) -> Self:
        issuer = str(settings.oidc_issuer).rstrip("/")
        description = await _ask("GET", f"{issuer}/.well-known/openid-configuration")
        if str(named := description.get("issuer")).rstrip("/") != issuer:
            raise _provider_failed(f"calls itself {named}, but MIFIR_OIDC_ISSUER is {issuer}.")
        for name in _ENDPOINTS:
            if not is_safe_provider_address(str(description.get(name))):
                raise _provider_failed(f"gives no https address as its {name}.")
        return cls(settings, description)

    def sign_in_address(self, attempt: Attempt, callback: str) -> str:
        scopes = ["openid", "profile", "email"]
        # Some providers give groups only for this scope. Others refuse a scope that they lack.
        if "groups" in _listed(self._description.get("scopes_supported")):
            scopes.append("groups")
        address: str = prepare_grant_uri(
            self._description["authorization_endpoint"],
            self._settings.oidc_client_id,
            "code",
            redirect_uri=callback,
            scope=scopes,
            state=attempt.state,
            nonce=attempt.nonce,
            code_challenge=create_s256_code_challenge(attempt.verifier),
            code_challenge_method="S256",
        )
        return address

    async def identify(self, code: str, attempt: Attempt, callback: str) -> Identity:
        """Exchanges the code that the browser brought back for the user's identity."""
        tokens = await self._tokens(code, attempt, callback)
        claims = await self._checked_claims(tokens, attempt)
        groups_claim = self._settings.oidc_groups_claim
        # Entra ID leaves all groups out when there are over 200, and says so in one of two ways.
        if claims.get("hasgroups") or groups_claim in _listed(claims.get("_claim_names")):
            raise Problem(
                403,
                "too_many_groups",
                "You are in more groups than the identity provider can list. It must be set to "
                "send only the groups that are assigned to this application.",
            )
        has_groups = _claim(claims, groups_claim) is not None
        if not (has_groups and "name" in claims and "email" in claims):
            try:
                claims = await self._user_info(tokens, claims["sub"]) | claims
            except Problem as problem:
                # A missing name or address is no reason to keep someone out.
                if not (has_groups and problem.code == "provider_failed"):
                    raise
        named = _claim(claims, groups_claim)
        groups = named if isinstance(named, list) else [named]
        return Identity(
            self.issuer,
            claims["sub"],
            _text(claims.get("name")) or _text(claims.get("preferred_username")),
            _text(claims.get("email")),
            [group for group in groups if _text(group) == group and group],
        )

    async def _tokens(self, code: str, attempt: Attempt, callback: str) -> dict[str, Any]:
        assert self._settings.oidc_client_id
        assert self._settings.oidc_client_secret
        client_id = self._settings.oidc_client_id
        secret = self._settings.oidc_client_secret.get_secret_value()
        form = {"grant_type": "authorization_code", "code": code, "redirect_uri": callback}
        form["code_verifier"] = attempt.verifier
        url = self._description["token_endpoint"]
        methods = _listed(self._description.get("token_endpoint_auth_methods_supported"))
        if methods and "client_secret_basic" not in methods:
            form |= {"client_id": client_id, "client_secret": secret}
            return await _ask("POST", url, data=form)
        # RFC 6749, section 2.3.1, has both parts encoded before they are joined.
        return await _ask("POST", url, data=form, auth=(quote(client_id, ""), quote(secret, "")))

    async def _checked_claims(self, tokens: dict[str, Any], attempt: Attempt) -> dict[str, Any]:
        """Checks the ID token as OpenID Connect Core, section 3.1.3.7, asks."""
        if not isinstance(id_token := tokens.get("id_token"), str):
            raise _not_trusted("it has no ID token.")
        published: Any = await _ask("GET", self._description["jwks_uri"])
        client_id = self._settings.oidc_client_id
        expected = {"iss": {"values": [self.issuer]}, "aud": {"values": [client_id]}}
        known = {"nonce": attempt.nonce, "client_id": client_id}
        known["access_token"] = tokens.get("access_token")
        try:
            registry = JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
            token = jwt.decode(id_token, KeySet.import_key_set(published), registry=registry)
            claims = CodeIDToken(token.claims, token.header, expected, known)
            claims.validate(leeway=_CLOCKS_DIFFER_SECONDS)
        except (JoseError, ValueError, LookupError, TypeError) as error:
            raise _not_trusted(f"its ID token is not valid ({error}).") from None
        if not claims["sub"] or _text(claims["sub"]) != claims["sub"]:
            raise _not_trusted("its ID token names no usable subject.")
        return dict(claims)

    async def _user_info(self, tokens: dict[str, Any], subject: str) -> dict[str, Any]:
        """Fetches the claims that a provider may keep out of its ID token."""
        url, access_token = self._description.get("userinfo_endpoint"), tokens.get("access_token")
        if not (url and access_token):
            return {}
        info = await _ask("GET", str(url), headers={"Authorization": f"Bearer {access_token}"})
        if info.get("sub") != subject:
            raise _not_trusted("its details are about another user than its ID token.")
        return info


def _claim(claims: dict[str, Any], name: str) -> Any:
    """Returns a claim. If none has the whole name, each dot in it leads into an object.

    >>> _claim({"realm_access": {"roles": ["analyst"]}}, "realm_access.roles")
    ['analyst']
    """
    if name in claims:
        return claims[name]
    outer, _, inner = name.partition(".")
    return _claim(claims[outer], inner) if isinstance(claims.get(outer), dict) else None


def _listed(value: object) -> list[Any]:
    """Returns the items of a JSON array, or the names in an object. Anything else has none."""
    return list(value) if isinstance(value, list | dict) else []


def _text(value: object) -> str | None:
    """Returns a claim's value as one line that can be stored, or None if it is not text."""
    return _NOT_TEXT.sub(" ", value)[:300] if isinstance(value, str) else None
