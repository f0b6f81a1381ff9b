"""Real hubs: `mifir serve` as a process, on a real Postgres. The benchmarks use these too."""

import json
import os
import re
import socket
import subprocess
import uuid
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import quote, urlencode

import httpx
import psutil
import psycopg
from psycopg.conninfo import conninfo_to_dict

from app.access.groups import GroupRequest, add_group
from app.access.keys import KeyRequest, create_key
from app.access.users import Identity, key_for, note_sign_in
from app.console.sessions import store_user_session
from app.database.engine import create_engine
from app.web.requests.dependencies import CSRF_HEADER, SESSION_COOKIE, csrf_token
from tests.support.client import Client
from tests.support.tools import BIN, eventually, sql

MIFIR = str(BIN / "mifir")


def environment(code=None, **settings):
    """`code` is a folder whose `app` runs in place of the installed one."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("MIFIR_")}
    if code:
        own["PYTHONPATH"] = str(code)
    return own | {f"MIFIR_{name.upper()}": str(value) for name, value in settings.items()}


def mifir(*arguments, fork_server=None, **settings):
    run = (
        fork_server.run if fork_server else partial(subprocess.run, capture_output=True, text=True)
    )
    return run([MIFIR, *map(str, arguments)], env=environment(**settings), timeout=300)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def new_database(server_url, template="template0"):
    name = f"hub_{uuid.uuid4().hex}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
    return changed_url(server_url, dbname=name)


def changed_url(url, **changes):
    """Takes any connection string, and gives a URL that every release reads."""
    options = conninfo_to_dict(url) | changes
    return f"postgresql:///{options.pop('dbname')}?{urlencode(options, quote_via=quote)}"


class Hub:
    """With `forks`, its processes skip their imports, unless they need a `prefix`."""

    def __init__(
        self, database_url, folder, *, command=("serve",), prefix=(), forks=None, **settings
    ):
        self.database_url, self.port = database_url, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = Path(folder) / f"hub-{self.port}.log"
        self.settings = settings | ({"database_url": database_url} if database_url else {})
        self.serves = command[0] != "worker"
        self.command = [*prefix, MIFIR, *command, *(["--port", str(self.port)] * self.serves)]
        self.process = None
        self.forks = None if prefix else forks
        self._forked_from = None
        self._clients = []

    def start(self, wait=True):
        if self.forks:
            code = self.settings.get("code")
            self._forked_from = self.forks.of(code) if code else self.forks.next()
        launch = self._forked_from.start if self._forked_from else subprocess.Popen
        with self.log.open("ab") as log:
            self.process = launch(
                self.command, env=environment(**self.settings), stdout=log, stderr=log
            )
        if wait and self.serves:
            eventually(self._is_ready)
        return self

    def _is_ready(self):
        assert self.process.poll() is None, self.log.read_text()
        return httpx.get(f"{self.url}/readyz", timeout=60, verify=False).status_code == 200

    def stop(self):
        for client in self._clients:
            client.close()
        self.process.terminate()
        return self.process.wait(90)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def children_named(self, name):
        """The live processes that the supervisor's log gives this name."""
        entries = (
            json.loads(line) for line in self.log.read_text().splitlines() if line[:1] == "{"
        )
        pids = {e["pid"] for e in entries if e["event"] == "process started" and e["name"] == name}
        return [process for process in self.family() if process.pid in pids]

    def key(self, role, *entities, **more):
        if self.settings.get("code"):
            # Its tables are not today's.
            flags = [f"--entity={each}" for each in entities]
            flags += [f"--{name}={value}" for name, value in more.items()]
            return self.mifir("keys", "create", "--role", role, *flags).stdout.strip()
        engine = create_engine(self.database_url)
        with engine.begin() as connection:
            request = KeyRequest(role=role, entities=list(entities), **more)
            secret = create_key(connection, request, "test").key
        engine.dispose()
        return secret

    def client(self, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        # Plain HTTP: `verify` only spares loading the certificate store for each client.
        client = Client(base_url=self.url, headers=headers, timeout=900, verify=False)
        client.key = key
        self._clients.append(client)
        return client

    def user(self, role, *entities, **more):
        """A client with a user's session, in a new group. No identity provider is asked."""
        name = uuid.uuid4().hex
        engine = create_engine(self.database_url)
        with engine.begin() as connection:
            request = GroupRequest(name=name, role=role, entities=list(entities), **more)
            group = add_group(connection, request, "test")
            user = note_sign_in(connection, Identity("test", name, "A User", None, [name]))
            session = store_user_session(connection, key_for(connection, user, group), 3600)
        engine.dispose()
        client = self.client()
        client.headers["Cookie"] = f"{SESSION_COOKIE}={session}"
        client.headers[CSRF_HEADER] = csrf_token(session)
        client.user, client.group = user, group
        return client

    def venue(self, *entities, **more):
        return self.client(self.key("venue", *entities, **more))

    def authority(self, country, *granted):
        return self.client(self.key("authority", *granted, country=country))

    def admin(self):
        return self.client(self.key("admin"))

    def subscriber(self):
        return self.client(self.key("subscriber"))

    def sql(self, statement, *parameters):
        return sql(self.database_url, statement, *parameters)

    def mifir(self, *arguments, **settings):
        settings = self.settings | {"url": self.url} | settings
        code, server = settings.get("code"), None
        if self.forks:
            server = self.forks.of(code) if code else self.forks.other_than(self._forked_from)
        return mifir(*arguments, fork_server=server, **settings)

    def unowned_events(self):
        """Those in staged blocks that no waiting submission accounts for."""
        return self.sql(
            """SELECT coalesce(sum(events), 0) FROM order_blocks WHERE position IS NULL
            AND submission NOT IN (SELECT number FROM submissions WHERE status = 'ACTC')"""
        )[0][0]


@contextmanager
def running_demo(folder, forks=None):
    """`mifir demo` once its data is in and scanned. `keys` holds the variables that it exports."""
    demo = Hub(None, folder, command=("demo",), forks=forks, data_dir=folder).start()
    try:
        demo.keys = dict(re.findall(r"export (\w+)=(\S+)", demo.log.read_text()))
        admin = demo.client(demo.keys["ADMIN_KEY"])
        eventually(lambda: not admin.items("/v1/submissions", status="RCVD"))
        scans = partial(demo.client(demo.keys["AUTHORITY_KEY"]).items, "/v1/surveillance/scans")
        eventually(lambda: any(scan["status"] != "running" for scan in scans()))
        yield demo
    finally:
        demo.stop()


def postmaster_pid_file(data_dir):
    return data_dir / "postgres/cluster/postmaster.pid"


def postmaster(data_dir):
    return psutil.Process(int(postmaster_pid_file(data_dir).read_text().split()[0]))
