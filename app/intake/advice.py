"""The auth.031 status advice for a submission."""

from collections import defaultdict
from collections.abc import Iterator

import orjson

from app.intake.schemas import Submission
from app.iso20022.compose import Json, compose
from app.iso20022.definitions import STATUS_ADVICE
from app.iso20022.writer import AppHeader, Syntax
from app.rules.findings import Finding

_LONGEST_DESCRIPTION = 350


def status_advice(
    submission: Submission, findings: list[Finding], syntax: Syntax, envelope: AppHeader | None
) -> Iterator[bytes]:
    by_record: dict[str | None, list[Finding]] = defaultdict(list)
    for finding in findings:
        by_record[finding.record_id].append(finding)
    status: Json = {"Sts": submission.status}
    if about_the_message := by_record.pop(None, None):
        status["VldtnRule"] = list(map(_rule, about_the_message))
    status["MsgDt"] = submission.received_at.date().isoformat()
    if submission.counts.records:
        status["Sttstcs"] = _statistics(submission)
    advice: Json = {"MsgRptIdr": str(submission.id), "MsgSts": status}
    if by_record:
        advice["RcrdSts"] = [
            {
                "OrgnlRcrdId": name,
                "Sts": _verdict(submission, found),
                "VldtnRule": [*map(_rule, found)],
            }
            for name, found in by_record.items()
        ]
    return compose(STATUS_ADVICE, syntax, None, [[orjson.dumps(advice)]], envelope)


def _rule(finding: Finding) -> Json:
    place = (f"Line {finding.line}: " if finding.line else "") + finding.message
    description = f"{place} At {finding.path}" if finding.path else place
    return {"Id": finding.rule, "Desc": description[:_LONGEST_DESCRIPTION]}


def _verdict(submission: Submission, findings: list[Finding]) -> str:
    has_error = any(finding.severity == "error" for finding in findings)
    if has_error or submission.status in ("RJCT", "CRPT"):
        return "RJCT"
    return "PDNG" if submission.status in ("ACTC", "RCVD") else "WARN"


def _statistics(submission: Submission) -> Json:
    counts = submission.counts
    pending = counts.records - counts.accepted - counts.rejected
    totals = {"ACPT": counts.accepted, "RJCT": counts.rejected, "PDNG": pending}
    return {
        "TtlNbOfRcrds": str(counts.records),
        "NbOfRcrdsPerSts": [
            {"DtldNbOfRcrds": str(count), "DtldSts": code}
            for code, count in totals.items()
            if count
        ],
    }
