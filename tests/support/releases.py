"""The code of earlier commits, taken from git's history and run as it was."""

import compileall
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.hubs import environment, mifir, new_database
from tests.support.tools import ROOT, tool

# The released commits, oldest first. Each has a stored format of its own.
FIRST_RELEASE, SECOND_RELEASE = RELEASES = ("8e107a3", "f365832")


def code_of(commit, folder):
    """Unpacks it, for `code=`. Skips the test without it, except in CI, where that is a failure."""
    command = [tool("git"), "archive", commit, "app", "migrations", "schemas"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        reason = f"git's history lacks {commit}; a shallow clone needs `git fetch --unshallow`"
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(reason)
    subprocess.run([tool("tar"), "-x", "-C", folder], input=archive.stdout, check=True)
    # Once, rather than at each start where PYTHONDONTWRITEBYTECODE is set.
    compileall.compile_dir(folder / "app", quiet=1)
    # An installed `app` that won over PYTHONPATH would have today's code compared with itself.
    running = python(folder, "-c", "import app; print(app.__file__)")
    assert Path(running.strip()) == folder / "app/__init__.py"
    return folder


def python(code, *arguments):
    """With -P the working folder is not searched for `app`, just as it is not by `mifir`."""
    command = [sys.executable, "-P", *map(str, arguments)]
    result = subprocess.run(command, env=environment(code), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def database_of(code, postgres, forks):
    """An empty database with the tables that this code makes."""
    url = new_database(postgres)
    migrated = mifir("migrate", fork_server=forks.of(code), code=code, database_url=url)
    assert migrated.returncode == 0, migrated.stderr
    return url
