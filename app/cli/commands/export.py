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
        Literal["order-book", "trading-activity", "tape"], typer.Argument()
    ] = "order-book",
    url: Url = DEFAULT_URL,
    output: Annotated[
        Path, typer.Option("--output", "-o", file_okay=False, help="The folder for the files.")
    ] = Path(),
    format: Annotated[
        Literal["xml", "json", "csv", "parquet", "zip"],
        typer.Option(help="The format of the files."),
    ] = "xml",
    entity: Annotated[
        str | None,
        typer.Option(
            help="Whose data to export, such as XETR. It is required, except "
            "for the tape and for a venue's key with one entity."
        ),
    ] = None,
    venue: Annotated[str | None, typer.Option(help="Only this venue, by its MIC.")] = None,
    isin: Annotated[str | None, typer.Option(help="Only this instrument.")] = None,
    start: Annotated[str | None, typer.Option("--from", help="A date or an instant.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="A date or an instant.")] = None,
    report_id: Annotated[str | None, typer.Option(help="Only the report with this RptId.")] = None,
    order_id: Annotated[
        str | None, typer.Option(help="Only the events of orders with this id.")
    ] = None,
    member: Annotated[str | None, typer.Option(help="Only this member's events.")] = None,
    client: Annotated[str | None, typer.Option(help="Only this client's events.")] = None,
    event_type: Annotated[
        str | None, typer.Option(help="Only this type of event, such as NEWO.")
    ] = None,
    side: Annotated[str | None, typer.Option(help="Only this side: BUYI or SELL.")] = None,
    transaction_id: Annotated[
        str | None, typer.Option(help="Only the fills of the trade with this id.")
    ] = None,
    feed: Annotated[Feed | None, typer.Option(help="Which of the tape's feeds.")] = None,
    after: Annotated[int | None, typer.Option(help="Only the tape after this number.")] = None,
    page_size: Annotated[
        int | None, typer.Option(help="The most records in one XML or JSON file.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(help="A ledger position or an instant.")] = None,
    since: Annotated[int | None, typer.Option(help="Only the change after this position.")] = None,
    as_authority: Annotated[
        bool,
        typer.Option("--as-authority", help="Name your authority as the sender, to pass it on."),
    ] = False,
    pseudonymise: Annotated[
        bool, typer.Option("--pseudonymise", help="Give persons' ids as pseudonyms.")
    ] = False,
    envelope: Annotated[
        bool, typer.Option(help="If false, the message has no ISO 20022 header and no wrapper.")
    ] = True,
    retries: Retries = 6,
) -> None:
    """Download every page of an export, and print each file's path."""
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
        print(
            f"Position {position}; {_use_of_position(what, format, is_filtered)}.", file=sys.stderr
        )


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
    fail(f"the export is not whole: it ends at page {pages}, which is not its last", FAILED)


def _use_of_position(what: str, format: str, is_filtered: bool) -> str:
    """Returns advice on which option takes the export's position in a later command."""
    if what == "tape":
        return "pass it as --after next time"
    # An order book's changes include cancellations of whole reports. A table or a filtered export
    # cannot express those, so --since does not apply to them.
    if what == "order-book" and (is_filtered or format in ("csv", "parquet")):
        return "pass it as --as-of to get the same data again"
    return "pass it as --since next time"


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
