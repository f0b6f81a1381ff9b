"""Restores the address that the client used, where a reverse proxy has changed it.

The hub writes links into its responses, and they must work from outside the proxy. The proxy tells
us the public host in `X-Forwarded-Host`, and the public path prefix in `X-Forwarded-Prefix`.

It is safe to believe these headers from anyone, as it is with `Host`: they change only the response
that the same client gets.
"""

import re

from starlette.datastructures import MutableHeaders
from starlette.types import Scope

from app.settings import PATH_PREFIX

_HOST = re.compile(r"([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?")
# The hub's own paths start with these. If the prefix is one of them too, a path that starts with
# the prefix does not show that the proxy kept the prefix.
_OWN_FOLDERS = ("/v1", "/static", "/console", "/docs", "/auth")


def restore_public_address(scope: Scope) -> None:
    """Changes the `Host` header, `root_path` and `path` in `scope` to their public values.

    The setting `root_path` wins over a forwarded prefix. Some proxies remove the prefix from the
    path and others keep it. In both cases the path ends up with the prefix exactly once.
    """
    headers = MutableHeaders(scope=scope)
    host = headers.get("x-forwarded-host", "").partition(",")[0].strip()
    # Some proxies leave the port out of this header, and pass it in Host.
    if _HOST.fullmatch(host) and not headers.get("host", "").startswith(f"{host}:"):
        headers["host"] = host
    forwarded_prefix = headers.get("x-forwarded-prefix", "").rstrip("/")
    prefix = scope["app"].state.hub.settings.root_path
    if not prefix and PATH_PREFIX.fullmatch(forwarded_prefix):
        prefix = forwarded_prefix
    # A server that was given a root path has done the rest already.
    if not prefix or scope.get("root_path"):
        return
    path = scope["path"]
    if prefix not in _OWN_FOLDERS and f"{path}/".startswith(f"{prefix}/"):
        path = path.removeprefix(prefix) or "/"
    scope["root_path"], scope["path"] = prefix, prefix + path
