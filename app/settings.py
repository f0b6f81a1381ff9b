"""Declares every setting. Each is read from the environment, as `MIFIR_` and its name in capitals.

docs/reference/operations.md explains them to operators.
"""

import ipaddress
import re
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app import patterns
from app.iso20022.items import Limits
from app.reference.codes import countries
from app.reference.countries import EEA
from app.rules.catalogue import Severity, with_overrides
from app.rules.engine.context import MOST_REPORTS

PATH_PREFIX = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]{0,99}){0,10}")
POOL_SIZE, POOL_WAIT_SECONDS = 20, 20
CACHE_BYTES = 150_000_000


def is_safe_provider_address(url: str) -> bool:
    """Tells whether secrets may be sent to this address: it is https, or on this machine.

    >>> [is_safe_provider_address(f"http://{host}/") for host in ("[::1]", "localhost.example")]
    [True, False]
    """
    try:
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname:
            return parts.scheme == "https" and bool(parts.hostname)
        return parts.hostname == "localhost" or ipaddress.ip_address(parts.hostname).is_loopback
    except ValueError:
        return False


class AlertPolicy(BaseModel):
    """How far a trade or a quote may stray before it is flagged. Price bands are in per cent."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    liquid_price_band: int = Field(default=10, gt=0)
    illiquid_price_band: int = Field(default=50, gt=0)
    unknown_price_band: int = Field(default=30, gt=0)
    bond_price_band: int = Field(default=20, gt=0)
    # A yield or a spread may be near zero, so it may always move by this many basis points.
    rate_band: int = Field(default=100, gt=0)
    liquid_size_factor: int = Field(default=50, gt=1)
    other_size_factor: int = Field(default=100, gt=1)

    def price_band(self, is_bond: bool, liquid: bool | None) -> int:
        """Returns the band in per cent. `liquid` is None where the liquidity is not known."""
        if is_bond:
            return self.bond_price_band
        if liquid is None:
            return self.unknown_price_band
        return self.liquid_price_band if liquid else self.illiquid_price_band

    def size_factor(self, liquid: bool | None) -> int:
        """Returns how many times larger than usual a size may be before it is flagged."""
        return self.liquid_size_factor if liquid else self.other_size_factor


_Mic = Annotated[str, Field(pattern=patterns.MIC)]
_Country = Annotated[str, Field(pattern=patterns.COUNTRY)]


class CalendarOverride(BaseModel):
    """Days on which a venue departs from the calendar that the hub has for it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    open: frozenset[date] = frozenset()
    closed: frozenset[date] = frozenset()


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="MIFIR_", env_ignore_empty=True)

    database_url: str | None = None
    # A worker holds its claim on one connection, and reads the original on another.
    pool_size: int = Field(default=POOL_SIZE, ge=2)
    pool_wait_seconds: int = Field(default=POOL_WAIT_SECONDS, gt=0, le=86_400)
    pool_idle_seconds: int = Field(default=60, gt=0, le=86_400)
    data_dir: Path = Field(default_factory=lambda: Path.home() / ".local/share/mifir-hub")
    signing_key_file: Path | None = None
    hub_name: str = Field(default="MIFIRHUB", pattern=patterns.HUB_NAME)
    root_path: str = ""
    cache_bytes: int = Field(default=CACHE_BYTES, ge=0)

    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_groups_claim: str = "groups"
    operator_contact: str = "the hub's operator"
    session_idle_seconds: int = Field(default=1800, gt=0, le=86_400)
    key_sign_in: bool = True

    max_upload_bytes: int = Field(default=5 * 10**9, gt=0)
    max_unpacked_bytes: int = Field(default=Limits.unpacked_bytes, gt=0)
    max_record_bytes: int = Field(default=Limits.record_bytes, gt=0)
    max_nesting: int = Field(default=Limits.nesting, gt=0)
    max_expansion: int = Field(default=Limits.expansion, gt=0)
    max_reports: int = Field(default=MOST_REPORTS, gt=0)
    max_requests_per_second: int = Field(default=5000, gt=0)
    rule_severities: dict[str, Severity] = {}
    # `app.surveillance.indicators.catalogue` checks these names and values when the hub starts.
    surveillance_thresholds: dict[str, Decimal] = {}

    tape_alerts: AlertPolicy = AlertPolicy()
    tape_countries: frozenset[_Country] = Field(default=EEA, min_length=1)
    trading_calendars: dict[_Mic, CalendarOverride] = {}
    deliveries_from: dict[_Mic, date] = {}
    periodic_auction_venues: list[_Mic] = []

    intake_workers: int = Field(default=2, ge=0)
    judge_processes: int = Field(default=2, ge=0)
    max_attempts: int = Field(default=5, gt=0)
    wait_seconds: int = Field(default=30, ge=0)
    drain_seconds: int = Field(default=30, ge=0)

    @field_validator("oidc_issuer")
    @classmethod
    def _is_a_safe_issuer(cls, issuer: str | None) -> str | None:
        if issuer and not is_safe_provider_address(issuer):
            raise ValueError("it must be an https address; plain http is allowed only on loopback")
        return issuer

    @model_validator(mode="after")
    def _has_a_way_to_sign_in(self) -> Self:
        if self.oidc_issuer and not (self.oidc_client_id and self.oidc_client_secret):
            raise ValueError(
                "MIFIR_OIDC_ISSUER needs MIFIR_OIDC_CLIENT_ID and MIFIR_OIDC_CLIENT_SECRET"
            )
        if not self.key_sign_in and not self.oidc_issuer:
            raise ValueError("MIFIR_KEY_SIGN_IN=false needs MIFIR_OIDC_ISSUER, or nobody signs in")
        return self

    @field_validator("root_path")
    @classmethod
    def _is_a_path_prefix(cls, path: str) -> str:
        prefix = f"/{path.strip('/')}".rstrip("/")
        if not PATH_PREFIX.fullmatch(prefix):
            raise ValueError("it must be a path such as /mifir, of letters, digits and . _ ~ -")
        return prefix

    @field_validator("rule_severities")
    @classmethod
    def _names_configurable_rules(cls, severities: dict[str, Severity]) -> dict[str, Severity]:
        with_overrides(severities)
        return severities

    @field_validator("tape_countries")
    @classmethod
    def _names_known_countries(cls, codes: frozenset[str]) -> frozenset[str]:
        # The list of countries is slow to load, so it is read only for codes outside the EEA.
        for code in sorted(codes - EEA):
            if code == "EU" or code not in countries():
                raise ValueError(f"{code} is not the ISO 3166 code of a country")
        return codes

    @property
    def limits(self) -> Limits:
        """Gathers the limits that the readers of files apply."""
        return Limits(
            self.max_unpacked_bytes,
            self.max_record_bytes,
            self.max_nesting,
            self.max_expansion,
            self.max_reports,
        )
