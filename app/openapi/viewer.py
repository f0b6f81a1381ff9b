"""Serves Swagger UI at /docs, from the files that the fastapi-offline package installs."""

from pathlib import Path

from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import HTMLResponse

from app.web.responses.static_files import Assets, page_under_prefix

_STATIC = Path(__file__).parent / "static"
_PAGE = (_STATIC / "index.html").read_text(encoding="utf-8")

router = APIRouter(include_in_schema=False)


@router.get("/docs")
async def viewer_page(request: Request) -> HTMLResponse:
    return page_under_prefix(_PAGE, request)


def add_viewer(app: FastAPI) -> None:
    app.include_router(router)
    files = Assets(directory=_STATIC, packages=[("fastapi_offline", "static")])
    app.mount("/docs/static", files)
