"""Says what a scan reads, and who may see it and its alerts.

A scan has an *owner*: an authority, a venue, or the administrators. A key that is limited to
pseudonyms is an owner by itself, because no other key has the same pseudonyms. A scan also lists
the entities that it read whole, and the data requests under which it read others. It is shown only
to a key of its owner that still has all of those.
"""

from typing import Self

import sqlalchemy as sa
from pydantic import BaseModel

from app.access.grants import Grant
from app.access.pseudonyms import Pseudonyms
from app.access.scope import Caller
from app.hub import Hub
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.visibility import Visibility
from app.surveillance.tables import scans
from app.web.responses.paging import Row

_VENUE = "venue "


def owner_of(caller: Caller) -> str:
    """Returns the owner of the scans that this caller starts. It is stored, so never change it."""
    if caller.role == "admin":
        return "admin"
    if caller.role == "venue" and not caller.pseudonyms_only:
        return _VENUE + ",".join(sorted(caller.named_entities))
    return caller.recipient


def may_see_scan(caller: Caller) -> sa.ColumnElement[bool]:
    """Returns the SQL condition from which every query on scans and alerts must start."""
    owner = owner_of(caller)
    # A venue's scan needs every entity that its key named. So it is also shown to a key that names
    # those and more, but never to another venue's.
    is_own = (
        scans.c.owner.startswith(_VENUE) if owner.startswith(_VENUE) else scans.c.owner == owner
    )
    return is_own & has_what_is_needed(caller, scans)


def has_what_is_needed(caller: Caller, table: sa.Table) -> sa.ColumnElement[bool]:
    """Returns the SQL condition that the caller has a row's needed entities and requests."""
    if caller.readable is None:
        return sa.true()
    return sa.and_(
        table.c.needed_entities.contained_by(sorted(caller.readable)),
        table.c.needed_requests.contained_by([grant.request for grant in caller.grants]),
    )


class EntityRights(BaseModel):
    """An entity's `Visibility` in the form that a scan stores. It holds no secret."""

    grants: tuple[Grant, ...] | None
    # Each of these is the recipient of the pseudonyms, and whether they are those of requests.
    pseudonyms: tuple[str, bool] | None
    of_requests: tuple[str, bool] | None
    of_reports: tuple[str, bool] | None

    @classmethod
    def of(cls, visibility: Visibility) -> Self:
        def named(pseudonyms: Pseudonyms | None) -> tuple[str, bool] | None:
            return (pseudonyms.recipient, pseudonyms.of_requests) if pseudonyms else None

        return cls(
            grants=visibility.grants,
            pseudonyms=named(visibility.pseudonyms),
            of_requests=named(visibility.of_requests),
            of_reports=named(visibility.of_reports),
        )

    def visibility(self, secret: bytes) -> Visibility:
        def made(name: tuple[str, bool] | None) -> Pseudonyms | None:
            return Pseudonyms(secret, *name) if name else None

        return Visibility(
            self.grants, made(self.pseudonyms), made(self.of_requests), made(self.of_reports)
        )


def selections_of(hub: Hub, scan: Row) -> list[Selection]:
    """Returns what a scan reads of each entity, sorted by entity, and not narrowed to its days."""
    return [
        Selection(
            hub.engine,
            entity,
            scan.positions[entity],
            EventFilter(),
            visibility=EntityRights.model_validate(rights).visibility(hub.pseudonym_secret),
        )
        for entity, rights in sorted(scan.rights.items())
    ]


def needed_for(selections: list[Selection]) -> dict[str, list[str]]:
    """Returns the columns that say what a key needs in order to read these selections."""
    requests = {grant.request for each in selections for grant in each.visibility.grants or ()}
    return {
        "needed_entities": [each.entity for each in selections if each.visibility.grants is None],
        "needed_requests": sorted(requests),
    }
