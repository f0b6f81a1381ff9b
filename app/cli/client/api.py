"""An HTTP client for the hub's API, and the command-line options that configure it.

It tries a request again after a lost connection, or when the hub is busy or unavailable. It does so
only where that is safe: for reads, and for uploads that carry an idempotency key. Any other failure
ends the command with a message and an exit code.
"""

import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar

import httpx
import typer
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, Task, TextColumn
from rich.text import Text

from app.cli.common import KEY_REFUSED, NO_ANSWER, REQUEST_REFUSED, fail, say
from app.cli.terminal import printable
from app.patterns import KEY

Url = Annotated[str, typer.Option(envvar="MIFIR_URL", help="Connect to the hub at this address.")]
Key = Annotated[
    str,
    typer.Option(
        envvar="MIFIR_KEY",
        show_default=False,
        help="Identify yourself to the hub with this API key.",
    ),
]
Retries = Annotated[
    int,
    typer.Option(
        min=0,
        help="Try again up to this many times if the connection is lost, or if the hub is busy or "
        "unavailable.",
    ),
]
Reason = Annotated[
    str, typer.Option(help="Say why you are doing this. The audit trail keeps your reason.")
]
DEFAULT_URL = "http://127.0.0.1:8000"
_Result = TypeVar("_Result")
_WORTH_RETRYING = (429, 502, 503, 504)


class NoAnswer(typer.Exit):
    """Ends the command when we cannot know whether the hub did what it was asked."""

    def __init__(self) -> None:
        super().__init__(NO_ANSWER)


class Refused(typer.Exit):
    """Ends the command when the hub has refused a request.

    `problem_code` is the `code` in the hub's answer. It is None if a proxy answered instead.
    """

    def __init__(self, response: httpx.Response) -> None:
        self.status, self.detail = response.status_code, _detail(response)
        self.problem_code: str | None = _problem(response).get("code")
        super().__init__(KEY_REFUSED if self.status in (401, 403) else REQUEST_REFUSED)


def _give_up(message: str) -> NoReturn:
    say(message)
    raise NoAnswer


class _TryAgain(Exception):
    """The response says that a later try may work. `seconds` is its `Retry-After`, or 0."""

    def __init__(self, response: httpx.Response) -> None:
        super().__init__(_detail(response))
        retry_after = response.headers.get("retry-after", "")
        self.seconds = int(retry_after) if retry_after.isdigit() else 0


def _problem(response: httpx.Response) -> Any:
    """Returns the hub's description of an error, or an empty dict if the response has none."""
    response.read()
    is_problem = response.headers.get("content-type") == "application/problem+json"
    return response.json() if is_problem else {}


def _detail(response: httpx.Response) -> str:
    """Returns the hub's explanation of an error, followed by the response's status."""
    reason = _problem(response).get("detail", response.reason_phrase)
    return f"{reason} (HTTP {response.status_code})"


def checked(response: httpx.Response) -> httpx.Response:
    """Returns the response if it is a success.

    If a later try may work, it raises an exception that `Api.retrying` catches. For any other
    status it ends the command.
    """
    if response.status_code in _WORTH_RETRYING:
        raise _TryAgain(response)
    if response.is_server_error:
        _give_up(_detail(response))
    if not response.is_success:
        say(_detail(response))
        raise Refused(response)
    return response


class _PlainTextColumn(TextColumn):
    """Shows a file's name as plain text, whatever markup or control characters it holds."""

    def render(self, task: Task) -> Text:
        return Text(printable(task.description))


class Api:
    """A connection to one hub with one key, and the progress bar for its transfers."""

    def __init__(self, url: str, key: str, retries: int = 6) -> None:
        if not url.startswith(("http://", "https://")):
            fail(f"the hub's address must start with http:// or https://, but it is {url}")
        if not re.fullmatch(KEY, key.strip()):
            fail(
                "the key is empty, or contains a character that is not valid in a key", KEY_REFUSED
            )
        headers = {"Authorization": f"Bearer {key.strip()}"}
        self.http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(600, connect=10)
        )
        self._retries = retries
        columns = _PlainTextColumn(""), BarColumn(), DownloadColumn()
        self.progress = Progress(
            *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        )

    def retrying(self, attempt: Callable[[], _Result]) -> _Result:
        """Calls `attempt` until it returns, with a longer pause after each failure that may pass.

        It raises `NoAnswer` when no retries are left. `attempt` must be safe to repeat.
        """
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
        """Returns the JSON body of a GET request, with retries."""
        return self.retrying(lambda: checked(self.http.get(path, params=parameters)).json())

    def download(self, path: str, target: Path) -> None:
        """Writes the body of a GET request to the file `target`, with retries."""

        def attempt() -> None:
            with self.http.stream("GET", path) as response, target.open("wb") as file:
                file.writelines(checked(response).iter_bytes())

        self.retrying(attempt)

    def post(self, path: str, **members: Any) -> Any:
        """Posts a JSON object of the members that are not None, and returns the JSON answer.

        It is never tried again, because the hub may have acted on the first request.
        """
        body = {name: value for name, value in members.items() if value is not None}
        try:
            return checked(self.http.post(path, json=body)).json()
        except (httpx.TransportError, _TryAgain) as error:
            _give_up(f"no answer from {self.http.base_url}: {error}")

    def items(self, path: str, **parameters: Any) -> Iterator[Any]:
        """Yields every item of a paged list, and fetches each page when it is needed."""
        cursor = ""
        while cursor is not None:
            page = self.get(path, **parameters, cursor=cursor)
            yield from page["items"]
            cursor = page["next"]
