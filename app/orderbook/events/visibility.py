"""How much of an entity's events a caller sees, and under which names."""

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

# Testing a block for more would cost as much as reading it.
_MOST_ISINS_TESTED = 30


@dataclass(frozen=True)
class Visibility:
    # None for all of the entity's events.
    grants: tuple[Grant, ...] | None = None
    # For every event, where the caller has asked for them or its key is limited to them.
    pseudonyms: Pseudonyms | None = None
    # For the events that only requests limited to pseudonyms cover.
    of_requests: Pseudonyms | None = None
    # For the names of reports that hold a person's id.
    of_reports: Pseudonyms | None = None

    @property
    def renames_reports(self) -> bool:
        return self.of_reports is not None

    @property
    def hides_persons(self) -> bool:
        return bool(self.pseudonyms or self.of_requests)

    @property
    def label(self) -> str | None:
        """What a file says of itself."""
        limits = {grant.pseudonyms_only for grant in self.grants or ()}
        if self.pseudonyms or limits == {True}:
            return "Pseudonymised"
        return "Partly pseudonymised" if self.of_requests else None

    def may_skip_by(self, kind: skip_filters.Kind, key: str) -> bool:
        """A block's filter knows no pseudonym, and a quick answer would tell of a guessed id."""
        if not self.hides_persons:
            return True
        return not is_pseudonym(key) and (kind is not skip_filters.Kind.CLIENT or is_lei(key))

    def may_cover(self) -> str:
        """SQL that is false only for a block with no granted event."""
        if self.grants is None:
            return "true"
        is_tested = sum(len(grant.isins) for grant in self.grants) <= _MOST_ISINS_TESTED
        tests = (
            f"latest_ns >= {grant.start:d} AND earliest_ns <= {grant.end:d}"
            + (f" AND ({' OR '.join(map(_may_hold, grant.isins))})" if is_tested else "")
            for grant in self.grants
        )
        return f"({' OR '.join(tests) or 'false'})"

    def granted(self, block: Block) -> NDArray[np.bool_] | None:
        """For each event; None for all."""
        return None if self.grants is None else _covered(block, self.grants)

    def shown(self, block: Block) -> Block:
        masks = [Mask(self.pseudonyms.of)] if self.pseudonyms else []
        if self.of_requests:
            unlimited = tuple(grant for grant in self.grants or () if not grant.pseudonyms_only)
            if not unlimited:
                masks = [Mask(self.of_requests.of)]
            else:
                masks.append(Mask(self.of_requests.of, ~_covered(block, unlimited)))
        return masked(block, masks) if masks else block

    def report_name(self, report_id: str) -> str:
        if self.of_reports and may_name_person(report_id):
            return self.of_reports.of_report(report_id)
        return report_id


WHOLE = Visibility()


@lru_cache(maxsize=4096)
def _may_hold(isin: str) -> str:
    return skip_filters.may_hold(skip_filters.Kind.ISIN, isin)


def _covered(block: Block, grants: tuple[Grant, ...]) -> NDArray[np.bool_]:
    """A strategy's event tells of all its legs, so a grant must name each."""
    batch, times = block.batch(), block.numbers("time")
    is_covered = np.zeros(block.size, bool)
    for grant in grants:
        is_named = batch.isin(rts24.SINGLE_ISIN, grant.isins)
        is_named = is_named | batch.where(rts24.LEGS, grant.isins.issuperset)
        is_there = batch.isin(rts24.VENUE, grant.venues)
        is_covered |= is_named & is_there & (times >= grant.start) & (times <= grant.end)
    return is_covered
