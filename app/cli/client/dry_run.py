"""The verdict that a page set would get. A dry run keeps nothing, so no page meets the others."""

import gzip
import re
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from app.cli.client.api import Api, checked
from app.cli.client.page_sets import Origin, Page, PageSet, content, is_whole, joined, read_page
from app.cli.client.resume_notes import FileNote
from app.cli.client.upload import Uploader, sha256_of
from app.cli.common import REJECTED, fail, say
from app.iso20022.items import Fault, Unreadable
from app.rules import catalogue as rule
from app.rules.findings import Findings

_REPORT_ID = re.compile(r"/Document/OrdrBookRpt/OrdrRpt\[(\d+)]/(?:New|Cxl)/RptId")


def check_set(uploader: Uploader, page_set: PageSet, name: str | None, results: list[Any]) -> None:
    """Changes `results`, each page's verdict alone, to what the real run would give."""
    pages = {place: page for place, page in page_set.pages.items() if _waits(results[place])}
    if not pages:
        return
    try:
        with TemporaryDirectory() as folder:
            by_number: dict[int, Page] = {}
            # With a page rejected, or closing it already, the rest only wait.
            if len(pages) == len(page_set.pages) and not is_whole(pages.values()):
                waiting = _waiting_pages(uploader, page_set, name, Path(folder))
                by_number = {page.number: page for page in waiting}
            for place, page in pages.items():
                if fault := _clash(page, by_number):
                    _reject(results[place], fault)
                else:
                    by_number.setdefault(page.number, page)
            if not all(_waits(results[place]) for place in pages):
                return
            if not is_whole(by_number.values()):
                say("the set is not whole, so its pages were not checked against the ledger")
                return
            origins: list[Origin] = []
            in_order = [by_number[number] for number in sorted(by_number)]
            whole = _send_joined(uploader, in_order, origins, Path(folder) / "set.json.gz")
    except Unreadable as unreadable:
        fail(f"the pages cannot be checked as a set: {unreadable.fault.message}", REJECTED)
    _share_out(whole, origins, [(page, results[place]) for place, page in pages.items()])


def _waits(result: Any) -> bool:
    return bool(result["status"] == "ACTC")


def _waiting_pages(
    uploader: Uploader, page_set: PageSet, name: str | None, folder: Path
) -> Iterator[Page]:
    """Those that the hub already holds for this set."""
    api = uploader.api
    for known in api.items("/v1/page-sets", entity=page_set.key.entity, status="open"):
        if (known["name"] or None) != name:
            continue
        for member in known["pages"]:
            page = read_page(_original(api, member["submission_id"], folder))
            if not page or page.key != page_set.key:
                break
            sent = api.get(f"/v1/submissions/{member['submission_id']}")
            if sent.get("replace", False) != uploader.replace:
                how = "without" if uploader.replace else "with"
                fail(f"page {page.number} waits {how} --replace; send all pages of a set alike")
            yield page


def _original(api: Api, submission: str, folder: Path) -> Path:
    path = folder / uuid.uuid4().hex

    def attempt() -> None:
        address = f"/v1/submissions/{submission}/original"
        with api.http.stream("GET", address) as response, path.open("wb") as file:
            file.writelines(checked(response).iter_bytes())

    api.retrying(attempt)
    return path


def _clash(page: Page, others: dict[int, Page]) -> Fault | None:
    if twin := others.get(page.number):
        pairs = zip_longest(*((unit.json for unit, _ in content(each)) for each in (page, twin)))
        if twin.is_last == page.is_last and all(one == other for one, other in pairs):
            return None
        return Fault(rule.PAGE_CONFLICT, f"Another page {page.number} comes before it.")
    for other in others.values():
        first, second = (page, other) if page.number < other.number else (other, page)
        if first.is_last:
            message = f"Page {first.number} is the last, but there is a page {second.number}."
            return Fault(rule.PAGE_AFTER_LAST, message)
    return None


def _send_joined(uploader: Uploader, pages: list[Page], origins: list[Origin], path: Path) -> Any:
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.writelines(joined(pages, origins))
    fresh = uuid.uuid4().hex
    return uploader.send(
        path, FileNote(sha256=sha256_of(path), idempotency_key=fresh, page_set=fresh)
    )


def _share_out(whole: Any, origins: list[Origin], pages: list[tuple[Page, Any]]) -> None:
    """Gives each of the set's findings to the page where its report starts."""
    by_number = {page.number: result for page, result in reversed(pages)}
    for finding in whole["findings"]:
        report = _REPORT_ID.fullmatch(finding["path"] or "")
        origin = origins[int(report[1]) - 1] if report else None
        is_error = finding["severity"] == "error"
        if origin and (result := by_number.get(origin.page.number)):
            is_own = (finding["rule"], origin.path) in (
                (own["rule"], own["path"]) for own in result["findings"]
            )
            if not is_own:
                _add(result, finding | {"path": origin.path, "line": origin.line})
        # Any other warning is about a header or an event, which the pages were told already.
        elif is_error:
            _add(pages[0][1], finding | {"path": "", "line": None})
    for _, result in pages:
        if whole["status"] in ("ACPT", "WARN"):
            result["status"] = "WARN" if result["findings_total"] else "ACPT"
            result["counts"]["accepted"] = result["counts"]["records"]
        elif any(finding["severity"] == "error" for finding in result["findings"]):
            _reject(result)
        else:
            _reject(result, Fault(rule.SET_REJECTED, "Another page of the set would be rejected."))


def _add(result: Any, finding: dict[str, Any]) -> None:
    result["findings"].append(finding)
    result["findings_total"] += 1
    by_rule = result["findings_by_rule"]
    by_rule[finding["rule"]] = by_rule.get(finding["rule"], 0) + 1


def _reject(result: Any, fault: Fault | None = None) -> None:
    if fault:
        findings = Findings(rule.CATALOGUE)
        findings.add(fault)
        _add(result, asdict(findings.in_order()[0]))
    result["status"] = "RJCT"
    result["counts"]["rejected"] = result["counts"]["records"]
