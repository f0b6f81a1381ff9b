"""Turns the setting `MIFIR_DATABASE_URL` into a connection string.

The setting may have any form that libpq, Postgres's client library, accepts. It may also be a
SQLAlchemy URL, such as `postgresql+psycopg://...`. The two libraries read a few URLs differently,
and `_options` decides which reading was meant.
"""

import os
import re
from contextlib import suppress

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg

_DRIVER = re.compile(r"^postgres(ql)?\+\w+://")
_PORTS = re.compile(r"[\d, ]*")
_HOST_WITH_PORT = re.compile(r"[\w.-]+:\d+")
# This is the only complaint of libpq's that we repeat. The others quote the URL, which may hold the
# password.
_UNKNOWN_OPTION = re.compile(r'invalid (?:URI query parameter:|connection option) ("\w+")')
_DEFAULTS = {
    "fallback_application_name": "mifir-hub",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
_CONNECT_SECONDS = "5"


class AddressError(ValueError):
    """The database's address cannot be read. The message never shows the password."""

    def __init__(self, cause: Exception) -> None:
        unknown = _UNKNOWN_OPTION.search(str(cause))
        super().__init__(
            f"MIFIR_DATABASE_URL has the option {unknown[1]}, which libpq does not know"
            if unknown
            else "MIFIR_DATABASE_URL must have the form postgresql://USER:PASSWORD@HOST/DATABASE, "
            "or another that libpq takes"
        )


def connection_string(url: str) -> str:
    """Returns the address in libpq's `key=value` form, with defaults for what it leaves open.

    Where it lists several hosts, the default is to use the one that takes writes. The client's
    encoding is always UTF-8.
    """
    given = _options(url.strip())
    defaults = _DEFAULTS | {"connect_timeout": os.getenv("PGCONNECT_TIMEOUT", _CONNECT_SECONDS)}
    hosts = given.get("host") or given.get("hostaddr") or os.getenv("PGHOST") or ""
    if "," in hosts:
        defaults["target_session_attrs"] = os.getenv("PGTARGETSESSIONATTRS", "read-write")
    return make_conninfo("", **defaults | given | {"client_encoding": "utf8"})


def _options(url: str) -> dict[str, str]:
    """Returns the connection options in an address.

    libpq's reading is preferred. SQLAlchemy's is used if libpq refuses the address or clearly
    misreads it, or if the address names a driver as only SQLAlchemy's URLs do.
    """
    without_driver = _DRIVER.sub("postgresql://", url)
    try:
        options = _as_libpq_reads(without_driver)
    except (psycopg.Error, ValueError) as error:
        if alternative := _as_sqlalchemy_reads(without_driver):
            return alternative
        raise AddressError(error) from None
    is_misread = (
        not _PORTS.fullmatch(options.get("port", ""))
        or _HOST_WITH_PORT.fullmatch(options.get("host", ""))
        or "-c+" in options.get("options", "")
    )
    names_a_driver = without_driver != url
    if names_a_driver or is_misread:
        return _as_sqlalchemy_reads(without_driver) or options
    return options


def _as_libpq_reads(text: str) -> dict[str, str]:
    return {name: str(value) for name, value in conninfo_to_dict(text).items()}


def _as_sqlalchemy_reads(url: str) -> dict[str, str] | None:
    """Returns the options that SQLAlchemy finds in a URL, or None if it cannot read it.

    Unlike libpq, it accepts a bare space, / or % in a password, a + for a space, and
    `?host=a:1&host=b:2`.
    """
    if url.startswith(("postgresql://", "postgres://")):
        with suppress(sa.exc.ArgumentError, psycopg.Error, ValueError):
            _, options = PGDialect_psycopg().create_connect_args(sa.make_url(url))  # type: ignore[no-untyped-call]
            options.pop("context", None)
            return _as_libpq_reads(make_conninfo("", **options))
    return None
