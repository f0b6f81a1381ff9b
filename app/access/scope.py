"""Defines `Caller`: who is calling, and which entities' data they may read and report.

An entity is a party that reports: a venue with its market identifier code (MIC), a publication
arrangement (APA) such as `APPA:One`, or a national competent authority such as `NCA:DE`.

- A venue reads the entities that its key names, with their market segments.
- An authority reads those too, and every entity of its own country.
- A subscriber reads no entity's reports. Nor does a key for metrics.
- An administrator reads everything.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from app.access.grants import Grant
from app.access.pseudonyms import recipient_of
from app.iso20022.definitions import ORDER_BOOK
from app.problems import Problem, bad_parameter, not_found
from app.reference.data import Reference
from app.rules.checks.common import OFF_VENUE
from app.rules.engine.context import Mandate

Role = Literal["venue", "authority", "subscriber", "admin", "metrics"]


@dataclass(frozen=True)
class Caller:
    """An authenticated key, with the rights that follow from it under the given reference data."""

    key_id: str
    role: Role
    named_entities: tuple[str, ...]
    country: str | None
    public_key: str | None
    reference: Reference
    # For an authority: the entities assigned to its country.
    assigned: tuple[str, ...] = ()
    # For an authority: its approved requests for foreign data. They do not widen `readable`. Only
    # `app.orderbook.events.viewer` reads data through them.
    grants: tuple[Grant, ...] = ()
    pseudonyms_only: bool = False

    def require(self, *roles: Role) -> None:
        """Raises a 403 problem unless the caller has one of these roles or is an administrator."""
        if self.role != "admin" and self.role not in roles:
            raise Problem(403, "forbidden", f"A key with the role {self.role} may not do this.")

    @cached_property
    def readable(self) -> frozenset[str] | None:
        """The entities whose data the caller may read, or None if it may read every entity's."""
        if self.role == "admin":
            return None
        if self.role in ("subscriber", "metrics"):
            return frozenset()
        return self._named | (self._domestic if self.role == "authority" else frozenset())

    @cached_property
    def mandate(self) -> Mandate | None:
        """What the caller may report, or None if there is no limit.

        An authority reports only order books, under its own name, for its country's venues. A venue
        reports for its own entities. An APA may also report trades made outside any venue.
        """
        if self.role == "admin":
            return None
        if self.role == "authority":
            own_entity = f"NCA:{self.country}"
            return Mandate(
                frozenset({own_entity}), self._domestic, own_entity, ORDER_BOOK.identifier
            )
        entities = self.readable or frozenset()
        venues = entities
        if any(self._is_apa(entity) for entity in entities):
            venues = entities.union(OFF_VENUE, self.reference.internalisers)
        return Mandate(entities, venues, self._only_entity)

    def may_read(self, entity: str) -> bool:
        return self.readable is None or entity in self.readable

    def grants_on(self, entity: str) -> tuple[Grant, ...]:
        """Returns the grants that open a part of this entity's data to the caller.

        There are none if the caller may read all of that data anyway.
        """
        if self.may_read(entity):
            return ()
        return tuple(grant for grant in self.grants if entity in grant.entities)

    def supervises(self, entity: str) -> bool:
        """Tells whether the caller is the entity's own authority, or an administrator."""
        return self.role == "admin" or (self.role == "authority" and entity in self._domestic)

    @property
    def recipient(self) -> str:
        """The name for which this caller's pseudonyms are made."""
        return recipient_of(self.key_id, self.role, self.country, self.pseudonyms_only)

    def reads(self, entity: sa.ColumnElement[Any]) -> sa.ColumnElement[bool]:
        """Returns the SQL condition that limits an entity column to what the caller may read.

        Every query on an entity's data must start from this condition.
        """
        if self.readable is None:
            return sa.true()
        return entity == sa.any_(sa.literal(sorted(self.readable), ARRAY(sa.Text)))

    def one_entity(self, asked: str | None, *, or_granted: bool = False) -> str:
        """Returns the entity that a query is about, after checking that the caller may read it.

        A venue with only one entity need not name it. A forbidden entity is answered with 404, as
        if it did not exist. With `or_granted`, a grant on the entity is enough.
        """
        entity = asked or (self._only_entity if self.role == "venue" else None)
        if entity is None:
            raise bad_parameter("entity", "Name the reporting entity, such as XETR.")
        if not (self.may_read(entity) or (or_granted and self.grants_on(entity))):
            raise not_found("entity")
        return entity

    @property
    def _only_entity(self) -> str | None:
        return self.named_entities[0] if len(self.named_entities) == 1 else None

    @cached_property
    def _named(self) -> frozenset[str]:
        """The entities that the key names, with their market segments."""
        return frozenset().union(*map(self.reference.with_segments, self.named_entities))

    @cached_property
    def _domestic(self) -> frozenset[str]:
        """The entities of the key's country: its authority, its MICs and those assigned to it."""
        unlisted = (name for name in self.assigned if not self.reference.country_of(name))
        listed = self.reference.markets_in(self.country or "")
        return frozenset({f"NCA:{self.country}", *listed, *unlisted})

    def _is_apa(self, entity: str) -> bool:
        market = self.reference.markets.get(entity)
        # The key must name the APA itself. An exchange's key does not get an APA's rights only
        # because one of the exchange's segments is an APA.
        is_listed_apa = market and market.category == "APPA" and entity in self.named_entities
        return entity.startswith("APPA:") or bool(is_listed_apa)
