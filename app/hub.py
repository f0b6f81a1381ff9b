"""Holds what one process needs in order to act as the hub: settings, database, rules and keys.

Every process has its own `Hub`. It holds no state that another process would lack, because all
that must last is in Postgres. That is why any replica can serve any request.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

import sqlalchemy as sa
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy.dialects.postgresql import insert

from app.access.receipts import Signer
from app.access.signing import load_private_key, private_pem, public_pem
from app.access.tables import pseudonym_secret, signing_keys
from app.database import locks
from app.database.embedded import EmbeddedPostgres
from app.database.engine import create_engine
from app.database.migrate import migrate, require_current
from app.database.pooler import require_own_sessions
from app.database.reference import ReferenceCache
from app.rules.catalogue import version_of, with_overrides
from app.settings import Settings


class Hub:
    """The settings and shared resources that routes, workers and commands are given."""

    def __init__(self, settings: Settings, embedded: EmbeddedPostgres | None = None) -> None:
        assert settings.database_url
        self.settings, self.embedded = settings, embedded
        self.engine = create_engine(
            settings.database_url, settings.pool_size, settings.pool_wait_seconds
        )
        self.autocommit = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self.references = ReferenceCache()
        self.rules = with_overrides(settings.rule_severities)
        self.catalogue_version = version_of(self.rules)

    @cached_property
    def signer(self) -> Signer:
        """Returns what signs receipts.

        It uses the operator's key file if one is set. Otherwise the first process makes a key and
        stores it, and all others use that one. The public key is always stored.
        """
        file = self.settings.signing_key_file
        with self.engine.begin() as connection:
            locks.lock(connection, locks.SIGNING_KEY)
            stored = sa.select(signing_keys.c.private_key)
            pem = connection.scalar(stored.where(signing_keys.c.private_key.is_not(None)))
            pem = file.read_text() if file else pem or private_pem(Ed25519PrivateKey.generate())
            key = load_private_key(pem)
            signer = Signer(key)
            row = {"public_key": public_pem(key.public_key()), "private_key": None if file else pem}
            connection.execute(
                insert(signing_keys).values(id=signer.id, **row).on_conflict_do_nothing()
            )
        return signer

    @cached_property
    def pseudonym_secret(self) -> bytes:
        """Returns the secret from which all pseudonyms of this hub are derived."""
        with self.engine.connect() as connection:
            secret: bytes = connection.execute(sa.select(pseudonym_secret.c.secret)).scalar_one()
        return secret

    def load_signer(self) -> Signer:
        """Loads the signer ahead of its first use.

        Call this outside any transaction, because loading takes a connection and a lock of its own.
        """
        return self.signer


@contextmanager
def open_hub(settings: Settings, *, migrating: bool = False) -> Iterator[Hub]:
    """Opens the database, and gives a `Hub` for it.

    With no database URL, this starts and migrates the embedded database. An external database is
    migrated only if `migrating` is set; otherwise it must already be up to date.
    """
    with ExitStack() as stack:
        embedded = None
        if settings.database_url is None:
            embedded = stack.enter_context(EmbeddedPostgres(settings.data_dir))
            settings = settings.model_copy(update={"database_url": embedded.url})
        else:
            require_own_sessions(settings.database_url)
        hub = Hub(settings, embedded)
        stack.callback(hub.engine.dispose)
        (migrate if embedded or migrating else require_current)(hub.engine)
        yield hub
