"""Guesses which of our columns each of a venue's unknown columns is.

The guesses are made in rounds, from the surest evidence to the weakest. A round proposes names for
each column that is still unknown. A name is taken only if the column's values fit it, and neither
the column nor the name has another proposal in that round.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection
from difflib import get_close_matches
from itertools import pairwise

from app import patterns
from app.reference.codes import currency, isin_check_digit
from app.reference.data import packaged
from app.reference.persons import is_lei
from app.tabular.fields import parties
from app.tabular.fields.events import EVENTS
from app.tabular.fields.headings import column_named
from app.tabular.fields.layout import Heading, Layout
from app.tabular.guessing import codes, times, words
from app.tabular.guessing.sample import Sample, SampleColumn
from app.tabular.options import CLOCK_PART, DATE_PART

_NUMBER = re.compile(r"[+-]?[.,]?[0-9][0-9.,' \u00a0\u202f]*(?:[Ee][+-]?[0-9]+)?")
# Cells that say "no value" do not count against a guess.
_NO_VALUE = frozenset({"", "na", "nan", "null", "none"})
_TESTS_BY_KIND: dict[str, Callable[[str], object]] = {
    "instant": times.is_time,
    "date": times.is_day,
    "decimal": _NUMBER.fullmatch,
    "integer": str.isdecimal,
}
_TESTS_BY_NAME: dict[str, Callable[[str], object]] = {
    "isin": lambda text: re.fullmatch(patterns.ISIN, text) and isin_check_digit(text) == text[-1],
    "venue": lambda text: text in packaged().markets,
    "member": is_lei,
    "client": parties.client_kind,
    "price_currency": currency,
    "currency": currency,
}
# The columns that can be told by their values alone. An LEI cannot: it may be a member or a client.
_TOLD_BY_VALUES = (
    *("isin", "time", "day", "venue", "price_currency", "currency", "side", "event_type"),
    *("validity_period", "trading_capacity", "order_status", "passive_or_aggressive"),
)
_LEAST_LIKENESS = 0.9


def guess_columns(
    layout: Layout, sample: Sample, unknown: list[SampleColumn], taken: Collection[str]
) -> dict[SampleColumn, str]:
    """Returns our name for each of the `unknown` columns that can be guessed.

    `taken` are the names that other columns or constants already have.
    """
    guesses: dict[SampleColumn, str] = {}
    rounds = [_by_heading, _by_vague_heading, _by_spelling, _by_values]
    if sample.needs_header:
        rounds.append(_by_counting)
    # A name over which two columns compete is not given to a third on weaker evidence.
    closed = set(taken)
    for propose in rounds:
        proposals = {
            column: [name for name in propose(layout, column) if name not in closed]
            for column in unknown
            if column not in guesses
        }
        claims = Counter(name for names in proposals.values() for name in names)
        for column, names in proposals.items():
            if len(names) == 1 and claims[names[0]] == 1:
                guesses[column] = names[0]
        closed.update(claims)
    return guesses


def guess_split_time(columns: list[SampleColumn]) -> dict[SampleColumn, str]:
    """Returns the two columns that hold the event's date and its clock time, if that is clear."""
    clocks = [column for column in columns if _all_are(times.is_clock, column)]
    days = [column for column in columns if _all_are(times.is_day, column)]
    if len(clocks) > 1:
        clocks = [column for column in clocks if _is_listed(column, words.USUAL_HEADINGS["time"])]
    if len(days) > 1:
        days = [column for column in days if _is_listed(column, words.USUAL_HEADINGS["day"])]
    if len(clocks) != 1 or len(days) != 1 or any(map(_is_about_another_subject, clocks + days)):
        return {}
    return {days[0]: "time" + DATE_PART, clocks[0]: "time" + CLOCK_PART}


def _by_heading(layout: Layout, column: SampleColumn) -> list[str]:
    if name := column_named(layout, words.phrase_of(column.heading)):
        return [name] if _fits(layout.headings[name], column) else []
    return _listed_in(words.USUAL_HEADINGS, layout, column)


def _by_vague_heading(layout: Layout, column: SampleColumn) -> list[str]:
    return _listed_in(words.VAGUE_HEADINGS, layout, column)


def _by_spelling(layout: Layout, column: SampleColumn) -> list[str]:
    """Proposes the law's columns of which the heading is a slight misspelling."""
    ours = {words.plain(name): each for name, each in layout.headings.items() if each.number}
    heading = words.plain(column.heading)
    close = get_close_matches(heading, ours, cutoff=_LEAST_LIKENESS)
    # A longer heading, such as `order_type_2`, says more than ours does.
    return [ours[key].name for key in close if key not in heading and _fits(ours[key], column)]


def _by_values(layout: Layout, column: SampleColumn) -> list[str]:
    if _is_about_another_subject(column):
        return []
    candidates = (layout.headings[name] for name in _TOLD_BY_VALUES if name in layout.headings)
    return [heading.name for heading in candidates if _is_told_by_values(heading, column)]


def _by_counting(layout: Layout, column: SampleColumn) -> list[str]:
    """Proposes the sequence number for a column that counts up by one from row to row."""
    cells = column.cells
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return []
    is_counting = all(int(after) - int(before) == 1 for before, after in pairwise(cells))
    return ["sequence_number"] if is_counting and "sequence_number" in layout.headings else []


def _listed_in(headings: dict[str, str], layout: Layout, column: SampleColumn) -> list[str]:
    """Returns the names under which the column's heading is listed, and which its values fit."""
    names = (name for name in headings if name in layout.headings)
    return [
        name
        for name in names
        if _is_listed(column, headings[name]) and _fits(layout.headings[name], column)
    ]


def _is_listed(column: SampleColumn, phrases: str) -> bool:
    forms = {words.phrase_of(column.heading), words.plain(column.heading)}
    return not forms.isdisjoint(phrases.split())


def _fits(heading: Heading, column: SampleColumn) -> bool:
    """Tells whether the values could be those of our column. Any codes could be a venue's own."""
    test = _TESTS_BY_NAME.get(heading.name) or _TESTS_BY_KIND.get(heading.kind)
    if heading.codes and any(map(times.is_day, column.first_values)):
        return False
    # A column that is headed "Action" may hold Buy and Sell.
    side = EVENTS.headings["side"]
    if heading.codes and heading != side and _is_told_by_values(side, column):
        return False
    if not codes.allowed_codes(heading) and words.FLAG_WORDS & {*words.words_of(column.heading)}:
        return False
    return test is None or all(map(test, _values_of(column)))


def _is_told_by_values(heading: Heading, column: SampleColumn) -> bool:
    values = _values_of(column)
    if not values:
        return False
    if not heading.codes:
        # A long number, such as an id, can look like a time or a date by chance.
        is_doubtful = values[0].isdecimal() and "id" in words.words_of(column.heading)
        return not is_doubtful and _fits(heading, column)
    foreign = codes.foreign_codes(heading, values)
    # A single letter says too little unless its opposite is there too.
    is_one_letter = len(values) == 1 and len(values[0]) == 1
    return not is_one_letter and len(codes.obvious_codes(heading, foreign)) == len(foreign)


def _is_about_another_subject(column: SampleColumn) -> bool:
    return not words.OTHER_SUBJECTS.isdisjoint(words.words_of(column.heading))


def _values_of(column: SampleColumn) -> list[str]:
    return [value for value in column.first_values if words.plain(value) not in _NO_VALUE]


def _all_are(test: Callable[[str], bool], column: SampleColumn) -> bool:
    return bool(column.values) and all(map(test, column.first_values))
