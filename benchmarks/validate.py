"""`mifir validate` as a whole process, against xmllint on the same XML. It needs no hub."""

import json
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil

from benchmarks import files, measuring
from benchmarks.measuring import row, timed

_MIFIR = Path(sys.executable).with_name("mifir")
_SPEED_TARGETS = {"uniform": "1.3 x", "varied": "1.0 x"}


def validate(folder, events, repeats, with_large):
    for flow, target in _SPEED_TARGETS.items():
        _speed(folder, flow, events, repeats, target)
    _unshared_shapes(folder, events // 10, repeats)
    for count in (events, events * 10) if with_large else (events,):
        file = files.message(folder, "varied", count)
        # A run of its own, because watching takes time from the cores.
        with measuring.peak_memory(
            partial(psutil.Process().children, recursive=True), 0.05
        ) as peak:
            check(file, count)
        row(f"Largest process, {count:,} varied events", f"{peak[0] / 1e6:.0f} MB", "300 MB")


def _speed(folder, flow, events, repeats, target):
    xml = files.message(folder, flow, events)
    forms = {
        "as JSON": files.message(folder, flow, events, "json"),
        "pretty-printed": files.pretty_printed(xml),
        "with namespace prefixes": files.prefixed(xml),
    }
    checks = (partial(check, file, events) for file in (xml, *forms.values()))
    xmllint, plain, *others = _medians(repeats, partial(measuring.xmllint, xml), *checks)
    row(
        f"xmllint --stream --schema, {flow}, {xml.stat().st_size // events:,} bytes an event",
        f"{events / xmllint:,.0f} events/s",
    )
    row(
        f"`mifir validate`, {events:,} {flow} events",
        f"{events / plain:,.0f} events/s, {xmllint / plain:.2f} x",
        target,
    )
    for form, seconds in zip(forms, others, strict=True):
        row(f"The same {form}, time against the plain XML", f"{seconds / plain:.2f} x", "1.25 x")


def _unshared_shapes(folder, events, repeats):
    (seconds,) = _medians(
        repeats, partial(check, files.message(folder, "unshared", events), events)
    )
    row(f"{events:,} events, no two of one shape", f"{seconds / events * 1e6:,.0f} µs an event")


def _medians(repeats, *actions):
    """Takes the actions in turn, so that a slow spell of the machine falls on all alike."""
    rounds = [[timed(action) for action in actions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def check(file, events):
    run = subprocess.run([_MIFIR, "validate", "--format", "json", file], capture_output=True)
    assert run.returncode == 0, (run.stdout[:2000], run.stderr)
    result = json.loads(run.stdout)
    verdict = result["status"], result["counts"]["accepted"], result["findings"]
    assert verdict == ("ACPT", events, []), run.stdout[:2000]
