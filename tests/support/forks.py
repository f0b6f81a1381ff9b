"""Starts `mifir` processes without paying for their imports each time, which take seconds."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from tempfile import TemporaryFile

from tests.support import fork_server

_PROGRAM = """#!{python} -IS
import sys
sys.path.insert(0, {root!r})
from tests.support.forks import run_in_a_fork
sys.exit(run_in_a_fork({descriptor}))
"""


class Forks:
    """Two servers, since the forks of one share a hash seed, and so the order of every set.

    A result that depends on that order must still differ after a restart, on a second replica, and
    between a hub and a command that checks it.
    """

    def __init__(self):
        self._servers = [ForkServer(), ForkServer()]
        self._of_other_code = {}

    def next(self):
        self._servers.reverse()
        return self._servers[0]

    def other_than(self, server):
        return next(each for each in self._servers if each is not server)

    def of(self, code):
        """Returns the server for a folder with an earlier commit's code, starting it if need be."""
        if code not in self._of_other_code:
            self._of_other_code[code] = ForkServer(code=code)
        return self._of_other_code[code]

    def close(self):
        for server in (*self._servers, *self._of_other_code.values()):
            server.close()


class ForkServer:
    """`loads` is "hub" or "libraries": see `fork_server`. `code` is a folder with another `app`."""

    def __init__(self, loads="hub", code=None):
        self.requests, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            # With -P it finds the `app` that `mifir` would.
            self._process = subprocess.Popen(
                [sys.executable, "-P", fork_server.__file__, str(theirs.fileno()), loads],
                env=os.environ | ({"PYTHONPATH": str(code)} if code else {}),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )

    def start(self, command, *, env, stdout, stderr):
        """As `subprocess.Popen`, for a command that begins with `mifir`."""
        with Path(os.devnull).open() as stdin:
            return _ask_for_fork(self.requests, command, env, (stdin, stdout, stderr))

    def write_program(self, folder):
        """Writes a program named `mifir` that runs its command here. It must inherit `requests`."""
        program = folder / "mifir"
        program.write_text(
            _PROGRAM.format(
                python=sys.executable,
                root=str(Path(__file__).parents[2]),
                descriptor=self.requests.fileno(),
            )
        )
        program.chmod(0o755)

    def run(self, command, *, env, timeout):
        """As `subprocess.run`, with the output captured as text."""
        with TemporaryFile("w+") as stdout, TemporaryFile("w+") as stderr:
            process = self.start(command, env=env, stdout=stdout, stderr=stderr)
            try:
                code = process.wait(timeout)
            finally:
                process.kill()
            stdout.seek(0)
            stderr.seek(0)
            return subprocess.CompletedProcess(command, code, stdout.read(), stderr.read())

    def close(self):
        self.requests.close()
        self._process.wait()


def _ask_for_fork(requests, command, env, streams):
    request = {"command": list(map(str, command)), "environment": env, "folder": str(Path.cwd())}
    reports, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        descriptors = [each.fileno() for each in (theirs, *streams)]
        socket.send_fds(requests, [json.dumps(request).encode()], descriptors)
    return Fork(command, reports)


def run_in_a_fork(descriptor):
    """Has a fork run this process's command with this process's streams. Returns the exit code."""
    streams = sys.stdin, sys.stdout, sys.stderr
    with socket.socket(fileno=descriptor) as requests:
        return _ask_for_fork(requests, sys.argv, dict(os.environ), streams).wait()


class Fork:
    """What tests use of a `subprocess.Popen`."""

    def __init__(self, command, reports):
        self.args, self._reports, self.returncode = command, reports, None
        self.pid = self._next_report()

    def _next_report(self):
        report = self._reports.recv(32)
        assert report, "the fork server has ended"
        return int(report)

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            if not wait([self._reports], timeout):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._reports:
                self.returncode = self._next_report()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
