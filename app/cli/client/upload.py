"""Sends one file to the hub, and waits for its verdict.

A file is streamed, so it is never held in memory. Each try carries the same idempotency key: a name
by which the hub recognises a repeated request, and answers it without storing the file again.
"""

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


class _MultipartFrame(NamedTuple):
    """The bytes that go before and after the file in a `multipart/form-data` body."""

    boundary: str
    before: bytes
    after: bytes


def _multipart_frame(mapping: str | None, name: str, note: FileNote) -> _MultipartFrame | None:
    """Returns the frame that sends a table's mapping with the file, or None without a mapping."""
    if mapping is None:
        return None
    # The boundary must not occur in the file. We use its digest, which no file can contain.
    part = f"--{note.sha256}\r\nContent-Disposition: form-data; name="
    before = f'{part}"mapping"\r\n\r\n{mapping}\r\n'
    before += f"{part}\"file\"; filename*=UTF-8''{quote(name, safe='')}\r\n\r\n"
    return _MultipartFrame(note.sha256, before.encode(), f"\r\n--{note.sha256}--\r\n".encode())


def _sha256_between(before: bytes, path: Path, after: bytes) -> bytes:
    """Returns the SHA-256 digest of `before`, the file's content and `after`, joined."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.sha256(before))
    digest.update(after)
    return digest.digest()


class Uploader:
    """Submits files with the same options. With a `signer`, it signs each request."""

    def __init__(
        self, api: Api, signer: Ed25519PrivateKey | None, *, dry_run: bool, replace: bool = False
    ) -> None:
        self.replace = replace
        self.api, self._signer, self._dry_run = api, signer, dry_run

    def send(self, path: Path, note: FileNote) -> Any:
        """Uploads the file, and returns the submission, which may not have its verdict yet.

        A rejected submission is returned like any other.
        """
        api = self.api
        # Python gives the bytes of a name that are not UTF-8 as surrogates, which cannot be sent.
        size, name = path.stat().st_size, re.sub(r'["\\\ud800-\udfff]', "_", path.name)
        options: dict[str, Any] = {"dry_run": self._dry_run, **note.table_options}
        # A mapping can be too long for a URL, so it goes in a multipart body. A signed file must be
        # the whole body, though, so then the mapping stays in the query.
        form = None if self._signer else _multipart_frame(options.pop("mapping", None), name, note)
        before, after = (form.before, form.after) if form else (b"", b"")
        sha256 = _sha256_between(before, path, after) if form else bytes.fromhex(note.sha256)
        if self.replace:
            options["replace"] = True
        if note.page_set:
            options["page_set"] = note.page_set
        headers = {
            # One key for every try, so that the hub takes the file once whatever is lost.
            "Idempotency-Key": note.idempotency_key,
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
        """Polls until the submission is no longer RCVD (received), and returns it."""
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
