"""Reads a hub's events in the test's own process, where a limit can be made small."""

from contextlib import contextmanager

from app.database.engine import create_engine
from app.orderbook.events.selection import EventFilter, Selection


@contextmanager
def selection_of(hub, entity, position, **conditions):
    engine = create_engine(hub.database_url)
    try:
        yield Selection(engine, entity, position, EventFilter(**conditions))
    finally:
        engine.dispose()
