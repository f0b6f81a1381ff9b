"""`mifir export`, which downloads order books, trading totals or the tape into files.

An export comes in pages, and each response links to the next. The command saves each page as a
file, and fails if the export seems to end early. Finally it prints the position at which the hub
read the data, from which a later export can go on.
"""

import re
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, get_args

import httpx
import typer

from app.cli.client.api import DEFAULT_URL, Api, Key, Retries, Url, checked
from app.cli.common import FAILED, fail
from app.cli.terminal import show
from app.tape.engine.inputs import Feed

# This finds the last-page indicator in XML or in JSON. The indicator is in the message's header,
# before any text that a venue wrote, so the first match is the true one.
_LAST_PAGE_INDICATOR = re.compile(rb'LastPgInd[>":\s]+(true|false)')
_HEADER_BYTES = 16_384


def export(
    key: Key,
    what: Annotated[
        Literal["order-book", "trading-activity", "tape"],
        typer.Argument(
            help="Choose what to export: order events, daily totals or the consolidated tape."
        ),
    ] = "order-book",
    url: Url = DEFAULT_URL,
    output: Annotated[
        Path, typer.Option("--output", "-o", file_okay=False, help="Save the files in this folder.")
    ] = Path(),
    format: Annotated[
        Literal["xml", "json", "csv", "parquet", "zip"],
        typer.Option(help="Write the files in this format. A zip contains every XML page."),
    ] = "xml",
    entity: Annotated[
        str | None,
        typer.Option(
            help="Export this entity's data, such as XETR. This option is required, unless you "
            "export the tape or have a venue's key with only one entity."
        ),
    ] = None,
    venue: Annotated[str | None, typer.Option(help="Export only the venue with this MIC.")] = None,
    isin: Annotated[
        str | None, typer.Option(help="Export only the instrument with this ISIN.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", help="Start at this date or time, such as 2026-03-10 or 2026-03-10T09:00:00Z."
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", help="End at this date or time. A date includes that whole day."),
    ] = None,
    report_id: Annotated[
        str | None, typer.Option(help="Export only the report with this id (RptId).")
    ] = None,
    order_id: Annotated[
        str | None, typer.Option(help="Export only the events of orders with this id.")
    ] = None,
    member: Annotated[
        str | None, typer.Option(help="Export only the events of the member with this id.")
    ] = None,
    client: Annotated[
        str | None, typer.Option(help="Export only the events of the client with this id.")
    ] = None,
    event_type: Annotated[
        str | None, typer.Option(help="Export only this type of event, such as NEWO.")
    ] = None,
    side: Annotated[
        str | None, typer.Option(help="Export only buy orders (BUYI) or sell orders (SELL).")
    ] = None,
    transaction_id: Annotated[
        str | None, typer.Option(help="Export only the fills of the trade with this id.")
    ] = None,
    feed: Annotated[
        Feed | None,
        typer.Option(help="Export this feed of the tape. This option is required for the tape."),
    ] = None,
    after: Annotated[
        int | None, typer.Option(help="Export only the tape's messages after this sequence number.")
    ] = None,
    page_size: Annotated[
        int | None, typer.Option(help="Put at most this many records in each XML or JSON file.")
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            help="Export the data as it was at this ledger position, or at this past time."
        ),
    ] = None,
    since: Annotated[
        int | None,
        typer.Option(
            help="Export only what has changed after this ledger position. Each export prints its "
            "position."
        ),
    ] = None,
    as_authority: Annotated[
        bool,
        typer.Option(
            "--as-authority",
            help="Name your authority as the sender, so that you can submit the files to another "
            "hub.",
        ),
    ] = False,
    pseudonymise: Annotated[
        bool, typer.Option("--pseudonymise", help="Replace persons' ids with pseudonyms.")
    ] = False,
    envelope: Annotated[
        bool,
        typer.Option(
            help="Wrap each XML message in ESMA's envelope, which has the business header."
        ),
    ] = True,
    retries: Retries = 6,
) -> None:
    """Download order books, daily totals or the tape.

    The command saves each page of the export as a file, and prints the file's path.
    """
    shared = {
        "format": format,
        "envelope": envelope,
        "venue": venue,
        "isin": isin,
        "from": start,
        "to": end,
    }
    ledger = {"entity": entity, "page_size": page_size, "as_of": as_of, "since": since}
    orders = {"report_id": report_id, "order_id": order_id, "member": member, "client": client}
    orders |= {"event_type": event_type, "side": side, "transaction_id": transaction_id}
    flags = {"as_authority": as_authority or None, "pseudonymise": pseudonymise or None}
    options_by_export: dict[str, dict[str, Any]] = {
        "order-book": ledger | orders | flags,
        "trading-activity": ledger,
        "tape": {"feed": feed, "after": after},
    }
    given = {
        name: value
        for group in options_by_export.values()
        for name, value in group.items()
        if value is not None
    }
    if inapplicable := sorted(given.keys() - options_by_export[what].keys()):
        fail(f"--{inapplicable[0].replace('_', '-')} does not apply to {what}")
    if what == "tape" and feed is None:
        fail(f"the tape needs --feed: one of {', '.join(get_args(Feed))}")
    parameters = given | {name: value for name, value in shared.items() if value is not None}
    api = Api(url, key, retries)
    files, response = _download_pages(api, f"/v1/{what}/export", parameters, output)
    has_page_numbers = what == "order-book" and format in ("xml", "json")
    if files[-1] and has_page_numbers and not _is_last_page(files[-1]):
        _fail_as_incomplete(len(files))
    if position := response.headers.get("ledger-position"):
        is_filtered = any(
            value is not None for value in (venue, isin, start, end, *orders.values())
        )
        option, purpose = _use_of_position(what, format, is_filtered)
        advice = f"To get {purpose}, give this position as {option}."
        # Scripts look for "Position" and the number, so keep that beginning.
        print(f"Position {position}. {advice}", file=sys.stderr)


def _download_pages(
    api: Api, path: str, parameters: dict[str, Any], folder: Path
) -> tuple[list[Path | None], httpx.Response]:
    """Saves every page and prints its path. Returns the files, and the last response.

    If nothing matches, the list holds a single None.
    """
    query: httpx.QueryParams | None = httpx.QueryParams(parameters)
    files: list[Path | None] = []
    while query is not None:
        with api.progress:
            file, response = api.retrying(partial(_download, api, path, query, folder))
        if files and not file:
            _fail_as_incomplete(len(files))
        files.append(file)
        show(file or "Nothing matches.", sys.stdout if file else sys.stderr)
        # Only the link's query is used, so that the key never goes to another address.
        next_link = response.links.get("next")
        query = httpx.URL(next_link["url"]).params if next_link else None
    return files, response


def _is_last_page(file: Path) -> bool:
    """Tells whether the header of an order-book message marks it as the last page."""
    with file.open("rb") as page:
        indicator = _LAST_PAGE_INDICATOR.search(page.read(_HEADER_BYTES))
    return indicator is not None and indicator[1] == b"true"


def _fail_as_incomplete(pages: int) -> NoReturn:
    fail(f"the export is incomplete: the pages after page {pages} are missing", FAILED)


def _use_of_position(what: str, format: str, is_filtered: bool) -> tuple[str, str]:
    """Returns the option that accepts the export's position later, and what it then exports."""
    if what == "tape":
        return "--after", "only later messages"
    # An order book's changes include cancellations of whole reports. A table or a filtered export
    # cannot express those, so --since does not apply to them.
    if what == "order-book" and (is_filtered or format in ("csv", "parquet")):
        return "--as-of", "the same data again"
    return "--since", "only later changes"


def _unused_path(folder: Path, name: Path) -> Path:
    """Returns a path in the folder for this name, with -2, -3 and so on added if it is taken.

    An export's name does not show its filters, so an earlier download may have the same name.
    """
    path, copy = folder / name.name, 1
    while path.exists():
        copy += 1
        path = folder / f"{name.stem}-{copy}{name.suffix}"
    return path


def _download(
    api: Api, path: str, query: httpx.QueryParams, folder: Path
) -> tuple[Path | None, httpx.Response]:
    """Saves one page in the folder, and returns its path, or None if nothing matches.

    The response is returned too, for its headers.
    """
    with api.http.stream("GET", path, params=query) as response:
        if checked(response).status_code == 204:
            return None, response
        name = Path(response.headers["content-disposition"].split('"')[1])
        file = _unused_path(folder, name)
        # The file gets its real name only once it is whole.
        partial_file = file.with_name(f"{file.name}.part")
        task = api.progress.add_task(file.name, total=None)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with partial_file.open("wb") as target:
                for chunk in response.iter_bytes():
                    api.progress.advance(task, target.write(chunk))
            return partial_file.rename(file), response
        except OSError as error:
            fail(f"cannot write {file}: {error.strerror}", FAILED)
        finally:
            api.progress.remove_task(task)
            with suppress(OSError):
                partial_file.unlink()
