"""Real hubs: `mifir serve` as a process, on a real Postgres. The benchmarks use these too."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import sqlalchemy as sa

from app.access.keys import KeyRequest, create_key
from app.database.engine import create_engine

ROOT = Path(__file__).parents[2]
MIFIR = str(Path(sys.executable).with_name("mifir"))


def environment(**settings):
    own = {name: value for name, value in os.environ.items() if not name.startswith("MIFIR_")}
    return own | {f"MIFIR_{name.upper()}": str(value) for name, value in settings.items()}


def mifir(*arguments, **settings):
    command = [MIFIR, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(**settings), capture_output=True, text=True, timeout=300
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError, psycopg.OperationalError):
            if result := condition():
                return result
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.03)


def new_database(server_url, template="template0"):
    name = f"hub_{uuid.uuid4().hex}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
    return sa.make_url(server_url).set(database=name).render_as_string(hide_password=False)


class Client(httpx.Client):
    def submit(self, content, headers=None, **params):
        """The submission, whether it was accepted or rejected."""
        headers = {"Prefer": "wait=600"} | (headers or {})
        response = self.post("/v1/submissions", content=content, params=params, headers=headers)
        assert response.status_code in (200, 201, 202, 422), response.text
        return response.json().get("submission") or response.json()

    def accept(self, content, **params):
        submission = self.submit(content, **params)
        assert submission["status"] in ("ACPT", "WARN"), submission
        return submission

    def read(self, path, **params):
        response = self.get(path, params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def items(self, path, **params):
        page = self.read(path, **{"limit": 5000} | params)
        following = self.items(path, **params | {"cursor": page["next"]}) if page["next"] else []
        return page["items"] + following

    def pages(self, path="/v1/order-book/export", **params):
        response, pages = self.get(path, params=params), []
        while response.status_code == 200:
            pages.append(response.content)
            if "next" not in response.links:
                return pages
            response = self.get(response.links["next"]["url"])
        assert response.status_code == 204, response.text
        return pages

    def cancel(self, entity, report_id):
        return self.post(
            "/v1/order-book/cancellations", json={"entity": entity, "report_id": report_id}
        )

    def status(self, submission):
        return self.read(f"/v1/submissions/{submission['id']}")["status"]

    def verdict(self, submission):
        eventually(
            lambda: (
                self.get(f"/v1/submissions/{submission['id']}").json().get("status")
                not in ("RCVD", 503)
            )
        )
        return self.read(f"/v1/submissions/{submission['id']}")


class Hub:
    def __init__(self, database_url, folder, *, command=("serve",), prefix=(), **settings):
        self.database_url, self.port = database_url, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = Path(folder) / f"hub-{self.port}.log"
        self.settings = settings | ({"database_url": database_url} if database_url else {})
        self.serves = command[0] != "worker"
        self.command = [*prefix, MIFIR, *command, *(["--port", str(self.port)] * self.serves)]
        self.process = None
        self._clients = []

    def start(self, wait=True):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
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

    def venue(self, *entities, **more):
        return self.client(self.key("venue", *entities, **more))

    def authority(self, country, *granted):
        return self.client(self.key("authority", *granted, country=country))

    def admin(self):
        return self.client(self.key("admin"))

    def subscriber(self):
        return self.client(self.key("subscriber"))

    def sql(self, statement, *parameters):
        with psycopg.connect(self.database_url, autocommit=True) as connection:
            cursor = connection.execute(statement, parameters or None)
            return cursor.fetchall() if cursor.description is not None else None

    def mifir(self, *arguments, **settings):
        return mifir(*arguments, **self.settings | {"url": self.url} | settings)

    def unowned_events(self):
        """Staged rows that no report, and no waiting submission, accounts for."""
        return self.sql(
            """SELECT count(*) FROM order_events AS event
            WHERE NOT EXISTS (SELECT FROM order_report_parts AS part
                              WHERE (part.submission, part.number) = (event.submission, event.part))
              AND submission NOT IN (SELECT number FROM submissions WHERE status = 'ACTC')"""
        )[0][0]
