"""Checks the stored page sets against their pages' original files and verdicts.

A page set is one message that was sent as several files. See `app.orderbook.ingest.page_sets`.
"""

import hashlib

from app.database.engine import run
from app.intake.submission import Submission
from app.intake.verification.inspection import ACCEPTED, Inspection, of_entity, submission_label
from app.intake.verification.rereading import Rereading
from app.orderbook.ingest.page_sets import page_digest

_PAGE = """
    SELECT page.*, entity, name, heading_digest, first_day, last_day
    FROM pages AS page JOIN page_sets ON id = page.page_set
    WHERE page_set = %(set)s AND submission = %(submission)s
"""
_SETS = f"""
    SELECT 'Page set ' || page_sets.id FROM page_sets
    LEFT JOIN pages AS page ON page.page_set = page_sets.id
    LEFT JOIN submissions AS s ON s.number = page.submission
    WHERE {of_entity("page_sets.entity")} GROUP BY page_sets.number
    HAVING coalesce(bool_or(s.received_at::date BETWEEN :first_day AND :last_day), true) AND
"""
_COUNTED = f"FILTER (WHERE {ACCEPTED} AND NOT is_repeat)"
# Each entry is a difference, and the SQL condition that finds the sets that have it.
_SET_FAULTS = {
    "it has a page that no submission sent to it.": """
        bool_or(page.submission IS NOT NULL AND s.page_set IS DISTINCT FROM page_sets.id)""",
    "its status is not what its pages' receipts give.": f"""(
        CASE page_sets.status
            WHEN 'open' THEN bool_or(s.status = 'ACTC') AND NOT bool_or({ACCEPTED})
            WHEN 'applied' THEN bool_or({ACCEPTED}) AND NOT bool_or(s.status = 'ACTC')
            ELSE page_sets.status IN ('rejected', 'abandoned') AND bool_and(s.status = 'RJCT')
        END AND (page_sets.status = 'open') = (closed_at IS NULL)) IS NOT TRUE""",
    "it was applied, but not as one whole run of pages.": f"""
        page_sets.status = 'applied' AND (
            count(*) {_COUNTED} = max(page.number) {_COUNTED}
            AND count(*) {_COUNTED} = min(page.number) FILTER (WHERE {ACCEPTED} AND is_last)
            AND count(DISTINCT s.ledger_position) = 1) IS NOT TRUE""",
    "a page is marked as a repeat, but repeats no other.": f"""
        bool_or(is_repeat AND ({ACCEPTED} OR s.status = 'ACTC') AND NOT EXISTS (
            SELECT FROM pages AS twin WHERE NOT twin.is_repeat
            AND (twin.page_set, twin.number, twin.is_last, twin.content_digest)
              = (page.page_set, page.number, page.is_last, page.content_digest)))""",
}


def check_sets(inspection: Inspection) -> None:
    """Checks that each set's status and pages agree with the submissions that were sent to it."""
    for difference, condition in _SET_FAULTS.items():
        inspection.expect_none(_SETS + condition, difference)


def check_page(inspection: Inspection, submission: Submission, read: Rereading) -> None:
    """Checks that a submission is stored as the page that its original says it is, if any.

    `read` must have been read to its end, so that the digest of its content is complete.
    """
    heading = read.heading
    is_page = heading.page is not None
    if not is_page and submission.page_set is None:
        return
    parameters = {"set": submission.page_set, "submission": submission.number}
    stored = run(inspection.connection, _PAGE, parameters).fetchone()
    if not is_page or stored is None:
        difference = "it is a page of no set." if is_page else "it is in a set, but is no page."
        inspection.observer.differs(submission_label(submission), difference)
        return
    key = repr((heading.starts, heading.ends, sorted(heading.isins)))
    inspection.compare(
        f"Page set {submission.page_set}, submission {submission.id}",
        stored,
        "the submission",
        entity=submission.entity,
        name=submission.page_set_name or "",
        number=heading.page,
        is_last=heading.last_page,
        content_digest=page_digest(read.content.hexdigest(), submission.replace),
        heading_digest=hashlib.sha256(key.encode()).hexdigest(),
        first_day=heading.first_day,
        last_day=heading.last_day,
    )
