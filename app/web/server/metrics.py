"""Prometheus metrics: requests from this replica's processes, and the queue from the database."""

import os
from collections.abc import Iterator

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from app.database.engine import run

_own = CollectorRegistry()
_requests = Counter("mifir_requests", "HTTP requests.", ["route", "status"], registry=_own)
_seconds = Histogram("mifir_request_seconds", "Time to answer.", ["route"], registry=_own)

_GAUGES = {
    "mifir_submissions_pending": "Submissions that have no verdict yet.",
    "mifir_oldest_pending_seconds": "Age of the oldest of them.",
    "mifir_page_sets_open": "Page sets that lack a page.",
    "mifir_audit_entries": "Entries in the audit trail.",
    "mifir_tape_sequence": "The tape's last sequence number.",
}
_READINGS = """
    SELECT count(*), coalesce(extract(epoch FROM now() - min(received_at)), 0) AS age,
           (SELECT count(*) FROM page_sets WHERE status = 'open') AS page_sets,
           (SELECT number FROM audit_head), (SELECT sequence FROM tape_head)
    FROM submissions WHERE status = 'RCVD'
"""


def observe_request(route: str, status: int, seconds: float) -> None:
    _requests.labels(route, status).inc()
    _seconds.labels(route).observe(seconds)


class _Stored(Collector):
    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def collect(self) -> Iterator[Metric]:
        readings = run(self._connection, _READINGS).fetchall()[0]
        for (name, meaning), reading in zip(_GAUGES.items(), readings, strict=True):
            yield GaugeMetricFamily(name, meaning, float(reading))


def exposition(connection: sa.Connection) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Stored(connection))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(_own)
    return generate_latest(registry)
