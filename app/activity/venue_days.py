"""Chooses which daily totals count, and tells which trading is in the Union.

Several entities may report the same venue's day, so adding up all records would count that trading
more than once.
"""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, distinct_on

from app.activity.tables import records
from app.reference.countries import EEA, is_venue_in
from app.reference.data import Reference


def venue_days(reference: Reference, *conditions: sa.ColumnElement[bool]) -> sa.Subquery:
    """Returns a subquery of the current records that meet the conditions and that count.

    If several entities report a venue's day, the record that was received last counts.

    Trading outside a venue, including that of a systematic internaliser, is different. Each APA (a
    firm that publishes such trades) reports its own share, so the records of all of them count. A
    consolidated tape provider repeats those shares, so its record counts only if there is no other.

    The column `reporter` holds the entity for such a share, and is empty for any other record.
    """
    off_venue = sa.literal(sorted(reference.non_venues), ARRAY(sa.Text))
    is_shared = records.c.venue == sa.any_(off_venue)
    is_copy = is_shared & records.c.entity.startswith("CTPS:")
    day = (records.c.isin, records.c.venue, records.c.day)
    current = records.c.position.is_not(None), records.c.superseded_position.is_(None)
    candidates = sa.select(
        *(column for column in records.c if column.name != "body"),
        sa.case((is_shared & ~is_copy, records.c.entity), else_="").label("reporter"),
        (~is_copy | sa.func.bool_and(is_copy).over(partition_by=day)).label("stands"),
    )
    rows = candidates.where(*current, *conditions).subquery()
    key = (rows.c.isin, rows.c.venue, rows.c.day, rows.c.reporter)
    query = sa.select(rows).where(rows.c.stands).ext(distinct_on(*key))
    return query.order_by(*key, rows.c.submission.desc()).subquery()


def is_union_venue(venue: str, reference: Reference) -> bool:
    """Tells whether the MIC is that of a trading venue in the EEA."""
    return is_venue_in(EEA, venue, reference)


def is_in_union(venue: str, entity: str, reference: Reference) -> bool:
    """Tells whether a record's trading took place in the EEA.

    For a code that has no country, such as XOFF, the reporting entity's country decides. If that is
    unknown too, the trading counts as in the EEA.
    """
    country = reference.country_of(venue) or reference.country_of(entity)
    return country is None or country in EEA
