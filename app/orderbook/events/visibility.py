"""Decides which of an entity's events a caller sees, and where it sees pseudonyms.

A caller reads either a whole entity, or the part that data requests open to it. A data request is
one authority's request for another country's order data. While it is in force, it gives a `Grant`:
the right to read some instruments at some venues on some days. A grant may be limited to
pseudonyms, in which case the ids of natural persons are hidden.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from app.access.grants import Grant
from app.access.pseudonyms import Pseudonyms, is_pseudonym
from app.orderbook.blocks import skip_filters
from app.orderbook.blocks.format import Block
from app.orderbook.blocks.pseudonymisation import Mask, masked
from app.reference.persons import is_lei, may_name_person
from app.rules.fields import rts24

# Testing a block's Bloom filter for more ISINs than this would cost as much as reading the block.
_MOST_ISINS_TESTED = 30


@dataclass(frozen=True)
class Visibility:
    """What one caller may see of one entity. The default is everything, as it was sent."""

    # The grants under which the caller reads. None means that it reads the whole entity.
    grants: tuple[Grant, ...] | None = None
    # The pseudonyms for all events, if the caller has asked for them or its key is limited to them.
    pseudonyms: Pseudonyms | None = None
    # The pseudonyms for those events that only grants limited to pseudonyms cover.
    of_requests: Pseudonyms | None = None
    # The pseudonyms for those report ids that may hold a person's id.
    of_reports: Pseudonyms | None = None

    @property
    def renames_reports(self) -> bool:
        return self.of_reports is not None

    @property
    def hides_persons(self) -> bool:
        return bool(self.pseudonyms or self.of_requests)

    @property
    def label(self) -> str | None:
        """The words with which an exported file says that it holds pseudonyms, or None."""
        limits = {grant.pseudonyms_only for grant in self.grants or ()}
        if self.pseudonyms or limits == {True}:
            return "Pseudonymised"
        return "Partly pseudonymised" if self.of_requests else None

    def may_skip_by(self, kind: skip_filters.Kind, key: str) -> bool:
        """Tells whether the blocks' Bloom filters may be used to look for this key.

        Where persons are hidden, there are two exceptions. The filters hold no pseudonyms, so they
        would miss one. And they do hold clients' real ids, so the speed of an answer would reveal
        whether a guessed id exists.
        """
        if not self.hides_persons:
            return True
        return not is_pseudonym(key) and (kind is not skip_filters.Kind.CLIENT or is_lei(key))

    def may_cover(self, *, has_filter: bool) -> str:
        """Returns an SQL condition that is false only for a block with no granted event.

        `has_filter` says whether the block's row has a Bloom filter.
        """
        if self.grants is None:
            return "true"
        isins = sum(len(grant.isins) for grant in self.grants)
        is_tested = has_filter and isins <= _MOST_ISINS_TESTED
        tests = (
            f"latest_ns >= {grant.start:d} AND earliest_ns <= {grant.end:d}"
            + (f" AND ({' OR '.join(map(_may_hold, grant.isins))})" if is_tested else "")
            for grant in self.grants
        )
        return f"({' OR '.join(tests) or 'false'})"

    def granted(self, block: Block) -> NDArray[np.bool_] | None:
        """Tells, for each event, whether a grant covers it. None means that all may be read."""
        return None if self.grants is None else _covered(block, self.grants)

    def shown(self, block: Block) -> Block:
        """Returns the block with pseudonyms wherever this caller gets them. It removes no event."""
        masks = [Mask(self.pseudonyms.of)] if self.pseudonyms else []
        if self.of_requests:
            unlimited = tuple(grant for grant in self.grants or () if not grant.pseudonyms_only)
            if not unlimited:
                masks = [Mask(self.of_requests.of)]
            else:
                masks.append(Mask(self.of_requests.of, ~_covered(block, unlimited)))
        return masked(block, masks) if masks else block

    def report_name(self, report_id: str) -> str:
        """Returns the id under which the caller sees a report: the real one or a pseudonym."""
        if self.of_reports and may_name_person(report_id):
            return self.of_reports.of_report(report_id)
        return report_id


WHOLE = Visibility()


@lru_cache(maxsize=4096)
def _may_hold(isin: str) -> str:
    return skip_filters.may_hold(skip_filters.Kind.ISIN, isin)


def _covered(block: Block, grants: tuple[Grant, ...]) -> NDArray[np.bool_]:
    """Tells, for each event, whether one of the grants covers its instrument, venue and time.

    A strategy is an order in several instruments, its legs. Its events reveal something about every
    leg, so one grant must name them all.
    """
    batch, times = block.batch(), block.numbers("time")
    is_covered = np.zeros(block.size, bool)
    for grant in grants:
        is_named = batch.isin(rts24.SINGLE_ISIN, grant.isins)
        is_named = is_named | batch.where(rts24.LEGS, grant.isins.issuperset)
        is_at_venue = batch.isin(rts24.VENUE, grant.venues)
        is_covered |= is_named & is_at_venue & (times >= grant.start) & (times <= grant.end)
    return is_covered
