"""Serves the pages, scripts and styles of the console and of /docs."""

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send


class Assets(StaticFiles):
    """Serves static files, which a browser may cache if it checks them before each use.

    Other responses are not cached at all. These files hold no records, and some are megabytes long.
    """

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # An empty header counts as absent, but Starlette refuses an empty Range.
        scope["headers"] = [(name, value) for name, value in scope["headers"] if value]
        await super().__call__(scope, receive, send)

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["cache-control"] = "no-cache"
        return response


def page_under_prefix(page: str, request: Request) -> HTMLResponse:
    """Returns an HTML page whose `./` addresses start with the hub's public path prefix."""
    # At /prefix, which has no final slash, a browser would resolve `./` outside the prefix.
    return HTMLResponse(page.replace('"./', f'"{request.scope["root_path"] or "."}/'))
