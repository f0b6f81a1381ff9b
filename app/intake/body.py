"""Reads a request's body into an upload: bounded, digested, and out of its form if it has one."""

import base64
import hashlib
import re
from types import SimpleNamespace

from anyio import to_thread
from fastapi import Request
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from app.access.request_signatures import verify_request
from app.access.scope import Caller
from app.intake.originals import Upload
from app.intake.unpack import CHUNK_BYTES
from app.problems import Problem
from app.web.dependencies import unauthenticated

_ALGORITHMS = {"sha-256": hashlib.sha256, "sha-512": hashlib.sha512}
_LONGEST_FILE_NAME = 255


def checked_signature(request: Request, caller: Caller) -> dict[str, str] | None:
    if caller.public_key is None:
        return None
    message = SimpleNamespace(
        method=request.method, url=str(request.url), headers=dict(request.headers)
    )
    try:
        return verify_request(message, caller.public_key)
    except ValueError as error:
        detail = (
            f"This key's submissions need a valid RFC 9421 signature over Content-Digest: {error}."
        )
        raise unauthenticated(detail, "bad_signature") from None


def _file_name(disposition: str | bytes) -> str | None:
    name = parse_options_header(disposition)[1].get(b"filename", b"").decode(errors="replace")
    return "".join(filter(str.isprintable, name))[:_LONGEST_FILE_NAME] or None


class _Form:
    """Passes on the one file in a multipart body."""

    def __init__(self, boundary: bytes, upload: Upload) -> None:
        self._upload, self._files, self._ended = upload, 0, False
        self._header, self._in_file = b"", False
        self._parser = MultipartParser(
            boundary,
            {
                "on_part_begin": self._begin,
                "on_header_field": self._header_text,
                "on_header_value": self._header_text,
                "on_header_end": self._header_end,
                "on_part_data": self._data,
                "on_end": self._end,
            },
        )

    def write(self, data: bytes) -> None:
        self._parser.write(data)

    def finish(self) -> None:
        if not self._ended or self._files != 1:
            found = f"holds {self._files} files" if self._ended else "is cut off"
            raise Problem(422, "bad_form", f"The form {found}; send one file, named `file`.")

    def _begin(self) -> None:
        self._in_file = False

    def _header_text(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _header_end(self) -> None:
        header, self._header = self._header, b""
        if header.lower().startswith(b"content-disposition"):
            options = parse_options_header(header)[1]
            self._in_file = b"filename" in options or options.get(b"name") == b"file"
            if self._in_file:
                self._files += 1
                self._upload.file_name = _file_name(header)

    def _data(self, data: bytes, start: int, end: int) -> None:
        if self._in_file:
            self._upload.write(data[start:end])

    def _end(self) -> None:
        self._ended = True


class _Body:
    def __init__(self, request: Request, upload: Upload, signed: bool) -> None:
        self._request, self._upload, self._signed = request, upload, signed
        self._form: _Form | None = None
        self._started = False
        header = ", ".join(request.headers.getlist("content-digest"))
        claims = re.findall(r"(sha-256|sha-512)=:([A-Za-z0-9+/]*)=*:", header)
        if header and not claims:
            raise Problem(400, "bad_digest", "Content-Digest must be in the form sha-256=:BASE64:.")
        self._digests = [(_ALGORITHMS[name](), claimed) for name, claimed in claims]

    def write(self, data: bytes) -> None:
        for digest, _ in self._digests:
            digest.update(data)
        try:
            if not self._started:
                self._started, self._form = True, self._form_in(data)
            (self._form or self._upload).write(data)
        except FormParserError as error:
            raise Problem(400, "bad_form", f"The multipart body is malformed: {error}.") from None

    def finish(self) -> None:
        for digest, claimed in self._digests:
            if base64.b64encode(digest.digest()).decode().rstrip("=") != claimed:
                detail = (
                    "The body does not match its Content-Digest. Nothing was kept; send it again."
                )
                raise Problem(400, "digest_mismatch", detail)
        if self._form:
            self._form.finish()

    def _form_in(self, start: bytes) -> _Form | None:
        """The content decides, since Content-Type may be wrong or missing."""
        boundary = re.match(rb"\s*--([^\r\n]{1,200})\r\n", start)
        if boundary is None:
            self._upload.file_name = _file_name(
                self._request.headers.get("content-disposition", "")
            )
            return None
        if self._signed:
            detail = (
                "Send a signed file as the body itself, so that the bytes kept are those signed."
            )
            raise Problem(422, "bad_form", detail)
        return _Form(boundary[1], self._upload)


async def read_body(request: Request, upload: Upload, most_bytes: int, *, signed: bool) -> None:
    too_large = Problem(413, "too_large", f"The body is over the limit of {most_bytes:,} bytes.")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    encodings = set(re.findall(r"[\w-]+", request.headers.get("content-encoding", "").lower()))
    if encodings & {"br", "zstd", "compress"}:
        raise Problem(400, "bad_encoding", "Content-Encoding may be gzip or deflate.")
    body, size, waiting = _Body(request, upload, signed), 0, bytearray()
    async for chunk in request.stream():
        size += len(chunk)
        if size > most_bytes:
            raise too_large
        waiting += chunk
        if len(waiting) >= CHUNK_BYTES:
            await to_thread.run_sync(body.write, bytes(waiting))
            waiting.clear()
    body.write(bytes(waiting))
    body.finish()
