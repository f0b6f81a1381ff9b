"""Collects the figures that `/metrics` gives to Prometheus.

Requests are counted and timed by the processes of this replica (one running copy of the hub). The
gauges, such as the length of the queue, are read from the database on each call, so they describe
all replicas together.
"""

import os
from collections.abc import Iterator

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from app.database.engine import run
from app.database.locks import LockClass

_request_metrics = CollectorRegistry()
_requests = Counter(
    "mifir_requests", "HTTP requests.", ["route", "status"], registry=_request_metrics
)
_seconds = Histogram(
    "mifir_request_seconds", "Time to answer.", ["route"], registry=_request_metrics
)

_GAUGES = {
    "mifir_submissions_pending": "Submissions that have no verdict yet.",
    "mifir_oldest_pending_seconds": "Age of the oldest of them.",
    "mifir_page_sets_open": "Page sets that lack a page.",
    "mifir_audit_entries": "Entries in the audit trail.",
    "mifir_tape_sequence": "The tape's last sequence number.",
    "mifir_sequencer_running": "1 if a process is the tape's sequencer, and 0 if none is.",
}
# This query returns one column for each entry of `_GAUGES`, in the same order.
_READINGS = f"""
    SELECT count(*), coalesce(extract(epoch FROM now() - min(received_at)), 0) AS age,
           (SELECT count(*) FROM page_sets WHERE status = 'open') AS page_sets,
           (SELECT number FROM audit_head), (SELECT sequence FROM tape_head),
           EXISTS (SELECT FROM pg_locks JOIN pg_database ON pg_database.oid = database
                   WHERE datname = current_database() AND locktype = 'advisory' AND granted
                   AND (classid, objid, objsubid) = ({LockClass.SEQUENCER:d}, 0, 2)) AS sequencer
    FROM submissions WHERE status = 'RCVD'
"""


def observe_request(route: str, status: int, seconds: float) -> None:
    """Counts a finished request, and records how long it took."""
    _requests.labels(route, status).inc()
    _seconds.labels(route).observe(seconds)


def read_gauges(connection: sa.Connection) -> dict[str, float]:
    """Returns the gauges that come from the database, by their names."""
    (readings,) = run(connection, _READINGS)
    return dict(zip(_GAUGES, map(float, readings), strict=True))


class _Gauges(Collector):
    def __init__(self, is_ready: bool, readings: dict[str, float]) -> None:
        self._is_ready, self._readings = is_ready, readings

    def collect(self) -> Iterator[Metric]:
        meaning = "1 if a submission would work, and 0 if not."
        yield GaugeMetricFamily("mifir_ready", meaning, float(self._is_ready))
        for name, reading in self._readings.items():
            yield GaugeMetricFamily(name, _GAUGES[name], reading)


def exposition(is_ready: bool, readings: dict[str, float], *, with_requests: bool = True) -> bytes:
    """Returns the metrics in Prometheus's text format.

    Under `mifir serve`, each process writes its counts to files in `PROMETHEUS_MULTIPROC_DIR`, and
    this function adds them up.
    """
    registry = CollectorRegistry()
    registry.register(_Gauges(is_ready, readings))
    if with_requests and "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    elif with_requests:
        registry.register(_request_metrics)
    return generate_latest(registry)
