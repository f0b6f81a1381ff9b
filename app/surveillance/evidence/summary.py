"""Writes the page of an alert's evidence that a person reads and prints.

The page loads nothing and runs no script. The template escapes every value, since order ids and
the reasons of reviews are users' text.
"""

from dataclasses import dataclass, field
from functools import cache

import jinja2

from app.access.scope import Caller
from app.hub import Hub
from app.iso20022.write.compose import now_text
from app.surveillance.alerts.schemas import Alert
from app.surveillance.indicators.catalogue import INDICATORS
from app.surveillance.scans.schemas import Scan
from app.web.responses.downloads import party_name


@dataclass
class Contents:
    """What the zip holds besides its summary, and what it leaves out."""

    # This has each file's name, and a sentence on what it holds.
    files: dict[str, str] = field(default_factory=dict)
    withheld: list[str] = field(default_factory=list)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("app.surveillance.evidence", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: "" if value is None else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("summary.html")


def summary_page(hub: Hub, caller: Caller, alert: Alert, scan: Scan, contents: Contents) -> str:
    """Returns the page as HTML. The template reads the alert and the scan in their JSON forms."""
    return _template().render(
        alert=alert.model_dump(mode="json", by_alias=True),
        scan=scan.model_dump(mode="json", by_alias=True),
        indicator=INDICATORS.get(alert.indicator),
        contents=contents,
        made_at=now_text(),
        hub_name=hub.settings.hub_name,
        hub_key=hub.signer.id,
        recipient=party_name(caller),
        key_id=caller.key_id,
    )
