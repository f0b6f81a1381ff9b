"""The `mifir` program, paused after its imports. Each request forks it, and the fork carries on.

It imports nothing of the tests'. `tests.support.forks` starts it and talks to it.
"""

import gc
import io
import json
import os
import socket
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module

LONGEST_REQUEST = 2**20


def load_the_hub():
    """Does the work that every `mifir serve` begins with, in the same order."""
    # prometheus_client asks whether this is set when imported, and only later what it says.
    os.environ["PROMETHEUS_MULTIPROC_DIR"] = ""
    import_module("app.service")
    # A hub builds its routes once, from no setting. Each fork gets its own copy of this result.
    main = import_module("app.main")
    main.describe_api = cache(main.describe_api)
    main.describe_api()
    import_module("app.reference.data").packaged()


def load_only_libraries():
    """Leaves each command to import the hub's own modules, as it does when started from nothing."""
    for name in ("sqlalchemy", "psycopg", "alembic.command", "fastapi"):
        import_module(name)


def wait_to_be_forked(requests):
    """Returns only in a fork, which by then has its own arguments, environment and output."""
    while True:
        request, descriptors, _, _ = socket.recv_fds(requests, LONGEST_REQUEST, 4)
        if not request:
            sys.exit()
        if os.fork() == 0:
            requests.close()
            return _become(json.loads(request), *descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _become(request, report, stdin, stdout, stderr):
    # Only a parent learns an exit code, so one stays behind to pass it on.
    if pid := os.fork():
        try:
            os.write(report, b"%d\n" % pid)
            os.write(report, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.dup2(stdin, 0)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for descriptor in (report, stdin, stdout, stderr):
        os.close(descriptor)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv = request["command"]
    _reopen_streams()


def _reopen_streams():
    """The server's own streams remember that their files could seek, which a pipe cannot."""
    is_unbuffered = bool(os.environ.get("PYTHONUNBUFFERED"))
    source = os.fdopen(0, "rb", closefd=False)
    sink = os.fdopen(1, "wb", buffering=0 if is_unbuffered else -1, closefd=False)
    encoding, errors = sys.stdout.encoding, sys.stdout.errors
    sys.stdin = io.TextIOWrapper(source, encoding, errors, newline="\n")
    sys.stdout = io.TextIOWrapper(sink, encoding, errors, write_through=is_unbuffered)


if __name__ == "__main__":
    # Imports leave little garbage, and looking for it would take a fifth of their time.
    gc.disable()
    run = import_module("app.cli.main").run
    {"hub": load_the_hub, "libraries": load_only_libraries}[sys.argv[2]]()
    gc.freeze()
    gc.enable()
    wait_to_be_forked(socket.socket(fileno=int(sys.argv[1])))
    sys.exit(run())
