"""`mifir scan`, which has a hub scan some days for signs of market abuse, and prints the result."""

import json
import time
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

import typer

from app.cli.client.api import DEFAULT_URL, Api, Key, Retries, Url
from app.cli.common import FAILED, NO_ANSWER, REJECTED, fail
from app.cli.terminal import show

_Json = dict[str, Any]
_LONGEST_PAUSE_SECONDS = 2
# With one of these reasons, data that should be there was not examined.
_DATA_MISSING = {"day_not_delivered", "indicator_failed"}


def scan(
    key: Key,
    first_day: Annotated[
        str | None,
        typer.Option(
            "--from",
            help="Start the scan on this UTC day. The default is the day of --to, or else "
            "yesterday.",
        ),
    ] = None,
    last_day: Annotated[
        str | None,
        typer.Option(
            "--to", help="End the scan on this UTC day. By default, the scan covers one day."
        ),
    ] = None,
    isin: Annotated[
        list[str] | None,
        typer.Option(help="Scan only the instrument with this ISIN. You may repeat the option."),
    ] = None,
    entity: Annotated[
        list[str] | None,
        typer.Option(help="Scan only this entity's data. You may repeat the option."),
    ] = None,
    format: Annotated[
        Literal["text", "json"],
        typer.Option(help="Print text for people, or the scan and its alerts as one line of JSON."),
    ] = "text",
    as_json: Annotated[
        bool, typer.Option("--json", help="This is short for --format json.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if an alert is open or data is missing.")
    ] = False,
    wait: Annotated[
        int, typer.Option(min=0, help="Wait at most this many seconds for the scan to finish.")
    ] = 6 * 3600,
    url: Url = DEFAULT_URL,
    retries: Retries = 6,
) -> None:
    """Look for signs of market abuse.

    The command asks the hub to scan the order books of some days, and waits for the result. It
    prints the alerts, and lists what the hub could not examine.
    """
    api = Api(url, key, retries)
    first_day = first_day or last_day or str(datetime.now(UTC).date() - timedelta(1))
    period = {"from": first_day, "to": last_day or first_day}
    started = api.post("/v1/surveillance/scans", **period, isins=isin, entities=entity)
    result = _finished(api, started, wait)
    if result["status"] == "failed":
        fail(f"scan {result['id']} failed. {result['error']}", FAILED)
    is_json = as_json or format == "json"
    alerts = list(api.items("/v1/surveillance/alerts", scan=result["id"], episodes=is_json))
    if is_json:
        show(json.dumps({"scan": result, "alerts": alerts}))
    else:
        _print(result, alerts)
    is_missing = any(entry["reason"] in _DATA_MISSING for entry in result["not_examined"])
    if check and (is_missing or any(alert["status"] == "open" for alert in alerts)):
        raise typer.Exit(REJECTED)


def _finished(api: Api, scan: _Json, seconds: int) -> _Json:
    """Polls a scan until it has ended, or ends the command after so many seconds."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while scan["status"] == "running":
        if time.monotonic() >= deadline:
            fail(f"gave up waiting for scan {scan['id']}. {scan['summary']}", NO_ANSWER)
        time.sleep(pause)
        pause = min(pause * 1.5, _LONGEST_PAUSE_SECONDS)
        scan = api.get(f"/v1/surveillance/scans/{scan['id']}")
    return scan


def _print(scan: _Json, alerts: list[_Json]) -> None:
    days = scan["from"] if scan["from"] == scan["to"] else f"{scan['from']} to {scan['to']}"
    show(f"Scan {scan['id']} of {days}")
    show(scan["summary"])
    for alert in alerts:
        show("")
        show(
            f"{alert['indicator']}  {alert['isin']}  {alert['day']}  {alert['participant']}  "
            f"at {', '.join(alert['venues'])}  score {alert['score']}  {alert['status']}"
        )
        for line in (alert["summary"], alert["status_note"], alert["data_note"]):
            if line:
                show(f"    {line}")
        show(f"    Alert {alert['id']}")
    if scan["not_examined"]:
        show("")
        show("Not examined:")
    for entry in scan["not_examined"]:
        show(f"    {entry['reason']}: {entry['detail']}")
