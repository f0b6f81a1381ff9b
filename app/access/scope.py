"""Who is calling, and what that lets them read and report."""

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

Role = Literal["venue", "authority", "subscriber", "admin"]


@dataclass(frozen=True)
class Caller:
    key_id: str
    role: Role
    named_entities: tuple[str, ...]
    country: str | None
    public_key: str | None
    reference: Reference
    # For an authority: the entities assigned to its country.
    assigned: tuple[str, ...] = ()
    # For an authority: its requests in force. Only `app.orderbook.events.viewer` reads by them.
    grants: tuple[Grant, ...] = ()
    pseudonyms_only: bool = False

    def require(self, *roles: Role) -> None:
        if self.role != "admin" and self.role not in roles:
            raise Problem(403, "forbidden", f"A key with the role {self.role} may not do this.")

    @cached_property
    def readable(self) -> frozenset[str] | None:
        """The entities whose data the caller may read; None for all."""
        if self.role == "admin":
            return None
        if self.role == "subscriber":
            return frozenset()
        return self._named | (self._domestic if self.role == "authority" else frozenset())

    @cached_property
    def mandate(self) -> Mandate | None:
        if self.role == "admin":
            return None
        if self.role == "authority":
            own = f"NCA:{self.country}"
            return Mandate(frozenset({own}), self._domestic, own, ORDER_BOOK.identifier)
        entities = self.readable or frozenset()
        venues = entities
        if any(self._is_apa(entity) for entity in entities):
            venues = entities.union(OFF_VENUE, self.reference.internalisers)
        return Mandate(entities, venues, self._only_entity)

    def may_read(self, entity: str) -> bool:
        return self.readable is None or entity in self.readable

    def grants_on(self, entity: str) -> tuple[Grant, ...]:
        """Empty for an entity that the caller may read whole."""
        if self.may_read(entity):
            return ()
        return tuple(grant for grant in self.grants if entity in grant.entities)

    def supervises(self, entity: str) -> bool:
        return self.role == "admin" or (self.role == "authority" and entity in self._domestic)

    @property
    def recipient(self) -> str:
        return recipient_of(self.key_id, self.role, self.country, self.pseudonyms_only)

    def reads(self, entity: sa.ColumnElement[Any]) -> sa.ColumnElement[bool]:
        """The condition that every query on an entity's data starts from."""
        if self.readable is None:
            return sa.true()
        return entity == sa.any_(sa.literal(sorted(self.readable), ARRAY(sa.Text)))

    def one_entity(self, asked: str | None, *, or_granted: bool = False) -> str:
        """For an answer about a single entity, which a venue with only one need not name."""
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
        return frozenset().union(*map(self.reference.with_segments, self.named_entities))

    @cached_property
    def _domestic(self) -> frozenset[str]:
        unlisted = (name for name in self.assigned if not self.reference.country_of(name))
        listed = self.reference.markets_in(self.country or "")
        return frozenset({f"NCA:{self.country}", *listed, *unlisted})

    def _is_apa(self, entity: str) -> bool:
        market = self.reference.markets.get(entity)
        # By name only: an exchange's APA segment does not make the exchange's key an APA's.
        is_listed_apa = market and market.category == "APPA" and entity in self.named_entities
        return entity.startswith("APPA:") or bool(is_listed_apa)
