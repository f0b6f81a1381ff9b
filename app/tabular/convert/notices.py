"""Warns of the cells of order events that are read in a way which their sender may not mean."""

from collections.abc import Iterator

import numpy as np

from app.iso20022.batch.columns import Batch, Column, Field
from app.iso20022.items import Fault
from app.rules.checks.message import own_code, short_code
from app.tabular.convert.fault_locations import FaultLocations
from app.tabular.fields import parties, venue_codes
from app.tabular.fields.headings import Columns

_MOST_NAMED = 100


def columns_for_notices(cells: Batch) -> dict[str, Column]:
    """Returns those of a block's columns that `Notices` reads."""
    names = [name for coded in venue_codes.CODED for name in coded.reads[:2]]
    names += [name for decider in parties.DECIDERS for name in (decider, f"{decider}_kind")]
    return {name: cells.sent[name] for name in names if name in cells.sent}


class Notices:
    """Finds the warnings of one table. It names each code or id once, in its first row."""

    def __init__(self, columns: Columns, places: FaultLocations) -> None:
        self._columns, self._places = columns, places
        self._seen_codes, self._seen_ids = set[tuple[str, str]](), set[tuple[str, str]]()

    def of(self, cells: Batch) -> list[tuple[int, Fault]]:
        """Returns a block's warnings, each with the index of its row."""
        return [*self._own_codes(cells), *self._short_codes(cells)]

    def _own_codes(self, cells: Batch) -> Iterator[tuple[int, Fault]]:
        """Warns of each code that is taken as the venue's own.

        A mistyped code of the law would otherwise pass unnoticed. A code needs no warning if its
        row names an issuer, or if the sender's mapping produces it.
        """
        for coded in venue_codes.CODED:
            name, issuer_column, *_ = coded.reads
            (texts, issuers), codes = cells.combinations([Field(name), Field(issuer_column)])
            for number, (text, issuer) in enumerate(zip(texts, issuers, strict=True)):
                if not text or issuer:
                    continue
                for code in venue_codes.flags(text):
                    if not (coded.is_own(code) and _is_new(self._seen_codes, name, code)):
                        continue
                    if code not in self._columns.codes.get(name, {}).values():
                        first_row = int(np.argmax(codes == number))
                        faults = own_code.faults(coded.path, code, self._places.heading(name))
                        yield from ((first_row, fault) for fault in faults)

    def _short_codes(self, cells: Batch) -> Iterator[tuple[int, Fault]]:
        """Warns of each id of digits only that is taken for an algorithm, for want of a kind."""
        for name in parties.DECIDERS:
            ids = cells.sent.get(name)
            if not (ids and any(map(parties.is_short_code, filter(None, ids.values)))):
                continue
            (texts, kinds), codes = cells.combinations([Field(name), Field(f"{name}_kind")])
            for number, (text, kind) in enumerate(zip(texts, kinds, strict=True)):
                is_doubtful = text and not kind and parties.is_short_code(text)
                if is_doubtful and _is_new(self._seen_ids, name, text):
                    first_row = int(np.argmax(codes == number))
                    faults = short_code.faults(
                        parties.PATHS[name], text, self._places.heading(name)
                    )
                    yield from ((first_row, fault) for fault in faults)


def _is_new(seen: set[tuple[str, str]], name: str, value: str) -> bool:
    """Notes a column's value, and tells whether it is new and there is still room to name it."""
    if (name, value) in seen or len(seen) >= _MOST_NAMED:
        return False
    seen.add((name, value))
    return True
