"""An HTTP client that knows the hub's paging and verdicts."""

import httpx

from tests.support.tools import eventually


class Client(httpx.Client):
    def submit(self, content, headers=None, **params):
        """The submission, whether it was accepted or rejected."""
        headers = {"Prefer": "wait=600"} | (headers or {})
        response = self.post("/v1/submissions", content=content, params=params, headers=headers)
        assert response.status_code in (200, 201, 202, 422), response.text
        return response.json().get("submission") or response.json()

    def accept(self, content, **params):
        submission = self.submit(content, **params)
        assert submission["status"] in ("ACPT", "WARN"), submission
        return submission

    def read(self, path, **params):
        response = self.get(path, params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def items(self, path, **params):
        page = self.read(path, **{"limit": 5000} | params)
        following = self.items(path, **params | {"cursor": page["next"]}) if page["next"] else []
        return page["items"] + following

    def pages(self, path="/v1/order-book/export", **params):
        response, pages = self.get(path, params=params), []
        while response.status_code == 200:
            pages.append(response.content)
            if "next" not in response.links:
                return pages
            response = self.get(response.links["next"]["url"])
        assert response.status_code == 204, response.text
        return pages

    def cancel(self, entity, report_id):
        return self.post(
            "/v1/order-book/cancellations", json={"entity": entity, "report_id": report_id}
        )

    def status(self, submission):
        return self.read(f"/v1/submissions/{submission['id']}")["status"]

    def verdict(self, submission):
        eventually(
            lambda: (
                self.get(f"/v1/submissions/{submission['id']}").json().get("status")
                not in ("RCVD", 503)
            )
        )
        return self.read(f"/v1/submissions/{submission['id']}")
