"""The `mifir` program, paused after its imports. Each request forks it, and the fork carries on.

It imports nothing of the tests'. `tests.support.forks` starts it and talks to it.
"""

import gc
import json
import os
import socket
import sys
from contextlib import suppress
from importlib import import_module

LONGEST_REQUEST = 2**20


def load():
    """In the order that `mifir serve` does."""
    command_line = import_module("app.cli.main")
    # prometheus_client asks whether this is set when imported, and only later what it says.
    os.environ["PROMETHEUS_MULTIPROC_DIR"] = ""
    import_module("app.service")
    import_module("app.main").describe_api()
    import_module("app.reference.data").packaged()
    gc.freeze()
    return command_line.run


def wait_to_be_forked(requests):
    """Returns only in a fork, which by then has its own arguments, environment and output."""
    while True:
        request, descriptors, _, _ = socket.recv_fds(requests, LONGEST_REQUEST, 3)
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


def _become(request, report, stdout, stderr):
    # Only a parent learns an exit code, so one stays behind to pass it on.
    if pid := os.fork():
        try:
            os.write(report, b"%d\n" % pid)
            os.write(report, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for descriptor in (report, stdout, stderr):
        os.close(descriptor)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv = request["command"]


if __name__ == "__main__":
    run = load()
    wait_to_be_forked(socket.socket(fileno=int(sys.argv[1])))
    sys.exit(run())
