"""Turns a caller's rights into selections of order events.

Routes get their selections from a `Viewer`, so that none can forget a limit. The viewer applies the
caller's scope (the entities that it reads whole), its grants (the parts of other entities that data
requests open to it) and its pseudonyms.
"""

from dataclasses import dataclass, replace
from typing import Annotated

from fastapi import Depends, Query

from app.access.grants import Grant
from app.access.pseudonyms import Pseudonyms, is_pseudonym
from app.access.scope import Caller
from app.hub import Hub
from app.intake.ledger import positions
from app.iso20022.values import utc_day
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.visibility import Visibility
from app.problems import Problem, bad_parameter
from app.reference.persons import holds_person_id, is_lei, may_name_person
from app.web.requests.auditing import record_read
from app.web.requests.dependencies import AnyReader, TheHub

# These codes stand in place of a client: aggregated orders, and pending allocation.
_NO_PERSON = ("AGGR", "PNAL")


@dataclass(frozen=True)
class Viewer:
    """A caller who reads order events. `pseudonymise` says that it asked for pseudonyms."""

    hub: Hub
    caller: Caller
    pseudonymise: bool

    @property
    def pseudonyms(self) -> Pseudonyms | None:
        """The caller's pseudonyms, if it asked for them or its key is limited to them."""
        is_wanted = self.pseudonymise or self.caller.pseudonyms_only
        return Pseudonyms(self.hub.pseudonym_secret, self.caller.recipient) if is_wanted else None

    def one_entity(self, asked: str | None) -> str:
        """Returns the entity to read, or raises an error. A grant on the entity is enough."""
        return self.caller.one_entity(asked, or_granted=True)

    def selection(
        self, entity: str, event_filter: EventFilter, position: int | None = None, since: int = 0
    ) -> Selection:
        """Returns the matching events that the caller may see, by default at the latest position.

        `entity` must have come from `one_entity`.
        """
        self.check_filters(entity, event_filter)
        if position is None:
            with self.hub.engine.connect() as connection:
                position = positions.current(connection, entity)
        return self._selection(entity, event_filter, position, since)

    def selections(self, entity: str | None, event_filter: EventFilter) -> list[Selection]:
        """Returns a selection for `entity`, or for every entity that the caller may read any of.

        They are sorted by entity, and each is at its latest position.
        """
        self.check_filters(entity, event_filter)
        with self.hub.engine.connect() as connection:
            names = positions.entities_with_data(connection, self.caller, entity, or_granted=True)
            latest = {name: positions.current(connection, name) for name in sorted(names)}
        return [self._selection(name, event_filter, position) for name, position in latest.items()]

    def visibility(self, grants: tuple[Grant, ...] | None) -> Visibility:
        """Returns what the caller sees under these grants. None stands for a whole entity."""
        if grants is None:
            return Visibility(pseudonyms=self.pseudonyms, of_reports=self.pseudonyms)
        of_requests = Pseudonyms(self.hub.pseudonym_secret, self.caller.recipient, of_requests=True)
        is_limited = any(grant.pseudonyms_only for grant in grants)
        # Reports are renamed under unlimited requests too. One report can hold events of both
        # kinds of request, and its name must not change when another request begins or ends.
        return Visibility(grants, self.pseudonyms, of_requests if is_limited else None, of_requests)

    def alias_of(self, client: str | None) -> str | None:
        """Returns the pseudonym under which the caller will see this client, or None.

        It lets a caller who may see persons filter by a real id, and still ask for pseudonyms. A
        key that is limited to pseudonyms gets None, or it could test guesses.
        """
        pseudonyms = None if self.caller.pseudonyms_only else self.pseudonyms
        return pseudonyms.of(client) if pseudonyms and client else None

    def check_filters(self, entity: str | None, event_filter: EventFilter) -> None:
        """Refuses a filter that could never match, so that an empty answer does not mislead.

        That is a person's id where persons are hidden, or a report's pseudonym.
        """
        renames_reports = self.pseudonyms or self._grants(entity)
        if event_filter.report_id and is_pseudonym(event_filter.report_id) and renames_reports:
            raise bad_parameter("report_id", "A report cannot be found by a pseudonym.")
        if not self._shows_only_pseudonyms(entity):
            return
        for name, value in event_filter.given.items():
            is_client = name == "client" and not (is_lei(value) or value in _NO_PERSON)
            is_personal = may_name_person if name == "report_id" else holds_person_id
            if is_client or (isinstance(value, str) and is_personal(value)):
                detail = f"{name}: Only pseudonyms are shown here. Give one, not a person's id."
                raise Problem(403, "pseudonyms_only", detail)

    def first_replayed(self, entity: str, isin: str, start: int, end: int) -> int | None:
        """Returns the earliest time that a replay of this period may read, or None for no limit.

        That is the start of the unbroken run of granted days that holds the period. A replay
        through a day that is not granted would take it for a day without events. It raises 404 if a
        day of the period itself is not granted.
        """
        if self.caller.may_read(entity):
            return None
        at, grants, legs = start, self.caller.grants_on(entity), set(isin.split(","))
        # First go forwards from grant to grant, to check that the whole period is covered.
        while at <= end:
            if not (ends := [grant.end for grant in grants if grant.covers(legs, at)]):
                detail = f"No request in force gives this key {isin} at {entity} on {utc_day(at)}."
                raise Problem(404, "not_found", detail)
            at = max(ends) + 1
        # Then go backwards, for as long as a grant covers the instant before.
        first = start + 1
        while starts := [grant.start for grant in grants if grant.covers(legs, first - 1)]:
            first = min(starts)
        return first

    def noting_requests(self, entity: str | None, note: str | None) -> str | None:
        """Adds a warning to an answer's note if the caller reads under a data request."""
        if not any(map(self.caller.grants_on, self._granted_entities(entity))):
            return note
        return f"{note or ''} Under a request, only its instruments and days are read.".lstrip()

    def _granted_entities(self, entity: str | None) -> set[str]:
        return {entity} if entity else {name for g in self.caller.grants for name in g.entities}

    def record(self, what: str, entity: str | None, **asked: object) -> None:
        """Writes to the audit trail that the caller read `what`, with the parameters `asked`."""
        record_read(self.hub, self.caller, what, entity, **asked, **self.for_audit(entity))

    def for_audit(self, entity: str | None) -> dict[str, object]:
        """Returns what an audit entry says about the caller's requests and pseudonyms."""
        requests = ",".join(grant.request for grant in self._grants(entity))
        return {"requests": requests or None, "pseudonymised": bool(self.pseudonyms) or None}

    def _grants(self, entity: str | None) -> tuple[Grant, ...]:
        return self.caller.grants_on(entity) if entity else self.caller.grants

    def _shows_only_pseudonyms(self, entity: str | None) -> bool:
        limits = [grant.pseudonyms_only for grant in self._grants(entity)]
        return self.caller.pseudonyms_only or bool(entity and limits and all(limits))

    def _selection(
        self, entity: str, event_filter: EventFilter, position: int, since: int = 0
    ) -> Selection:
        grants = None if self.caller.may_read(entity) else self.caller.grants_on(entity)
        if grants and event_filter.isin:
            grants = tuple(grant for grant in grants if event_filter.isin in grant.isins)
        # Reports are looked up by their real ids. Under a grant that is limited to pseudonyms, a
        # match would confirm a guess at a person's id.
        if grants and may_name_person(event_filter.report_id or ""):
            grants = tuple(grant for grant in grants if not grant.pseudonyms_only)
        event_filter = replace(event_filter, client_alias=self.alias_of(event_filter.client))
        return Selection(
            self.hub.engine, entity, position, event_filter, since, self.visibility(grants)
        )


async def _viewer(
    hub: TheHub,
    caller: AnyReader,
    pseudonymise: Annotated[
        bool, Query(description="If true, each natural person's id is replaced by a pseudonym.")
    ] = False,
) -> Viewer:
    return Viewer(hub, caller, pseudonymise)


Viewing = Annotated[Viewer, Depends(_viewer)]
