"""Sends one file, and waits for its verdict."""

import base64
import hashlib
import re
import time
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from app.access.request_signatures import sign_request
from app.access.signing import fingerprint
from app.cli.client.api import Api, checked
from app.cli.client.resume_notes import FileNote
from app.intake.files.unpack import read_chunks


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Form(NamedTuple):
    """What stands round the file."""

    boundary: str
    before: bytes
    after: bytes


def _form(mapping: str | None, name: str, entry: FileNote) -> _Form | None:
    if mapping is None:
        return None
    # No file can hold its own digest.
    part = f"--{entry.sha256}\r\nContent-Disposition: form-data; name="
    before = f'{part}"mapping"\r\n\r\n{mapping}\r\n'
    before += f"{part}\"file\"; filename*=UTF-8''{quote(name, safe='')}\r\n\r\n"
    return _Form(entry.sha256, before.encode(), f"\r\n--{entry.sha256}--\r\n".encode())


def _sha256_between(before: bytes, path: Path, after: bytes) -> bytes:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.sha256(before))
    digest.update(after)
    return digest.digest()


class Uploader:
    def __init__(
        self, api: Api, signer: Ed25519PrivateKey | None, *, dry_run: bool, replace: bool = False
    ) -> None:
        self.replace = replace
        self.api, self._signer, self._dry_run = api, signer, dry_run

    def send(self, path: Path, entry: FileNote) -> Any:
        """The submission, which may not be decided yet."""
        api = self.api
        size, name = path.stat().st_size, re.sub(r'["\\]', "_", path.name)
        options: dict[str, Any] = {"dry_run": self._dry_run, **entry.table_options}
        # A mapping can be too long for an address, but a signed file must be the body itself.
        form = None if self._signer else _form(options.pop("mapping", None), name, entry)
        before, after = (form.before, form.after) if form else (b"", b"")
        sha256 = _sha256_between(before, path, after) if form else bytes.fromhex(entry.sha256)
        if self.replace:
            options["replace"] = True
        if entry.page_set:
            options["page_set"] = entry.page_set
        headers = {
            # One key for every try, so that the hub takes the file once whatever is lost.
            "Idempotency-Key": entry.idempotency_key,
            "Content-Digest": f"sha-256=:{base64.b64encode(sha256).decode()}:",
            "Content-Length": str(len(before) + size + len(after)),
            "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}",
            "Prefer": "wait=2",
        }
        if form:
            headers["Content-Type"] = f"multipart/form-data; boundary={form.boundary}"
        task = api.progress.add_task(path.name, total=size)

        def attempt() -> Any:
            with path.open("rb") as file:
                api.progress.reset(task)
                chunks = read_chunks(api.progress.wrap_file(file, task_id=task))
                body = chain([before], chunks, [after])
                request = api.http.build_request(
                    "POST", "/v1/submissions", params=options, headers=headers, content=body
                )
                if self._signer:
                    sign_request(request, self._signer, fingerprint(self._signer.public_key()))
                response = api.http.send(request)
            rejected = response.status_code == 422 and response.json().get("submission")
            return rejected or checked(response).json()

        with api.progress:
            result = api.retrying(attempt)
            api.progress.remove_task(task)
        return result

    def verdict(self, path: Path, result: Any) -> Any:
        progress = self.api.progress
        with progress:
            task = progress.add_task(path.name, total=None)
            while result["status"] == "RCVD":
                checked_so_far = f"{path.name}: {result['records_checked']:,} records checked"
                progress.update(task, description=checked_so_far)
                time.sleep(0.3)
                result = self.api.get(f"/v1/submissions/{result['id']}")
            progress.remove_task(task)
        return result
