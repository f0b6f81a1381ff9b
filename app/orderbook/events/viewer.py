"""The one way from a caller to order events: its scope, its requests and its pseudonyms."""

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

_NO_PERSON = ("AGGR", "PNAL")


@dataclass(frozen=True)
class Viewer:
    hub: Hub
    caller: Caller
    pseudonymise: bool

    @property
    def pseudonyms(self) -> Pseudonyms | None:
        is_wanted = self.pseudonymise or self.caller.pseudonyms_only
        return Pseudonyms(self.hub.pseudonym_secret, self.caller.recipient) if is_wanted else None

    def one_entity(self, asked: str | None) -> str:
        return self.caller.one_entity(asked, or_granted=True)

    def selection(
        self, entity: str, wanted: EventFilter, position: int | None = None, since: int = 0
    ) -> Selection:
        """Of an entity that `one_entity` gave; by default at its latest position."""
        self.check_filters(entity, wanted)
        if position is None:
            with self.hub.engine.connect() as connection:
                position = positions.current(connection, entity)
        return self._selection(entity, wanted, position, since)

    def selections(self, entity: str | None, wanted: EventFilter) -> list[Selection]:
        """One for each entity that the caller may read any of, by name."""
        self.check_filters(entity, wanted)
        with self.hub.engine.connect() as connection:
            names = positions.entities_with_data(connection, self.caller, entity, or_granted=True)
            latest = {name: positions.current(connection, name) for name in sorted(names)}
        return [self._selection(name, wanted, position) for name, position in latest.items()]

    def sight(self, grants: tuple[Grant, ...] | None) -> Visibility:
        """What the caller sees under these requests. None stands for a whole entity."""
        if grants is None:
            return Visibility(pseudonyms=self.pseudonyms, of_reports=self.pseudonyms)
        of_requests = Pseudonyms(self.hub.pseudonym_secret, self.caller.recipient, of_requests=True)
        is_limited = any(grant.pseudonyms_only for grant in grants)
        # Reports are renamed under unlimited requests too. One report can hold events of both
        # kinds of request, and its name must not change when another request begins or ends.
        return Visibility(grants, self.pseudonyms, of_requests if is_limited else None, of_requests)

    def alias_of(self, client: str | None) -> str | None:
        """Whoever may see persons can filter by one's own id, and still get pseudonyms."""
        pseudonyms = None if self.caller.pseudonyms_only else self.pseudonyms
        return pseudonyms.of(client) if pseudonyms and client else None

    def check_filters(self, entity: str | None, wanted: EventFilter) -> None:
        """Where persons are hidden, a person's id would match nothing. Says so instead."""
        renames_reports = self.pseudonyms or self._grants(entity)
        if wanted.report_id and is_pseudonym(wanted.report_id) and renames_reports:
            raise bad_parameter("report_id", "A report cannot be found by a pseudonym.")
        if not self._hides(entity):
            return
        for name, value in wanted.given.items():
            is_client = name == "client" and not (is_lei(value) or value in _NO_PERSON)
            is_personal = may_name_person if name == "report_id" else holds_person_id
            if is_client or (isinstance(value, str) and is_personal(value)):
                detail = f"{name}: Only pseudonyms are shown here. Give one, not a person's id."
                raise Problem(403, "pseudonyms_only", detail)

    def first_replayed(self, entity: str, isin: str, start: int, end: int) -> int | None:
        """Where the unbroken run of granted days that holds this period begins; None for no limit.

        A replay through a day that is not granted would take it for a day without events.
        """
        if self.caller.may_read(entity):
            return None
        at, grants, legs = start, self.caller.grants_on(entity), set(isin.split(","))
        while at <= end:
            if not (ends := [grant.end for grant in grants if grant.covers(legs, at)]):
                detail = f"No request in force gives this key {isin} at {entity} on {utc_day(at)}."
                raise Problem(404, "not_found", detail)
            at = max(ends) + 1
        first = start + 1
        while starts := [grant.start for grant in grants if grant.covers(legs, first - 1)]:
            first = min(starts)
        return first

    def noting_requests(self, entity: str | None, note: str | None) -> str | None:
        if not any(map(self.caller.grants_on, self._granted_entities(entity))):
            return note
        return f"{note or ''} Under a request, only its instruments and days are read.".lstrip()

    def _granted_entities(self, entity: str | None) -> set[str]:
        return {entity} if entity else {name for g in self.caller.grants for name in g.entities}

    def record(self, what: str, entity: str | None, **asked: object) -> None:
        record_read(self.hub, self.caller, what, entity, **asked, **self.for_audit(entity))

    def for_audit(self, entity: str | None) -> dict[str, object]:
        requests = ",".join(grant.request for grant in self._grants(entity))
        return {"requests": requests or None, "pseudonymised": bool(self.pseudonyms) or None}

    def _grants(self, entity: str | None) -> tuple[Grant, ...]:
        return self.caller.grants_on(entity) if entity else self.caller.grants

    def _hides(self, entity: str | None) -> bool:
        limits = [grant.pseudonyms_only for grant in self._grants(entity)]
        return self.caller.pseudonyms_only or bool(entity and limits and all(limits))

    def _selection(
        self, entity: str, wanted: EventFilter, position: int, since: int = 0
    ) -> Selection:
        grants = None if self.caller.may_read(entity) else self.caller.grants_on(entity)
        if grants and wanted.isin:
            grants = tuple(grant for grant in grants if wanted.isin in grant.isins)
        # Reports are found by their real names, which would confirm a guess.
        if grants and may_name_person(wanted.report_id or ""):
            grants = tuple(grant for grant in grants if not grant.pseudonyms_only)
        wanted = replace(wanted, client_alias=self.alias_of(wanted.client))
        return Selection(self.hub.engine, entity, position, wanted, since, self.sight(grants))


async def _viewer(
    hub: TheHub,
    caller: AnyReader,
    pseudonymise: Annotated[
        bool, Query(description="Give each natural person's id as a pseudonym.")
    ] = False,
) -> Viewer:
    return Viewer(hub, caller, pseudonymise)


Viewing = Annotated[Viewer, Depends(_viewer)]
