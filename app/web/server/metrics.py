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
}
# This query returns one column for each entry of `_GAUGES`, in the same order.
_READINGS = """
    SELECT count(*), coalesce(extract(epoch FROM now() - min(received_at)), 0) AS age,
           (SELECT count(*) FROM page_sets WHERE status = 'open') AS page_sets,
           (SELECT number FROM audit_head), (SELECT sequence FROM tape_head)
    FROM submissions WHERE status = 'RCVD'
"""


def observe_request(route: str, status: int, seconds: float) -> None:
    """Counts a finished request, and records how long it took."""
    _requests.labels(route, status).inc()
    _seconds.labels(route).observe(seconds)


class _DatabaseGauges(Collector):
    """Reads the gauges from the database when Prometheus collects them."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def collect(self) -> Iterator[Metric]:
        readings = run(self._connection, _READINGS).fetchall()[0]
        for (name, meaning), reading in zip(_GAUGES.items(), readings, strict=True):
            yield GaugeMetricFamily(name, meaning, float(reading))


def exposition(connection: sa.Connection) -> bytes:
    """Returns all metrics in Prometheus's text format.

    Under `mifir serve`, each process writes its counts to files in `PROMETHEUS_MULTIPROC_DIR`, and
    this function adds them up.
    """
    registry = CollectorRegistry()
    registry.register(_DatabaseGauges(connection))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(_request_metrics)
    return generate_latest(registry)
