"""A browser may keep scripts and styles, and nothing else."""

import httpx
import pytest


@pytest.mark.parametrize(
    "path", ["/static/api.js", "/static/plotly/plotly.min.js", "/docs/static/swagger-ui.css"]
)
def test_an_asset_is_kept_and_checked_at_each_use(hub, path):
    first = httpx.get(hub.url + path)
    again = httpx.get(hub.url + path, headers={"If-None-Match": first.headers["ETag"]})
    assert (first.status_code, again.status_code) == (200, 304)
    assert first.headers["Cache-Control"] == again.headers["Cache-Control"] == "no-cache"


@pytest.mark.parametrize("path", ["/", "/console/session", "/v1/submissions", "/v1/static/x"])
def test_no_other_reply_is_stored(hub, path):
    for headers in ({}, {"Authorization": f"Bearer {hub.key('venue', 'XETR')}"}):
        assert httpx.get(hub.url + path, headers=headers).headers["Cache-Control"] == "no-store"
