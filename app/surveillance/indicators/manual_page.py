"""Writes docs/indicators.md from what the indicators declare."""

from app.surveillance.indicators.catalogue import INDICATORS, full_name
from app.surveillance.indicators.declaration import plain

_INTRODUCTION = """\
# Indicators of market abuse

An indicator is a test for one pattern of market abuse. This page describes each indicator, and the
thresholds that decide when it raises an alert.

A [scan](reference/surveillance.md) runs every indicator on each instrument, one day at a time. It
looks at all the venues in the scan together. An alert is a reason for an analyst to look. It never
says that anyone broke the law.

Each alert has a score, which ranks it among other alerts. The score is not a probability. An
**episode** is one occurrence of the pattern. An alert with one episode that only just meets the
thresholds scores 30. It gains up to 40 more points for passing the thresholds by a wide margin, and
up to 30 more for repeated episodes.

The law names the practices but gives no numbers, so the hub has chosen every threshold. The
operator can change any of them, as in `MIFIR_SURVEILLANCE_THRESHOLDS='{"layering.size": 5}'`. The
hub does not start if a name is unknown, if a value is not above 0, or if a share is above 100 per
cent. `GET /v1/surveillance/indicators` lists the thresholds of your hub. Each scan records the
thresholds that it used.

Many thresholds compare a participant with what is usual for the instrument on that day:

- The **usual order** is the median displayed quantity of the other participants' orders.
- The **usual trade** is the median quantity of the day's trades.
- The **usual spread** is the median distance between the best bid and the best offer.
- The **usual move** is the median change of the price in a given length of time. The hub uses half
  of the usual spread if that is more.

For example, if the usual order is 200 shares, `layering.size` requires at least 600 shares.

This page is generated from `app/surveillance/indicators/`.
"""


def indicators_page() -> str:
    page = _INTRODUCTION
    for indicator in INDICATORS.values():
        page += (
            f"\n## {indicator.title}\n\n"
            f"The indicator `{indicator.name}` follows {indicator.source}.\n\n"
            f"**What raises an alert:** {indicator.looks_for}\n\n"
            f"**What raises no alert:** {indicator.ignores}\n\n"
            "| Threshold | Default | Meaning |\n|---|---|---|\n"
        )
        for threshold in indicator.thresholds:
            unit = threshold.unit.removesuffix("s") if threshold.default == 1 else threshold.unit
            default = f"{plain(threshold.default)} {unit}"
            page += f"| `{full_name(indicator, threshold)}` | {default} | {threshold.meaning} |\n"
    return page
