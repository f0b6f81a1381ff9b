"""Postgres servers on loopback, from the embedded binaries, that a test may change or kill."""

from contextlib import suppress

import psutil

from app.database.embedded import EmbeddedPostgres
from tests.support.hubs import free_port, postmaster
from tests.support.tools import eventually, sql


class LoopbackPostgres(EmbeddedPostgres):
    def __init__(self, folder, standby_of=None):
        super().__init__(folder)
        self.port, self._folder, self._primary = free_port(), folder, standby_of

    @property
    def url(self):
        password = (self._primary or self)._password
        return f"postgresql://mifir:{password}@127.0.0.1:{self.port}/postgres"

    def sql(self, statement, *parameters):
        return sql(self.url, statement, *parameters)

    def configure(self, name, value):
        self.sql(f"ALTER SYSTEM SET {name} = '{value}'")
        self.sql("SELECT pg_reload_conf()")
        eventually(lambda: self.sql(f"SHOW {name}") == [(value,)])

    def promote(self):
        assert self.sql("SELECT pg_promote()") == [(True,)]

    def kill(self):
        server = postmaster(self._folder)
        server.suspend()
        for process in (*server.children(), server):
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def _launch(self):
        binaries = self._binaries()
        if self._primary:
            self._make_private(self._cluster)
            copying = ["-d", self._primary.url, "-R", "--checkpoint=fast", "--no-sync"]
            assert self._spawn(binaries / "pg_basebackup", self._cluster, *copying).wait() == 0
        else:
            self._create(binaries)
        listening = ["-h", "127.0.0.1,::1", "-p", str(self.port), "-k", self._runtime / "socket"]
        self._child = self._spawn(binaries / "postgres", self._cluster, *listening)
