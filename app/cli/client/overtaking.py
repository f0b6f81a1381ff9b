"""Finds out whether the verdict of an earlier run still describes the ledger.

A run that broke off is resumed from its notes, and the hub then repeats its first verdict. That
verdict misleads if a later submission has changed one of the same reports or daily totals. We say
that the later submission has overtaken the file. Only the hub can tell, because the later
submission may have come from any machine, or from the console.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import takewhile
from pathlib import Path
from typing import Any

import orjson

from app.cli.client.api import Api
from app.cli.client.resume_notes import FileNote
from app.cli.inputs import chunks_of
from app.iso20022.definitions import ORDER_BOOK, TRADING_ACTIVITY
from app.iso20022.items import Limits, Unit, Unreadable
from app.iso20022.values import FIRST_YEAR, LAST_YEAR
from app.rules.engine.rejections import is_report_id
from app.tabular.options import TableOptions

Sent = tuple[Path, FileNote]
_Readable = tuple[Path, TableOptions]
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def overtaking_submissions(
    api: Api, result: Any, files: Sequence[Sent], sent_next: Collection[str]
) -> list[Any]:
    """Gives the later submissions that changed what `result` is about, the newest first.

    `files` holds the file of `result`, or all the pages of its set. `sent_next` holds the digests
    of the files that the same run sent afterwards: those were meant to follow it.
    """
    kind = result["message_type"]
    has_ledger = kind in (ORDER_BOOK.identifier, TRADING_ACTIVITY.identifier)
    if not has_ledger or not result["entity"] or result["status"] == "ACTC":
        return []
    later = [
        submission
        for submission in _applied_after(api, result)
        if submission["sender"] != result["sender"] or submission["sha256"] not in sent_next
    ]
    if not later:
        return []
    changes = _changes_to_reports if kind == ORDER_BOOK.identifier else _changes_to_totals
    readable = [(path, _options_that_read(api, result, note)) for path, note in files]
    positions = set(changes(api, result, readable))
    return [submission for submission in later if submission["ledger_position"] in positions]


def _options_that_read(api: Api, result: Any, note: FileNote) -> TableOptions:
    """Returns the options with which the hub read a file.

    A saved mapping may have been changed or deleted since, so its text comes from the submission.
    """
    if "mapping_name" in note.table_options:
        return TableOptions.of(api.get(f"/v1/submissions/{result['id']}/table-options"))
    return TableOptions.of(note.table_options)


def _applied_after(api: Api, result: Any) -> Iterator[Any]:
    """Yields the entity's submissions of the same type that changed the ledger after `result`."""
    received = datetime.fromisoformat(result["received_at"])
    newest_first = api.items(
        "/v1/submissions", entity=result["entity"], message_type=result["message_type"]
    )
    for submission in takewhile(
        lambda submission: datetime.fromisoformat(submission["received_at"]) >= received,
        newest_first,
    ):
        if (submission["ledger_position"] or 0) > (result["ledger_position"] or 0):
            yield submission


def _changes_to_reports(api: Api, result: Any, files: Sequence[_Readable]) -> Iterator[int | None]:
    """Gives the ledger positions at which a report that the files name was added or cancelled."""
    names = set()
    # Order events come in runs, which are quick to skip.
    for unit in _units(files, in_runs=True):
        if unit.element.tag in ("RptId", "Cxl"):
            content = orjson.loads(unit.json)
            name = content.get("RptId") if isinstance(content, dict) else content
            if isinstance(name, str) and is_report_id(name):
                names.add(name)
    for name in names:
        for version in api.items("/v1/order-book/reports", entity=result["entity"], report_id=name):
            yield from (version["position"], version["cancelled_position"])


def _changes_to_totals(api: Api, result: Any, files: Sequence[_Readable]) -> Iterator[int | None]:
    """Gives the ledger positions at which one of the submission's records was corrected."""
    if not result["ledger_position"]:
        return
    # Every date in the file, whether in its header or in a record, widens the period asked for.
    days = {day for unit in _units(files, in_runs=False) for day in _days_in(unit)}
    period = {"from": min(days), "to": max(days)} if days else {}
    address = "/v1/trading-activity/records"
    for record in api.items(address, entity=result["entity"], history=True, limit=1000, **period):
        if record["position"] == result["ledger_position"]:
            yield record["superseded_position"]


def _days_in(unit: Unit) -> Iterator[date]:
    """Yields everything in the unit's text that is a valid date within the hub's range of years."""
    for text in _DAY.findall(unit.json):
        with suppress(ValueError):
            if FIRST_YEAR <= (day := date.fromisoformat(text)).year <= LAST_YEAR:
                yield day


def _units(files: Sequence[_Readable], *, in_runs: bool) -> Iterator[Unit]:
    """Yields the units of the files: their headers, report ids, cancellations and records.

    With `in_runs`, the reader may give many records at once as a run, and those are skipped.
    """
    # The readers take long to load, and most runs need none.
    import app.domains  # noqa: F401  (importing a domain registers its messages)
    from app.intake.files.reading import read_file

    for path, options in files:
        # The hub could not read past such a fault either.
        with suppress(Unreadable):
            for item in read_file(chunks_of(path), Limits(), options, runs=in_runs):
                if isinstance(item, Unit):
                    yield item
