"""Gives a request the address that its sender used, where a proxy has changed it.

Anyone may send these headers, as anyone may send Host: they shape only that sender's own answer.
"""

import re

from starlette.datastructures import MutableHeaders
from starlette.types import Scope

from app.settings import PATH_PREFIX

_HOST = re.compile(r"([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?")
# A path that starts with one of these is the hub's own, so it does not show that a prefix was kept.
_OWN_FOLDERS = ("/v1", "/static", "/console", "/docs")


def restore_public_address(scope: Scope) -> None:
    headers = MutableHeaders(scope=scope)
    host = headers.get("x-forwarded-host", "").partition(",")[0].strip()
    # Some proxies leave the port out of this header, and pass it in Host.
    if _HOST.fullmatch(host) and not headers.get("host", "").startswith(f"{host}:"):
        headers["host"] = host
    forwarded = headers.get("x-forwarded-prefix", "").rstrip("/")
    prefix = scope["app"].state.hub.settings.root_path
    if not prefix and PATH_PREFIX.fullmatch(forwarded):
        prefix = forwarded
    # A server that was given a root path has done the rest already.
    if not prefix or scope.get("root_path"):
        return
    path = scope["path"]
    if prefix not in _OWN_FOLDERS and f"{path}/".startswith(f"{prefix}/"):
        path = path.removeprefix(prefix) or "/"
    scope["root_path"], scope["path"] = prefix, prefix + path
