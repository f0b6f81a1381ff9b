"""`mifir submit`."""

import base64
import hashlib
import json
import re
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from app.access.request_signatures import sign_request
from app.access.signing import fingerprint, load_private_key
from app.cli.api import DEFAULT_URL, Api, Key, Retries, Url, checked
from app.cli.common import REJECTED, ExistingFiles, Output, fail
from app.cli.report import print_findings, print_verdict
from app.intake.unpack import read_chunks


def submit(
    files: ExistingFiles,
    key: Key,
    url: Url = DEFAULT_URL,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check only; keep nothing.")] = False,
    page_set: Annotated[
        str | None, typer.Option(help="Keeps these pages apart from others.")
    ] = None,
    private_key: Annotated[
        Path | None,
        typer.Option(
            envvar="MIFIR_PRIVATE_KEY_FILE", exists=True, help="Ed25519, PEM, to sign with."
        ),
    ] = None,
    retries: Retries = 6,
    output: Output = "text",
) -> None:
    """Submit files in turn, and wait for each verdict. Exits with 1 if anything is rejected."""
    api = Api(url, key, retries)
    try:
        signer = load_private_key(private_key.read_text(errors="replace")) if private_key else None
    except ValueError as error:
        fail(f"{private_key}: {error}")
    options: dict[str, Any] = {"dry_run": dry_run} | ({"page_set": page_set} if page_set else {})
    has_errors = False
    for path in files:
        with api.progress:
            result = _send(api, path, options, signer)
        if result["findings_total"] > len(result["findings"]) and not dry_run:
            result["findings"] = list(_all_findings(api, result["id"]))
        if output == "json":
            print(json.dumps({"file": str(path)} | result))
        else:
            print_findings(path, result["findings"], sys.stdout)
            print_verdict(path, result)
        has_errors |= result["status"] in ("PART", "RJCT", "CRPT")
    raise typer.Exit(REJECTED if has_errors else 0)


def _send(api: Api, path: Path, options: dict[str, Any], signer: Ed25519PrivateKey | None) -> Any:
    with path.open("rb") as file:
        digest = base64.b64encode(hashlib.file_digest(file, "sha256").digest()).decode()
    size, name = path.stat().st_size, re.sub(r'["\\]', "_", path.name)
    headers = {
        # One key for every try, so that the hub takes the file once whatever is lost on the way.
        "Idempotency-Key": uuid.uuid4().hex,
        "Content-Digest": f"sha-256=:{digest}:",
        "Content-Length": str(size),
        "Content-Disposition": f'attachment; filename="{quote(name, safe=" ()+,=@")}"',
        "Prefer": "wait=2",
    }
    task = api.progress.add_task(path.name, total=size)

    def attempt() -> Any:
        with path.open("rb") as file:
            api.progress.reset(task)
            body = read_chunks(api.progress.wrap_file(file, task_id=task))
            request = api.http.build_request(
                "POST", "/v1/submissions", params=options, headers=headers, content=body
            )
            if signer:
                sign_request(request, signer, fingerprint(signer.public_key()))
            response = api.http.send(request)
        rejected = response.status_code == 422 and response.json().get("submission")
        return rejected or checked(response).json()

    result = api.retrying(attempt)
    while result["status"] == "RCVD":
        api.progress.update(
            task, description=f"{path.name}: {result['records_checked']:,} records checked"
        )
        time.sleep(0.3)
        result = api.get(f"/v1/submissions/{result['id']}")
    api.progress.remove_task(task)
    return result


def _all_findings(api: Api, submission: str) -> Iterator[Any]:
    cursor = ""
    while cursor is not None:
        page = api.get(f"/v1/submissions/{submission}/findings", limit=5000, cursor=cursor)
        yield from page["items"]
        cursor = page["next"]
