"""`submit` and `export`: clients of the API, whose retries are safe."""

import base64
import hashlib
import json
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote

import httpx
import typer
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from app.access.request_signatures import sign_request
from app.access.signing import fingerprint, load_private_key
from app.cli.common import REJECTED, ExistingFiles, Output, fail
from app.cli.report import print_findings, print_verdict
from app.intake.unpack import read_chunks

Url = Annotated[str, typer.Option(envvar="MIFIR_URL", help="The hub's address.")]
Key = Annotated[str, typer.Option(envvar="MIFIR_KEY", show_default=False)]
Retries = Annotated[int, typer.Option(min=0, help="Tries after a lost connection, a 429 or a 503.")]
Filter = Annotated[str | None, typer.Option()]
DEFAULT_URL = "http://127.0.0.1:8000"
_Result = TypeVar("_Result")
_WORTH_RETRYING = (429, 502, 503, 504)


class _TryAgain(Exception):
    def __init__(self, response: httpx.Response) -> None:
        super().__init__(_detail(response))
        after = response.headers.get("retry-after", "")
        self.seconds = int(after) if after.isdigit() else 0


def _detail(response: httpx.Response) -> str:
    response.read()
    is_problem = response.headers.get("content-type") == "application/problem+json"
    reason = response.json()["detail"] if is_problem else response.reason_phrase
    return f"{response.status_code} {reason}"


def _checked(response: httpx.Response) -> httpx.Response:
    if response.status_code in _WORTH_RETRYING:
        raise _TryAgain(response)
    if not response.is_success:
        fail(_detail(response), REJECTED)
    return response


class _Api:
    def __init__(self, url: str, key: str, retries: int) -> None:
        if not url.startswith(("http://", "https://")):
            fail(f"the hub's address must start with http:// or https://, unlike {url}")
        headers = {"Authorization": f"Bearer {key.strip()}"}
        self.http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(600, connect=10)
        )
        self._retries = retries
        columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
        self.progress = Progress(
            *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        )

    def retrying(self, attempt: Callable[[], _Result]) -> _Result:
        failures = 0
        while True:
            try:
                return attempt()
            except (httpx.TransportError, _TryAgain) as error:
                if failures == self._retries:
                    fail(f"gave up on {self.http.base_url}: {error}", REJECTED)
                seconds = max(getattr(error, "seconds", 0), min(0.25 * 2**failures, 15))
                print(f"mifir: {error}; trying again in {seconds:g} s", file=sys.stderr)
                time.sleep(seconds)
                failures += 1

    def get(self, path: str, **parameters: Any) -> Any:
        return self.retrying(lambda: _checked(self.http.get(path, params=parameters)).json())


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
    api = _Api(url, key, retries)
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


def _send(api: _Api, path: Path, options: dict[str, Any], signer: Ed25519PrivateKey | None) -> Any:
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
        return rejected or _checked(response).json()

    result = api.retrying(attempt)
    while result["status"] == "RCVD":
        api.progress.update(
            task, description=f"{path.name}: {result['records_checked']:,} records checked"
        )
        time.sleep(0.3)
        result = api.get(f"/v1/submissions/{result['id']}")
    api.progress.remove_task(task)
    return result


def _all_findings(api: _Api, submission: str) -> Iterator[Any]:
    cursor = ""
    while cursor is not None:
        page = api.get(f"/v1/submissions/{submission}/findings", limit=5000, cursor=cursor)
        yield from page["items"]
        cursor = page["next"]


def export(
    key: Key,
    what: Annotated[
        Literal["order-book", "trading-activity", "tape"], typer.Argument()
    ] = "order-book",
    url: Url = DEFAULT_URL,
    output: Annotated[
        Path, typer.Option("--output", "-o", file_okay=False, help="The folder for the files.")
    ] = Path(),
    format: Annotated[Literal["xml", "json", "csv", "parquet", "zip"], typer.Option()] = "xml",
    entity: Filter = None,
    venue: Filter = None,
    isin: Filter = None,
    start: Annotated[str | None, typer.Option("--from", help="A date or an instant.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="A date or an instant.")] = None,
    report_id: Filter = None,
    order_id: Filter = None,
    member: Filter = None,
    client: Filter = None,
    feed: Annotated[str | None, typer.Option(help="Which of the tape's feeds.")] = None,
    after: Annotated[int | None, typer.Option(help="Only the tape after this number.")] = None,
    page_size: Annotated[int | None, typer.Option()] = None,
    as_of: Annotated[str | None, typer.Option(help="A ledger position or an instant.")] = None,
    since: Annotated[int | None, typer.Option(help="Only the change after this position.")] = None,
    as_authority: Annotated[bool, typer.Option("--as-authority")] = False,
    envelope: bool = True,
    retries: Retries = 6,
) -> None:
    """Download every page of an export, and print each file's path."""
    shared = {"format": format, "envelope": envelope, "isin": isin, "from": start, "to": end}
    ledger = {
        "entity": entity,
        "venue": venue,
        "page_size": page_size,
        "as_of": as_of,
        "since": since,
    }
    orders = {"report_id": report_id, "order_id": order_id, "member": member, "client": client}
    own: dict[str, dict[str, Any]] = {
        "order-book": ledger | orders | {"as_authority": as_authority or None},
        "trading-activity": ledger,
        "tape": {"feed": feed, "after": after},
    }
    given = {
        name: value for group in own.values() for name, value in group.items() if value is not None
    }
    if stray := sorted(given.keys() - own[what].keys()):
        fail(f"--{stray[0].replace('_', '-')} does not apply to {what}")
    parameters = given | {name: value for name, value in shared.items() if value is not None}
    api, path = _Api(url, key, retries), f"/v1/{what}/export"
    query: httpx.QueryParams | None = httpx.QueryParams(parameters)
    while query is not None:
        with api.progress:
            file, response = api.retrying(partial(_download, api, path, query, output))
        print(file or "Nothing matches.", file=sys.stdout if file else sys.stderr)
        # Only the query is followed, so that the key never goes to another address.
        following = response.links.get("next")
        query = httpx.URL(following["url"]).params if following else None
    if position := response.headers.get("ledger-position"):
        option = "--after" if what == "tape" else "--since"
        print(f"Position {position}; pass it as {option} next time.", file=sys.stderr)


def _download(
    api: _Api, path: str, query: httpx.QueryParams, folder: Path
) -> tuple[Path | None, httpx.Response]:
    with api.http.stream("GET", path, params=query) as response:
        if _checked(response).status_code == 204:
            return None, response
        name = Path(response.headers["content-disposition"].split('"')[1])
        # The name does not show the filters, so an earlier download may have the same one.
        names = (f"{name.stem}{f'-{copy}' if copy > 1 else ''}{name.suffix}" for copy in count(1))
        file = next(folder / free for free in names if not (folder / free).exists())
        # Renamed only once it is whole.
        partial_file = file.with_name(f"{file.name}.part")
        task = api.progress.add_task(file.name, total=None)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with partial_file.open("wb") as target:
                for chunk in response.iter_bytes():
                    api.progress.advance(task, target.write(chunk))
            return partial_file.rename(file), response
        except OSError as error:
            fail(f"cannot write {file}: {error.strerror}", REJECTED)
        finally:
            api.progress.remove_task(task)
            with suppress(OSError):
                partial_file.unlink()
