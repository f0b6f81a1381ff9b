"""Clocks, a memory gauge, and an HTTP client light enough to share two cores with the hub."""

import asyncio
import json
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import psutil

from app.resources import SCHEMAS


def row(name, figure, target=""):
    print(f"| {name} | {figure} | {target} |", flush=True)


def timed(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def fixed_loop():
    """Times a fixed loop, because a shared machine's speed varies, and latencies are no ratios."""
    return timed(lambda: {number % 5000: str(number) for number in range(3_000_000)})


def percentile(samples, share):
    return sorted(samples)[int(share * (len(samples) - 1))]


def xmllint(file):
    command = ["xmllint", "--stream", "--noout", "--schema", SCHEMAS / "auth.113.001.01.xsd", file]
    subprocess.run(command, check=True, capture_output=True)


def curl(client, path, *options):
    address = str(client.base_url.join(path))
    headers = ["-H", f"Authorization: Bearer {client.key}", "-H", "Prefer: wait=3000"]
    return subprocess.run(
        ["curl", "-sSf", *headers, *options, address], check=True, capture_output=True
    ).stdout


def upload(client, file):
    reply = curl(client, "/v1/submissions", "-X", "POST", "-T", str(file))
    assert b'"status":"ACPT"' in reply, reply
    return json.loads(reply)


@contextmanager
def peak_memory(processes, interval=0.5):
    """Yields a list whose one item is the largest resident size of any of `processes()`."""
    peak, done = [0], threading.Event()

    def watch():
        while not done.wait(interval):
            with suppress(psutil.Error):
                peak[0] = max([peak[0], *(process.memory_info().rss for process in processes())])

    threading.Thread(target=watch, daemon=True).start()
    yield peak
    done.set()


async def connect(hub):
    return await asyncio.open_connection("127.0.0.1", hub.port, limit=2**24)


def request(method, path, key, body=b""):
    head = f"{method} {path} HTTP/1.1\r\nHost: hub\r\nAuthorization: Bearer {key}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


async def submit(connection, key, body):
    reader, writer = connection
    writer.write(request("POST", "/v1/submissions", key, body))
    head = await reader.readuntil(b"\r\n\r\n")
    reply = await reader.readexactly(int(head.lower().split(b"content-length: ")[1].split()[0]))
    assert b'"status":"ACPT"' in reply, reply


@contextmanager
def beside_bulk_upload(client, file):
    """Yields once the file is being checked, and fails if that ends before the measurement does."""
    reply = client.post(
        "/v1/submissions", content=file.read_bytes(), headers={"Prefer": "respond-async"}
    )
    time.sleep(0.5)
    yield
    assert client.status(reply.json()) == "RCVD", "the bulk upload ended too soon"
    assert client.verdict(reply.json())["status"] == "ACPT"


def disk(hub):
    return hub.sql("SELECT pg_database_size(current_database())")[0][0]
