"""Works out the verdict that a page set would get, for `mifir submit --dry-run`.

A page set is one message that is sent as several files (see `page_sets`). The hub keeps nothing of
a dry run, so it sees each page alone, and can only answer that the page would wait for the others
(the status ACTC).

This module therefore joins the pages into one message, together with any pages that already wait on
the hub. It sends that message as one more dry run. It then gives each finding back to the page that
it concerns, so that the user sees what a real run would print.
"""

import gzip
import re
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from app.cli.client.api import Api
from app.cli.client.page_sets import Origin, Page, PageSet, content, is_whole, joined, read_page
from app.cli.client.resume_notes import FileNote
from app.cli.client.upload import Uploader, sha256_of
from app.cli.common import REJECTED, fail, say
from app.iso20022.items import Fault, Unreadable
from app.rules import catalogue as rule
from app.rules.findings import Findings

_REPORT_ID = re.compile(r"/Document/OrdrBookRpt/OrdrRpt\[(\d+)]/(?:New|Cxl)/RptId")


def check_set(uploader: Uploader, page_set: PageSet, name: str | None, results: list[Any]) -> None:
    """Changes the verdicts of a set's pages to those that a real run would give.

    `results` holds the hub's verdict on each file of the run, checked alone. `name` is the set's
    name, if it has one.
    """
    pages = {index: page for index, page in page_set.pages.items() if _waits(results[index])}
    if not pages:
        return
    try:
        with TemporaryDirectory() as folder:
            by_number: dict[int, Page] = {}
            # Pages on the hub matter only if ours are all sound, and do not make a whole set.
            if len(pages) == len(page_set.pages) and not is_whole(pages.values()):
                waiting = _waiting_pages(uploader, page_set, name, Path(folder))
                by_number = {page.number: page for page in waiting}
            for index, page in pages.items():
                if fault := _page_conflict(page, by_number):
                    _reject(results[index], fault)
                else:
                    by_number.setdefault(page.number, page)
            if not all(_waits(results[index]) for index in pages):
                return
            if not is_whole(by_number.values()):
                say("the page set is incomplete, so it was not checked against the stored reports")
                return
            origins: list[Origin] = []
            in_order = [by_number[number] for number in sorted(by_number)]
            whole = _send_joined(uploader, in_order, origins, Path(folder) / "set.json.gz")
    except Unreadable as unreadable:
        fail(f"the pages cannot be checked as a set: {unreadable.fault.message}", REJECTED)
    _distribute_findings(whole, origins, [(page, results[index]) for index, page in pages.items()])


def _waits(result: Any) -> bool:
    """Tells whether the verdict says that the page is sound, and waits for the rest of its set."""
    return bool(result["status"] == "ACTC")


def _waiting_pages(
    uploader: Uploader, page_set: PageSet, name: str | None, folder: Path
) -> Iterator[Page]:
    """Yields the pages that the hub already holds for this set, downloaded into `folder`."""
    api = uploader.api
    for open_set in api.items("/v1/page-sets", entity=page_set.key.entity, status="open"):
        if (open_set["name"] or None) != name:
            continue
        for member in open_set["pages"]:
            page = read_page(_download_original(api, member["submission_id"], folder))
            if not page or page.key != page_set.key:
                break
            sent = api.get(f"/v1/submissions/{member['submission_id']}")
            if sent.get("replace", False) != uploader.replace:
                how = "without" if uploader.replace else "with"
                fail(
                    f"page {page.number} was sent {how} --replace, and is waiting on the hub. "
                    "Use --replace for all pages of a set, or for none"
                )
            yield page


def _download_original(api: Api, submission: str, folder: Path) -> Path:
    path = folder / uuid.uuid4().hex
    api.download(f"/v1/submissions/{submission}/original", path)
    return path


def _page_conflict(page: Page, others: dict[int, Page]) -> Fault | None:
    """Returns the fault for which the hub would refuse this page after `others`, or None.

    Either a different page has the same number, or a page would come after the last one. An exact
    repeat of a page is no fault.
    """
    if same_number := others.get(page.number):
        pairs = zip_longest(
            (unit.json for unit, _ in content(page)),
            (unit.json for unit, _ in content(same_number)),
        )
        if same_number.is_last == page.is_last and all(one == other for one, other in pairs):
            return None
        return Fault(rule.PAGE_CONFLICT, f"The set already has a different page {page.number}.")
    for other in others.values():
        first, second = (page, other) if page.number < other.number else (other, page)
        if first.is_last:
            message = f"Page {first.number} is the last, but there is a page {second.number}."
            return Fault(rule.PAGE_AFTER_LAST, message)
    return None


def _send_joined(uploader: Uploader, pages: list[Page], origins: list[Origin], path: Path) -> Any:
    """Writes the pages to `path` as one message, and returns the verdict of its dry run."""
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.writelines(joined(pages, origins))
    unique_name = uuid.uuid4().hex
    return uploader.send(
        path, FileNote(sha256=sha256_of(path), idempotency_key=unique_name, page_set=unique_name)
    )


def _distribute_findings(whole: Any, origins: list[Origin], pages: list[tuple[Page, Any]]) -> None:
    """Updates each page's verdict from `whole`, the verdict on the joined message.

    A finding about a report goes to the page where that report starts. Any other error goes to the
    first page. If the joined message is rejected, so is every page.
    """
    by_number = {page.number: result for page, result in reversed(pages)}
    for finding in whole["findings"]:
        report = _REPORT_ID.fullmatch(finding["path"] or "")
        origin = origins[int(report[1]) - 1] if report else None
        is_error = finding["severity"] == "error"
        if origin and (result := by_number.get(origin.page.number)):
            is_already_reported = (finding["rule"], origin.path) in (
                (earlier["rule"], earlier["path"]) for earlier in result["findings"]
            )
            if not is_already_reported:
                _add_finding(result, finding | {"path": origin.path, "line": origin.line})
        # Other warnings are dropped. One about a header or an event is in its page's verdict
        # already.
        elif is_error:
            _add_finding(pages[0][1], finding | {"path": "", "line": None})
    for _, result in pages:
        if whole["status"] in ("ACPT", "WARN"):
            result["status"] = "WARN" if result["findings_total"] else "ACPT"
            result["counts"]["accepted"] = result["counts"]["records"]
        elif any(finding["severity"] == "error" for finding in result["findings"]):
            _reject(result)
        else:
            _reject(result, Fault(rule.SET_REJECTED, "Another page of the set would be rejected."))


def _add_finding(result: Any, finding: dict[str, Any]) -> None:
    result["findings"].append(finding)
    result["findings_total"] += 1
    by_rule = result["findings_by_rule"]
    by_rule[finding["rule"]] = by_rule.get(finding["rule"], 0) + 1


def _reject(result: Any, fault: Fault | None = None) -> None:
    """Marks a verdict as rejected, and adds the fault, if one is given, as a finding."""
    if fault:
        findings = Findings(rule.CATALOGUE)
        findings.add(fault)
        _add_finding(result, asdict(findings.in_order()[0]))
    result["status"] = "RJCT"
    result["counts"]["rejected"] = result["counts"]["records"]
