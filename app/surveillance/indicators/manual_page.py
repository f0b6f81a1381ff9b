"""Writes docs/indicators.md from what the indicators declare."""

from app.surveillance.indicators.catalogue import INDICATORS, full_name
from app.surveillance.indicators.declaration import plain

_INTRODUCTION = """\
# Indicators of market abuse

This page is generated from `app/surveillance/indicators/`. `GET /v1/surveillance/indicators` gives
the same list with your hub's thresholds. A [scan](reference/surveillance.md) runs every indicator
on each instrument's day, at all the venues that it covers. An alert is a reason for an analyst to
look. It never says that anyone broke the law.

The law names the practices and gives no numbers, so every threshold is the hub's own. An operator
can change any of them: `MIFIR_SURVEILLANCE_THRESHOLDS='{"layering.size": 5}'`. The hub does not
start if a name is unknown, if a value is not above 0, or if a share is above 100 per cent. Each
scan records the thresholds that it used.

A score ranks alerts, and is not a probability. One episode that just meets its thresholds scores
30. Distance from the thresholds adds up to 40, and repetition adds up to 30.
"""


def indicators_page() -> str:
    page = _INTRODUCTION
    for indicator in INDICATORS.values():
        page += (
            f"\n## {indicator.title}\n\n"
            f"The indicator `{indicator.name}` follows {indicator.source}.\n\n"
            f"**It looks for:** {indicator.looks_for}\n\n"
            f"**It ignores:** {indicator.ignores}\n\n"
            "| Threshold | Default | Meaning |\n|---|---|---|\n"
        )
        for threshold in indicator.thresholds:
            default = f"{plain(threshold.default)} {threshold.unit}"
            page += f"| `{full_name(indicator, threshold)}` | {default} | {threshold.meaning} |\n"
    return page
