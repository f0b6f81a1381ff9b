"""Adds an analyst's decision to an alert. No code changes a review, and only a purge removes it."""

import sqlalchemy as sa

from app.access import audit
from app.access.scope import Caller
from app.hub import Hub
from app.orderbook.events.selection import Selection
from app.problems import not_found
from app.surveillance.alerts.schemas import Alert, NewAlertReview
from app.surveillance.scans.rights import needed_for
from app.surveillance.tables import alert_reviews, alert_versions


def add_review(
    hub: Hub, caller: Caller, alert: Alert, selections: list[Selection], review: NewAlertReview
) -> None:
    """Records a review of this version of an alert. `selections` are those of its scan."""
    own = [selection for selection in selections if selection.entity in alert.entities]
    version = sa.select(alert_versions.c.times).filter_by(scan=alert.scan, id=alert.id)
    with hub.engine.begin() as connection:
        # The lock keeps a purge from removing the version until the review is stored.
        times = connection.scalar(version.with_for_update(read=True, key_share=True))
        if times is None:
            raise not_found("alert")
        connection.execute(
            alert_reviews.insert().values(
                alert=alert.id,
                scan=alert.scan,
                times=times,
                at=sa.func.clock_timestamp(),
                key_id=caller.key_id,
                **review.model_dump(),
                **needed_for(own),
            )
        )
        # The reason may name a person, so it stays out of the trail, which is never purged.
        audit.record(
            connection, caller.key_id, "alert.reviewed", str(alert.id), decision=review.decision
        )
