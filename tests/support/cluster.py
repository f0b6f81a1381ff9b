"""Test databases on a Citus cluster. A database there is one of the same name on every node."""

import subprocess
import uuid
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict

from app.database.citus.distribution import distribute
from app.database.engine import create_engine
from tests.support.hubs import changed_url
from tests.support.tools import eventually, sql

SHARDS = 4


def _name(url):
    return conninfo_to_dict(url)["dbname"]


class Cluster:
    """`url` is a coordinator's; each of `workers` is a host and a port."""

    def __init__(self, url, workers):
        self.url, self.workers = url, workers

    @classmethod
    def at(cls, url):
        """None unless that database has Citus and workers."""
        if not sql(url, "SELECT FROM pg_extension WHERE extname = 'citus'"):
            return None
        workers = sql(url, "SELECT * FROM citus_get_active_worker_nodes() ORDER BY 1, 2")
        return cls(url, workers) if workers else None

    @property
    def _worker_urls(self):
        return [changed_url(self.url, host=host, port=port) for host, port in self.workers]

    def join(self, database):
        """Gives one of the coordinator's databases the extension and these workers."""
        sql(database, "CREATE EXTENSION IF NOT EXISTS citus")
        (own,) = sql(self.url, "SELECT nodename, nodeport FROM pg_dist_node WHERE groupid = 0")
        sql(database, "SELECT citus_set_coordinator_host(%s, %s)", *own)
        self.add_workers(database)
        sql(database, "SELECT citus_set_node_property(%s, %s, 'shouldhaveshards', false)", *own)

    def add_workers(self, database):
        for url, worker in zip(self._worker_urls, self.workers, strict=True):
            sql(url, f"CREATE DATABASE {_name(database)} TEMPLATE template0")
            sql(changed_url(url, dbname=_name(database)), "CREATE EXTENSION citus")
            sql(database, "SELECT citus_add_node(%s, %s)", *worker)

    def distribute(self, database):
        self.join(database)
        engine = create_engine(database)
        with engine.begin() as connection:
            distribute(connection, SHARDS)
        engine.dispose()

    def make_template(self, database):
        """Citus keeps a session in each database, and one in use cannot be copied."""
        self.distribute(database)
        ending = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s"
        for url in (self.url, *self._worker_urls):
            sql(url, f"ALTER DATABASE {_name(database)} ALLOW_CONNECTIONS false")
            sql(url, ending, _name(database))

    def copy(self, template):
        name = f"hub_{uuid.uuid4().hex}"
        for url in (*self._worker_urls, self.url):
            sql(url, f"CREATE DATABASE {name} TEMPLATE {_name(template)}")
        return changed_url(self.url, dbname=name)

    def drop(self, database):
        """Each database costs every node a process for as long as it exists."""
        dropping = f"DROP DATABASE IF EXISTS {_name(database)} WITH (FORCE)"
        for url in (self.url, *self._worker_urls):
            # Citus can open a new session there just as the others are ended, which fails the drop.
            eventually(lambda url=url: sql(url, dropping) is None)


class SpareNode:
    """A running Citus server on this machine that belongs to no cluster, and may be killed."""

    def __init__(self, folder, coordinator_url):
        self._folder = Path(folder)
        self.address = ("127.0.0.1", int(self._lock_file()[3]))
        self.url = changed_url(coordinator_url, host=self.address[0], port=self.address[1])
        ((self._programs,),) = sql(self.url, "SELECT setting FROM pg_config WHERE name = 'BINDIR'")

    def _lock_file(self):
        return (self._folder / "postmaster.pid").read_text().splitlines()

    def crash(self):
        """An immediate stop: every process quits at once, and the next start replays the log."""
        self._control("stop", "--mode=immediate")

    def start(self):
        if self._control("status", check=False).returncode:
            self._control("start", "--log", self._folder / "server.log")
        eventually(lambda: sql(self.url, "SELECT true"))

    def _control(self, *arguments, check=True):
        command = [f"{self._programs}/pg_ctl", "--pgdata", self._folder, *arguments]
        owner = self._folder.stat().st_uid
        return subprocess.run(
            command, user=owner, cwd=self._folder, check=check, stdout=subprocess.DEVNULL
        )
