"""Tells whether a caller's copy of the data can be updated, or must be exported afresh.

A caller keeps a copy up to date by exporting with `since`, the ledger position of its last export.
But what an authority sees at a position also depends on its data requests, and a request begins and
ends without taking a position. An update would then leave the copy incomplete, or leave data in it
that is no longer granted. So the hub records which requests were in force when it gave a position
to an API key. It refuses `since` with status 410 if other requests are in force now.

A key that then exports afresh may be given the same position again, under its new requests. The hub
forgets the earlier export only if it has first refused that key's `since`. Without that condition,
any other download at the position would hide the change from the copy.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.access.grants import Grant, digest_of
from app.access.scope import Caller
from app.access.tables import keys
from app.orderbook.events.selection import Selection
from app.orderbook.tables import exported_positions as exported
from app.orderbook.tables import reports
from app.problems import Problem
from app.reference.persons import may_name_person

_START_AFRESH = "Export afresh, without since or cursor, and go on from that Ledger-Position."


def requests_changed(what_happened: str) -> Problem:
    return Problem(410, "requests_changed", f"{what_happened} {_START_AFRESH}")


def link_has_ended(entity: str) -> Problem:
    """Returns the error for a link to a further page, when the key has lost access since page 1."""
    return requests_changed(
        f"This key may no longer read all that it could read of {entity} on page 1: a request "
        "has ended, or the venue has moved. The pages so far are not a whole set."
    )


def remember_export(
    caller: Caller, selection: Selection, grants: tuple[Grant, ...], *, is_afresh: bool
) -> None:
    """Records that the caller was given the selection's position under these grants.

    `is_afresh` says that the export holds everything, and so can replace a copy that was refused.
    """
    if not _is_remembered(caller, selection):
        return
    export_key = {
        "entity": selection.entity,
        "position": selection.position,
        "key_id": caller.key_id,
    }
    row = insert(exported).values(
        **export_key,
        requests_digest=digest_of(grants),
        is_from_older_version=False,
        was_refused=False,
    )
    with selection.engine.begin() as connection:
        if is_afresh:
            connection.execute(exported.delete().filter_by(**export_key, was_refused=True))
        connection.execute(row.on_conflict_do_nothing())


def require_same_view(caller: Caller, selection: Selection) -> None:
    """Raises 410 if the copy at `selection.since` was made under other requests or report ids.

    It also records the refusal. If no export at that position is known, it raises nothing.
    """
    entity, since = selection.entity, selection.since
    if not since or not _is_remembered(caller, selection):
        return
    in_force = digest_of(caller.grants_on(entity))
    for export in _exports_at(caller, selection, since):
        if export.requests_digest != in_force:
            problem = requests_changed(
                f"What this key may read of {entity} has changed since it was given position "
                f"{since}, because a request began or ended, or the venue moved."
            )
        elif export.is_from_older_version and _has_renamed_reports(selection, since):
            problem = _reports_renamed(since)
        else:
            continue
        update = exported.update().filter_by(entity=entity, position=since, key_id=caller.key_id)
        is_outdated = (exported.c.requests_digest != in_force) | exported.c.is_from_older_version
        with selection.engine.begin() as connection:
            connection.execute(update.where(is_outdated).values(was_refused=True))
        raise problem


def grants_of_older_link(caller: Caller, selection: Selection) -> tuple[Grant, ...]:
    """Finds the grants behind a link whose cursor does not name them, or raises 410.

    Older versions of the hub issued such links. New grants come last in the caller's list, so it
    looks for a leading part of that list which matches a recorded export.
    """
    exports = _exports_at(caller, selection, selection.position, only_older=True)
    digests = {export.requests_digest for export in exports}
    in_force = caller.grants_on(selection.entity)
    for count in range(len(in_force), 0, -1):
        if digest_of(in_force[:count]) in digests:
            if _has_renamed_reports(selection, selection.position):
                raise _reports_renamed(selection.position)
            return tuple(
                grant for grant in selection.visibility.grants or () if grant in in_force[:count]
            )
    raise link_has_ended(selection.entity)


def _is_remembered(caller: Caller, selection: Selection) -> bool:
    """Tells whether this caller's exports are recorded.

    They are for authorities, and for callers that get pseudonyms. Any other caller always sees the
    whole entity under its real names.
    """
    return caller.role == "authority" or selection.visibility.renames_reports


def _exports_at(
    caller: Caller, selection: Selection, position: int, *, only_older: bool = False
) -> Sequence[Any]:
    """Returns the exports at this position that the caller's copy may have come from.

    Those are the key's own. If it has none, they are those of its authority's other keys.
    """
    may_have_made_it = keys.c.id == caller.key_id
    if caller.role == "authority":
        may_have_made_it = (keys.c.role == "authority") & (keys.c.country == caller.country)
    query = sa.select(exported).filter_by(entity=selection.entity, position=position)
    query = query.where(exported.c.key_id.in_(sa.select(keys.c.id).where(may_have_made_it)))
    if only_older:
        query = query.where(exported.c.is_from_older_version)
    with selection.engine.connect() as connection:
        exports = connection.execute(query).all()
    return [export for export in exports if export.key_id == caller.key_id] or exports


def _has_renamed_reports(selection: Selection, position: int) -> bool:
    """Tells whether the caller sees a pseudonym for any report that is active at the position.

    Older versions of the hub made such a pseudonym in the same way as a person's, so a copy from
    them knows the report under another id.
    """
    if not selection.visibility.renames_reports:
        return False
    names = sa.select(reports.c.report_id).where(
        reports.c.entity == selection.entity,
        reports.c.position <= position,
        sa.func.coalesce(reports.c.cancelled_position > position, True),
    )
    with selection.engine.connect() as connection:
        return any(map(may_name_person, connection.scalars(names)))


def _reports_renamed(position: int) -> Problem:
    detail = (
        f"Position {position} was exported by an older version of the hub, which gave some reports "
        f"other pseudonyms. {_START_AFRESH}"
    )
    return Problem(410, "reports_renamed", detail)
