"""`mifir verify`, which checks that the stored records are still what the senders submitted.

This module reads the options and prints the results. The checks are in
`app.supervision.verification`.
"""

import sys
import time
from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import ABOUT_AUDIT_HEAD, REJECTED, REQUEST_REFUSED, existing_hub, fail
from app.cli.terminal import show

_SECONDS_BETWEEN_LINES = 5
_MOST_SHOWN_PER_SUBJECT = 20
_DAY_FORMATS = ["%Y-%m-%d"]


class _Printer:
    """Prints what the verification reports, and counts the differences.

    Differences go to standard output as they are found, and progress goes to standard error.
    """

    def __init__(self) -> None:
        self.differences = 0
        self._stage, self._count, self._shown_at = "", 0, 0.0
        self._subject, self._repeats = "", 0

    def begin(self, stage: str) -> None:
        self.end()
        self._stage, self._count, self._shown_at = stage, 0, time.monotonic()

    def advance(self, count: int) -> None:
        """Adds to the current stage's count, and prints the total every few seconds."""
        self._count += count
        if time.monotonic() - self._shown_at >= _SECONDS_BETWEEN_LINES:
            self._shown_at = time.monotonic()
            print(f"{self._stage}: {self._count:,} so far", file=sys.stderr)

    def end(self) -> None:
        if self._stage:
            count = f"{self._count:,} " if self._count else ""
            print(f"{self._stage}: {count}done", file=sys.stderr)

    def differs(self, subject: str, difference: str) -> None:
        """Counts a difference, and prints it unless many in a row had the same subject."""
        self.differences += 1
        self._repeats = self._repeats + 1 if subject == self._subject else 1
        self._subject = subject
        if self._repeats <= _MOST_SHOWN_PER_SUBJECT:
            show(f"{subject}: {difference}")
        elif self._repeats == _MOST_SHOWN_PER_SUBJECT + 1:
            show(f"{subject}: further differences are counted, not shown.")

    def remark(self, subject: str, remark: str) -> None:
        show(f"Note. {subject}: {remark}")


def verify(
    entity: Annotated[
        str | None, typer.Option(help="Check only this entity's submissions.")
    ] = None,
    first: Annotated[
        datetime | None,
        typer.Option(
            "--from",
            formats=_DAY_FORMATS,
            help="Check only submissions that were received on or after this UTC day.",
        ),
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option(
            "--to",
            formats=_DAY_FORMATS,
            help="Check only submissions that were received on or before this UTC day.",
        ),
    ] = None,
    public_key: Annotated[
        list[Path] | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="Trust only receipts that were signed with the hub's key in this file. You may "
            "repeat the option.",
        ),
    ] = None,
    head: Annotated[str | None, typer.Option(help=ABOUT_AUDIT_HEAD)] = None,
) -> None:
    """Check that the stored data is still what was submitted.

    The command compares the data with the signed receipts and the original files. It also checks
    the tape and the audit trail. It exits with 0 only if it finds no difference.
    """
    # Imported here so that the commands that need no database start without one.
    from app.access.receipts import read_hub_keys
    from app.intake.verification.inspection import Scope
    from app.supervision.verification import stages

    scope = Scope(entity, first.date() if first else date.min, last.date() if last else date.max)
    if scope.first_day > scope.last_day:
        fail("--from is after --to")
    hub_keys = []
    for path in public_key or ():
        try:
            hub_keys += read_hub_keys(path.read_text(errors="replace"))
        except ValueError as error:
            fail(f"{path} {error}")
    printer = _Printer()
    with existing_hub() as hub:
        summary = stages.verify(hub, scope, printer, hub_keys, head)
    printer.end()
    if printer.differences:
        plural = "s" if printer.differences > 1 else ""
        fail(f"not clean: {printer.differences:,} difference{plural}.", REJECTED)
    if not summary.submissions:
        whose = f" of {entity}" if entity else ""
        when = " in that period" if first or last else ""
        fail(f"nothing was proved: there is no submission{whose}{when}.", REQUEST_REFUSED)
    print(
        f"Clean: {summary.submissions:,} submissions, their records, the tape and the audit trail."
    )
    show(f"Trusted keys of the hub: {', '.join(summary.hub_keys)}")
    show(f"Audit head: {summary.audit_head}")
