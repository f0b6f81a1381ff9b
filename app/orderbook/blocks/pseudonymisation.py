"""Finds the values in a block that name a natural person, and puts pseudonyms in their place."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.iso20022.write.column_writer import END
from app.orderbook.blocks.format import Block, Codes
from app.reference import persons
from app.rules.fields.rts24 import BOOK, EVENT, ORDER_ID, RESTRICTIONS, TRANSACTION_ID

_END = END.decode()
_FREE_TEXT = re.compile(r"Max\d+Text|LEIIdentifier")
_PATHS = [
    path
    for path, node in EVENT.nodes.items()
    if _FREE_TEXT.fullmatch(node.element.type_name) or path == RESTRICTIONS.path
]
_PERSONS = [path for path in _PATHS if path.endswith("/Prsn/Id")]
_PARTIES = ("/Algo", "/LEI", "/SubmitgNtty", "/NonExctgBrkr")
# These tie events together, so each value must fare the same in every block: by its form alone.
_JOINING = (BOOK.path, ORDER_ID.path, TRANSACTION_ID.path)
_WORD, _JSON_STRING = re.compile("[A-Z0-9#]+"), re.compile(r'"(?:[^"\\]|\\.)*"')
# A shorter id could equal other text by chance, and its pseudonym would then give it away.
_SHORTEST_WITH_LETTERS, _SHORTEST_NUMBER = 6, 10


class Mask(NamedTuple):
    pseudonym_of: Callable[[str], str]
    # For each event of the block, whether this applies to it. None for all.
    events: NDArray[np.bool_] | None = None


class _Personal(NamedTuple):
    """What is to be replaced in one value."""

    parts: list[str]
    # In which events. None for all.
    events: NDArray[np.bool_] | None = None


def masked(block: Block, masks: Sequence[Mask]) -> Block:
    """Where several masks apply to an event, the last does. The block must be whole."""
    columns = {}
    for path, personal in _personal_values(block):
        coded = block.coded(path)
        assert coded
        columns[path] = _replaced(coded[0].decode().split(_END)[:-1], coded[1], personal, masks)
    return block.with_columns(columns) if columns else block


def identifiers_in(block: Block) -> set[str]:
    """All that `masked` gives a pseudonym for."""
    found = (personal.values() for _, personal in _personal_values(block))
    return {part for column in found for each in column for part in each.parts}


class _Named:
    """The persons that a block names as such."""

    def __init__(self, block: Block, texts: dict[str, str]) -> None:
        self._block = block
        self._sent_as: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for path in _PERSONS:
            for value in texts.get(path, "").split(_END):
                for form in _distinctive_forms(value.strip().upper()):
                    self._sent_as[form].append((path, value))

    def among(self, text: str) -> set[str]:
        """Those that are one of the values, or a word in one."""
        if not self._sent_as:
            return set()
        upper = text.upper()
        return self._sent_as.keys() & {*_WORD.findall(upper), *map(str.strip, upper.split(_END))}

    def submissions_with(self, forms: set[str]) -> NDArray[np.bool_]:
        """For each event. Only its own submission counts, so merging blocks changes no answer."""
        naming = [self._block.equals(*sent) for form in forms for sent in self._sent_as[form]]
        submissions = self._block.numbers("submission")
        return np.isin(submissions, submissions[np.logical_or.reduce(naming)])


def _distinctive_forms(identifier: str) -> Iterator[str]:
    """With its country's code, and without."""
    if len(identifier) >= (_SHORTEST_NUMBER if identifier.isdigit() else _SHORTEST_WITH_LETTERS):
        yield from [] if persons.is_lei(identifier) else [identifier]
    if len(identifier) - 2 >= _SHORTEST_NUMBER and identifier[:2].isalpha():
        yield identifier[2:]


def _personal_values(block: Block) -> Iterator[tuple[str, dict[str, _Personal]]]:
    """Each column that has any."""
    texts = {path: coded[0].decode() for path in _PATHS if (coded := block.coded(path))}
    named = _Named(block, texts)
    for path, text in texts.items():
        if path in _PERSONS:
            yield path, {value: _Personal([value]) for value in text.split(_END)[:-1]}
            continue
        known = named if path not in _JOINING and named.among(text) else None
        if known or path.endswith(_PARTIES) or persons.may_hold_person_ids(text):
            judged = ((value, _judged(path, value, known)) for value in text.split(_END)[:-1])
            if personal := {value: own for value, own in judged if own.parts}:
                yield path, personal


def _judged(path: str, value: str, named: _Named | None) -> _Personal:
    if path.endswith(_PARTIES) and persons.could_be_person_id(value):
        return _Personal([value])
    is_list = path == RESTRICTIONS.path
    parts = list(map(orjson.loads, _JSON_STRING.findall(value))) if is_list else [value]
    by_form = [part for part in parts if persons.holds_person_id(part) and not persons.is_lei(part)]
    if by_form or not named or not (forms := named.among(_END.join(parts))):
        return _Personal(by_form)
    return _Personal(list(filter(named.among, parts)), named.submissions_with(forms))


def _with_pseudonyms(value: str, parts: list[str], pseudonym_of: Callable[[str], str]) -> str:
    if parts == [value]:
        return pseudonym_of(value)

    def replacement(string: re.Match[str]) -> str:
        text = orjson.loads(string[0])
        return f'"{pseudonym_of(text)}"' if text in parts else string[0]

    return _JSON_STRING.sub(replacement, value)


def _replaced(
    values: list[str], codes: Codes, personal: dict[str, _Personal], masks: Sequence[Mask]
) -> tuple[bytes, Codes]:
    """A value that no event has any longer is left out, so no writer can show it."""
    numbers = {value: code for code, value in enumerate(values, 1)}
    shown, is_spared = codes, np.zeros(len(codes), bool)
    for value, (_, only) in personal.items():
        if only is not None:
            is_spared |= (codes == numbers[value]) & ~only
    for pseudonym_of, events in masks:
        recoded = np.arange(len(values) + 1, dtype=np.uint16)
        for value, (parts, _) in personal.items():
            stand_in = _with_pseudonyms(value, parts, pseudonym_of)
            recoded[numbers[value]] = numbers.setdefault(stand_in, len(numbers) + 1)
        shown = recoded[codes] if events is None else np.where(events, recoded[codes], shown)
    shown = np.where(is_spared, codes, shown)
    is_used = np.zeros(len(numbers) + 1, bool)
    is_used[shown], is_used[0] = True, False
    kept = [value for value, used in zip(numbers, is_used[1:], strict=True) if used]
    renumbered: Codes = is_used.cumsum(dtype=np.uint16)[shown]
    return _END.join([*kept, ""]).encode(), renumbered
