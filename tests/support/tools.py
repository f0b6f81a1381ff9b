"""Programs that tests run, and waiting for what they do."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psycopg
import pytest

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def tool(name):
    """Skips the test without it, except in CI, where that is a failure."""
    path = shutil.which(name)
    if path is None and not os.environ.get("REQUIRE_TOOLS"):
        pytest.skip(f"{name} is not installed")
    assert path, f"{name} is not installed"
    return path


def run(*command, cwd):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-3000:]
    return result.stdout + result.stderr


def eventually(condition, seconds=90):
    started = time.monotonic()
    while True:
        with suppress(httpx.TransportError, psycopg.OperationalError):
            if result := condition():
                return result
        waited = time.monotonic() - started
        assert waited < seconds, "the condition never held"
        # Less often as the wait grows: asking takes CPU from the work that is waited for.
        time.sleep(min(0.03 + waited / 20, 0.2))


def sql(url, statement, *parameters):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, parameters or None)
        return cursor.fetchall() if cursor.description is not None else None
