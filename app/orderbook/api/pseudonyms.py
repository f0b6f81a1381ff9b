"""The route that finds the person behind one pseudonym.

A pseudonym cannot be reversed, and the hub keeps no list of them. So this route goes through the
personal ids in the entity's events and report ids, makes the pseudonym of each, and stops at the
first that matches. Each recipient has its own pseudonyms, so it tries every recipient that this one
may belong to.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import product

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from app import patterns
from app.access import audit
from app.access.grants import span_of
from app.access.pseudonyms import Pseudonyms, recipient_of
from app.access.scope import Caller
from app.access.tables import data_requests, keys
from app.hub import Hub
from app.orderbook.blocks.format import Block
from app.orderbook.blocks.pseudonymisation import identifiers_in
from app.orderbook.tables import blocks, reports
from app.problems import Problem, not_found
from app.reference.persons import may_name_person
from app.web.requests.dependencies import Reader, TheHub, guarded_router
from app.web.requests.parameters import Day, Period, Reason
from app.web.responses.errors import problems

router = guarded_router("/v1/pseudonyms", "Order book")

_BLOCKS_AT_ONCE = 16
# Ids that have been tried are not tried again. This limits the memory that they take.
_MOST_REMEMBERED = 1_000_000


class PseudonymQuestion(BaseModel):
    model_config = ConfigDict(extra="forbid")

    pseudonym: str = Field(pattern=patterns.PSEUDONYM, examples=["PSEUSEL1AA93RXX3CK18"])
    entity: str = Field(pattern=patterns.ENTITY, description="Whose data it stood in.")
    reason: Reason = Field(
        description="Kept in the audit trail.", examples=["Asked for by the AMF in case 2026/114"]
    )
    day: Day | None = Field(None, description="A UTC day on which it occurs; a quicker search.")


class ResolvedPseudonym(BaseModel):
    pseudonym: str
    entity: str
    identifier: str = Field(description="As the venue sent it.", examples=["DE19800101ERIKAMUSTE"])
    recipient: str = Field(description="Whose pseudonym it is.", examples=["NCA:FR"])


@router.post("/resolve", responses=problems(400))
def resolve_pseudonym(hub: TheHub, caller: Reader, body: PseudonymQuestion) -> ResolvedPseudonym:
    """Returns the real id behind a pseudonym.

    Only the entity's own authority or an admin may ask. The audit trail records the question.
    """
    _require_own_authority(caller, body.entity)
    match = next(_matches(hub, caller, body), None)
    with hub.engine.begin() as connection:
        audit.record(
            connection,
            caller.key_id,
            "pseudonym.resolved" if match else "pseudonym.not_found",
            body.pseudonym,
            entity=body.entity,
            reason=body.reason,
            recipient=match and match.recipient,
        )
    if match is None:
        when = f" on {body.day}" if body.day else ""
        detail = f"No person in the events of {body.entity}{when} has this pseudonym."
        raise Problem(404, "not_found", detail)
    return match


def _require_own_authority(caller: Caller, entity: str) -> None:
    """Raises an error unless the caller supervises the entity.

    The error is 404 if the caller may read nothing of the entity, so as not to reveal that it
    exists.
    """
    caller.require("authority")
    if not caller.supervises(entity):
        if not (caller.may_read(entity) or caller.grants_on(entity)):
            raise not_found("entity")
        raise Problem(403, "forbidden", f"Only the authority of {entity}'s own country may.")


def _matches(hub: Hub, caller: Caller, asked: PseudonymQuestion) -> Iterator[ResolvedPseudonym]:
    """Yields the identifiers that have this pseudonym: first of persons, and then of reports."""

    def among(
        texts: Iterable[str], owners: list[Pseudonyms], recipe: Callable[[Pseudonyms, str], str]
    ) -> Iterator[ResolvedPseudonym]:
        for text, owner in product(texts, owners):
            if recipe(owner, text) == asked.pseudonym:
                yield ResolvedPseudonym(
                    pseudonym=asked.pseudonym,
                    entity=asked.entity,
                    identifier=text,
                    recipient=owner.recipient,
                )

    if not (report_owners := _possible_owners(hub, caller, asked, of_reports=True)):
        return
    person_owners = _possible_owners(hub, caller, asked, of_reports=False)
    tried: set[str] = set()
    if person_owners:
        for identifiers in _identifiers(hub, asked.entity, asked.day):
            yield from among(identifiers - tried, person_owners, Pseudonyms.of)
            if len(tried) < _MOST_REMEMBERED:
                tried |= identifiers
    names = _personal_report_names(hub, asked.entity)
    yield from among(names, report_owners, Pseudonyms.of_report)
    # Older versions of the hub named a report as they would a person, and recipients keep those.
    yield from among(names, person_owners, Pseudonyms.of)


def _possible_owners(
    hub: Hub, caller: Caller, asked: PseudonymQuestion, *, of_reports: bool
) -> list[Pseudonyms]:
    """Returns the recipients' sets of pseudonyms that this pseudonym may belong to.

    A country has a separate set for what it reads under data requests. That set is tried only if
    the country was granted a request on this venue or a related one, and never for the caller's own
    country, unless the caller is an administrator. Otherwise an authority could resolve the
    pseudonyms that it was given, by searching its own venues for the same person.

    `of_reports` says whether a report's pseudonym is sought. Every request renames reports, but
    only one that is limited to pseudonyms renames persons.
    """
    holders = sa.select(keys.c.id, keys.c.role, keys.c.country, keys.c.pseudonyms_only)
    market = caller.reference.markets.get(asked.entity)
    related_venues = caller.reference.with_segments(asked.entity) | {
        market.operating_mic if market else ""
    }
    askers = sa.select(data_requests.c.asking_country).where(
        data_requests.c.venue.in_(related_venues),
        sa.true() if of_reports else data_requests.c.pseudonyms_only,
        data_requests.c.passed_on_at.is_not(None),
        data_requests.c.asking_country != data_requests.c.venue_country,
    )
    with hub.engine.connect() as connection:
        countries = set(connection.scalars(askers))
        if caller.role != "admin":
            countries.discard(caller.country)
        recipients = {recipient_of(*row): row.country for row in connection.execute(holders)}
    candidates = (
        Pseudonyms(hub.pseudonym_secret, recipient, of_requests)
        for recipient, country in recipients.items()
        for of_requests in {False, country in countries}
    )
    return [pseudonyms for pseudonyms in candidates if asked.pseudonym.startswith(pseudonyms.start)]


def _identifiers(hub: Hub, entity: str, day: date | None) -> Iterator[set[str]]:
    """Yields the personal ids in each of the entity's blocks, or in those that overlap the day.

    It includes cancelled reports, since the recipient may have read them while they were active.
    """
    start, end = span_of(day, day) if day else (None, None)
    order = blocks.c.last_position, blocks.c.last_place, blocks.c.last_ordinal
    query = sa.select(blocks.c.events, blocks.c.main, blocks.c.rest, *order).where(
        blocks.c.entity == entity,
        *Period(start, None).holds(blocks.c.latest_ns),
        *Period(None, end).holds(blocks.c.earliest_ns),
    )
    after = (0, 0, 0)
    while True:
        following = query.where(sa.tuple_(*order) > sa.tuple_(*map(sa.literal, after)))
        with hub.engine.connect() as connection:
            rows = connection.execute(following.order_by(*order).limit(_BLOCKS_AT_ONCE)).all()
        if not rows:
            break
        yield from (identifiers_in(Block(row.events, row.main, row.rest)) for row in rows)
        after = rows[-1].last_position, rows[-1].last_place, rows[-1].last_ordinal


def _personal_report_names(hub: Hub, entity: str) -> set[str]:
    names = sa.select(reports.c.report_id).filter_by(entity=entity)
    with hub.engine.connect() as connection:
        return set(filter(may_name_person, connection.scalars(names)))
