"""Notes where chosen events are stored, and reads them whole later.

Choosing events takes only a few of their columns, which are quick to read. Whole events are then
fetched only from the blocks that hold a chosen one.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.orderbook.blocks.format import Numbers
from app.orderbook.events.selection import BlockRows, Selection


class Place(NamedTuple):
    """Identifies one stored event of an entity. Places sort by time.

    The last three numbers are the event's `EventKey`.
    """

    time: int
    sequence: int
    position: int
    place: int
    ordinal: int


def place_numbers(events: BlockRows) -> Numbers:
    """Returns a matrix with a row for each event, which holds the numbers of its `Place`."""
    stored, parts = events.block.places(events.rows), events.parts[events.owners]
    columns = stored.time, stored.sequence, parts["position"], parts["place"], stored.ordinal
    return np.column_stack(columns).astype(np.int64)


def places_of(events: BlockRows) -> list[Place]:
    return list(map(Place._make, place_numbers(events).tolist()))


def whole_events(selection: Selection, places: Collection[Place]) -> Iterator[BlockRows]:
    """Yields the selection's events at these places, with all columns, in the order applied."""
    if not (wanted := set(places)):
        return
    instants = tuple(sorted({place.time for place in wanted}))
    at_instants = replace(selection, filter=replace(selection.filter, instants=instants))
    for events in at_instants.events(whole=True):
        is_wanted = np.array([place in wanted for place in places_of(events)])
        if is_wanted.any():
            yield events.only(is_wanted)
