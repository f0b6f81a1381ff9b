"""What one process needs to act as the hub. Nothing here is state that another process lacks."""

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
        """The operator's key if there is one; otherwise one that the first process made."""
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
        with self.engine.connect() as connection:
            secret: bytes = connection.execute(sa.select(pseudonym_secret.c.secret)).scalar_one()
        return secret

    def load_signer(self) -> Signer:
        """Call outside any transaction: the first use takes a connection and a lock of its own."""
        return self.signer


@contextmanager
def open_hub(settings: Settings, *, migrating: bool = False) -> Iterator[Hub]:
    """Runs and migrates the embedded database, or checks that the external one is migrated."""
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
