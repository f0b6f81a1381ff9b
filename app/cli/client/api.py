"""A client of the API whose retries are safe."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NoReturn, TypeVar

import httpx
import typer
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, Task, TextColumn
from rich.text import Text

from app.cli.common import KEY_REFUSED, NO_ANSWER, REQUEST_REFUSED, fail, say
from app.cli.terminal import printable
from app.patterns import KEY

Url = Annotated[str, typer.Option(envvar="MIFIR_URL", help="The hub's address.")]
Key = Annotated[str, typer.Option(envvar="MIFIR_KEY", show_default=False)]
Retries = Annotated[int, typer.Option(min=0, help="Tries after a lost connection, a 429 or a 503.")]
Reason = Annotated[str, typer.Option(help="It is kept in the audit trail.")]
DEFAULT_URL = "http://127.0.0.1:8000"
_Result = TypeVar("_Result")
_WORTH_RETRYING = (429, 502, 503, 504)


class NoAnswer(typer.Exit):
    """The hub may or may not have done what it was asked."""


def _give_up(message: str) -> NoReturn:
    say(message)
    raise NoAnswer(NO_ANSWER)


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


def checked(response: httpx.Response) -> httpx.Response:
    if response.status_code in _WORTH_RETRYING:
        raise _TryAgain(response)
    if response.is_server_error:
        _give_up(_detail(response))
    if not response.is_success:
        fail(
            _detail(response),
            KEY_REFUSED if response.status_code in (401, 403) else REQUEST_REFUSED,
        )
    return response


class _Description(TextColumn):
    """Shows a file's name as plain text, whatever markup or control characters it holds."""

    def render(self, task: Task) -> Text:
        return Text(printable(task.description))


class Api:
    def __init__(self, url: str, key: str, retries: int = 6) -> None:
        if not url.startswith(("http://", "https://")):
            fail(f"the hub's address must start with http:// or https://, unlike {url}")
        if not re.fullmatch(KEY, key.strip()):
            fail("the key is empty, or holds a character that no key has", KEY_REFUSED)
        headers = {"Authorization": f"Bearer {key.strip()}"}
        self.http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(600, connect=10)
        )
        self._retries = retries
        columns = _Description(""), BarColumn(), DownloadColumn()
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
                    _give_up(f"gave up on {self.http.base_url}: {error}")
                seconds = max(getattr(error, "seconds", 0), min(0.25 * 2**failures, 15))
                say(f"{error}; trying again in {seconds:g} s")
                time.sleep(seconds)
                failures += 1

    def get(self, path: str, **parameters: Any) -> Any:
        return self.retrying(lambda: checked(self.http.get(path, params=parameters)).json())

    def post(self, path: str, **members: Any) -> Any:
        """Not tried again, since the hub may have acted on the first."""
        body = {name: value for name, value in members.items() if value is not None}
        try:
            return checked(self.http.post(path, json=body)).json()
        except (httpx.TransportError, _TryAgain) as error:
            _give_up(f"no answer from {self.http.base_url}: {error}")

    def items(self, path: str, **parameters: Any) -> Iterator[Any]:
        cursor = ""
        while cursor is not None:
            page = self.get(path, **parameters, cursor=cursor)
            yield from page["items"]
            cursor = page["next"]
