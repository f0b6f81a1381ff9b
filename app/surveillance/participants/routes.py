"""The routes that show one client's or member's activity, and list its events."""

from dataclasses import dataclass
from typing import Annotated

import orjson
from fastapi import Depends, Query, Request, Response

from app.access.pseudonyms import is_pseudonym
from app.iso20022.values import utc_day
from app.orderbook.api.analytics import described_trades
from app.orderbook.events.selection import EventFilter, Selection
from app.orderbook.events.viewer import Viewer, Viewing
from app.reference.persons import is_lei
from app.surveillance.alerts.queries import alerts_of_participant
from app.surveillance.alerts.schemas import Alert
from app.surveillance.market.participants import participant_of
from app.surveillance.participants import events
from app.surveillance.participants.activity import Activity
from app.surveillance.participants.events import Subject
from app.surveillance.participants.schemas import (
    ParticipantActivity,
    ParticipantEvent,
    ParticipantTrade,
    Role,
)
from app.web.requests.dependencies import guarded_router
from app.web.requests.parameters import During, Entity, Isin, Venue
from app.web.responses.paging import Answer, NotedListing, Paged
from app.web.responses.sealed_cursors import CursorSeal

router = guarded_router("/v1/surveillance/participants", "Surveillance")

_NOTHING_FOUND = "No active report that this key may read has a matching event."
_NAMES_NOBODY = "This code names nobody, so these are the orders of many unknown clients."
_NOT_JOINED = (
    "Some requests give only pseudonyms. A person has another id there, so one answer cannot "
    "cover both those venues and the others."
)
_NO_ALERTS = "Alerts are left out when pseudonyms are asked for, because they hold real ids."


class ParticipantEventList(Answer[ParticipantEvent]):
    pass


@dataclass(frozen=True)
class _Question:
    """The parameters that both routes share."""

    viewer: Viewer
    participant: str
    role: Role | None
    entity: str | None
    event_filter: EventFilter

    @property
    def subject(self) -> Subject:
        client = None if self.role == "member" else self.participant
        member = None if self.role == "client" else self.participant
        return Subject(client, member, self.viewer.alias_of(client))

    @property
    def is_client_code(self) -> bool:
        """Tells whether the id is a code that stands in place of a client, such as AGGR."""
        return participant_of(self.participant, None, None) is None

    @property
    def may_be_person(self) -> bool:
        return not (is_lei(self.participant) or self.is_client_code)

    def audited_selections(self, what: str) -> list[Selection]:
        """Checks that the caller may ask, records the read, and returns what it may read."""
        client, member, _ = self.subject
        self.viewer.check_filters(self.entity, EventFilter(client=client, member=member))
        selections = self.viewer.selections(self.entity, self.event_filter)
        # The trail withholds a client's id, which may be a person's.
        parties = {"client": client} if client else {"member": member}
        self.viewer.record(what, self.entity, **self.event_filter.given, **parties)
        return selections

    def note(self, selections: list[Selection], notes: list[str]) -> str | None:
        """Joins these notes and those on the limits of the question."""
        has_other_id = any(selection.visibility.of_requests for selection in selections) and (
            self.may_be_person or is_pseudonym(self.participant)
        )
        limits = {_NAMES_NOBODY: self.is_client_code, _NOT_JOINED: has_other_id}
        text = " ".join([*notes, *(note for note, holds in limits.items() if holds)])
        return self.viewer.noting_requests(self.entity, text or None)


async def _question(
    viewer: Viewing,
    period: During,
    participant: Annotated[
        str,
        Query(
            min_length=1,
            max_length=140,
            description="The id of a client or a member, or its pseudonym.",
        ),
    ],
    role: Annotated[
        Role | None, Query(description="Look for the id only in this role. By default, in both.")
    ] = None,
    entity: Entity = None,
    venue: Venue = None,
    isin: Isin = None,
) -> _Question:
    event_filter = EventFilter(period, venue, isin, with_legs=False)
    return _Question(viewer, participant, role, entity, event_filter)


_Asked = Annotated[_Question, Depends(_question)]


def _alerts(asked: _Question) -> list[Alert]:
    """Returns the participant's alerts for the days, entity, venue and instrument asked about."""
    viewer, wanted = asked.viewer, asked.event_filter
    first_day, last_day = (None if at is None else utc_day(at) for at in wanted.period)
    return [
        alert
        for alert in alerts_of_participant(
            viewer.hub, viewer.caller, asked.participant, first_day, last_day
        )
        if wanted.isin in (None, alert.isin)
        and wanted.venue in (None, *alert.venues)
        and asked.entity in (None, *alert.entities)
    ]


@router.get("/activity")
def get_participant_activity(request: Request, asked: _Asked) -> ParticipantActivity:
    """Returns one client's or member's orders, trades, positions and alerts at all venues."""
    viewer, subject = asked.viewer, asked.subject
    selections = asked.audited_selections("participant_activity")
    activity = Activity(selections, subject)
    listed = activity.latest_trades
    trades = zip(listed, described_trades(request, viewer, listed), strict=True)
    notes = sorted(activity.notes) if activity.roles() else [_NOTHING_FOUND]
    # The scans of a key that is limited to pseudonyms hold pseudonyms already.
    hides_alerts = viewer.pseudonymise and not viewer.caller.pseudonyms_only
    shown_id = viewer.alias_of(asked.participant) if asked.may_be_person else None
    return ParticipantActivity(
        participant=shown_id or asked.participant,
        roles=activity.roles(),
        totals=activity.counts(),
        as_client=activity.counts("client"),
        as_member=activity.counts("member"),
        days=activity.days(),
        positions=activity.positions(),
        members=activity.related("client"),
        clients=activity.related("member"),
        trades=[
            ParticipantTrade(**dict(trade), side=activity.side_in(each.execution))
            for each, trade in trades
        ],
        alerts=[] if hides_alerts else _alerts(asked),
        note=asked.note(selections, [*notes, _NO_ALERTS] if hides_alerts else notes),
    )


@router.get("/events", response_model=ParticipantEventList)
def list_participant_events(asked: _Asked, paging: Paged) -> Response:
    """Lists one client's or member's order events at all venues, in the order of their times."""
    selections = asked.audited_selections("participant_events")
    seal = CursorSeal(asked.viewer.hub.pseudonym_secret, "a participant's events")
    page = events.list_events(selections, asked.subject, paging, seal)
    note = asked.note(selections, [] if page.items else [_NOTHING_FOUND])
    answer = NotedListing(page.items, page.next, note)
    return Response(orjson.dumps(answer), media_type="application/json")
