"""Replaces the ids of natural persons in a block with pseudonyms, before a caller sees it.

The stored block never changes. The copy that is made here has the same format, so every filter,
figure and export works on it as usual, and none can show an id that was replaced.

Venues do not always keep a person's id to the field that is meant for it. So a value is treated as
personal in any of these cases:

- It is in a field for a person's id (`Prsn/Id`).
- It is in another field that names a party, and could be a person's id.
- It is free text, and holds something with the form of a person's id.
- It is free text, and holds an id that the same submission gives for a person in this block.

The last case cannot be decided from a copy by instrument, which holds other events than the block.
So blocks are copied only if that case does not arise in the columns that a copy has.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.iso20022.write.column_writer import END
from app.orderbook.blocks.copied_block import COPIED_PATHS, CopiedBlock
from app.orderbook.blocks.format import Block, Codes
from app.reference import persons
from app.rules.fields.rts24 import BOOK, EVENT, ORDER_ID, RESTRICTIONS, TRANSACTION_ID

_END = END.decode()
_FREE_TEXT = re.compile(r"Max\d+Text|LEIIdentifier")
_TEXT_PATHS = [
    path
    for path, node in EVENT.nodes.items()
    if _FREE_TEXT.fullmatch(node.element.type_name) or path == RESTRICTIONS.path
]
_COPIED_TEXT_PATHS = [path for path in _TEXT_PATHS if path in COPIED_PATHS]
_PERSON_PATHS = [path for path in _TEXT_PATHS if path.endswith("/Prsn/Id")]
_PARTY_ENDINGS = ("/Algo", "/LEI", "/SubmitgNtty", "/NonExctgBrkr")
# These ids link events across blocks, so a value must be treated alike in every block. Only its
# form decides whether it is personal, and never the persons that the block declares.
_LINKING_IDS = (BOOK.path, ORDER_ID.path, TRANSACTION_ID.path)
_WORD, _JSON_STRING = re.compile("[A-Z0-9#]+"), re.compile(r'"(?:[^"\\]|\\.)*"')
# A shorter id could equal other text by chance, and its pseudonym would then give it away.
_SHORTEST_WITH_LETTERS, _SHORTEST_NUMBER = 6, 10


class Mask(NamedTuple):
    """One way of making pseudonyms, and the events that it applies to."""

    pseudonym_of: Callable[[str], str]
    # Says, for each event of the block, whether the mask applies. None means every event.
    events: NDArray[np.bool_] | None = None


class _Replacement(NamedTuple):
    """Says what must be replaced in one value of a column."""

    # The whole value or, if the value is a JSON list, the items that are personal.
    parts: list[str]
    # Says, for each event, whether to replace them there. None means in every event.
    events: NDArray[np.bool_] | None = None


def masked(block: Block, masks: Sequence[Mask]) -> Block:
    """Returns the block with pseudonyms in place of its personal values.

    Where several masks apply to an event, the last one counts. The block must have been read with
    both of its sections.
    """
    columns = {}
    for path, personal in _personal_values(block):
        coded = block.coded(path)
        assert coded
        columns[path] = _replaced(coded[0].decode().split(_END)[:-1], coded[1], personal, masks)
    return block.with_columns(columns) if columns else block


def identifiers_in(block: Block) -> set[str]:
    """Returns every text in the block that `masked` would replace with a pseudonym."""
    columns = (personal.values() for _, personal in _personal_values(block))
    return {part for column in columns for replacement in column for part in replacement.parts}


def mentions_persons_in_copied_text(block: Block) -> bool:
    """Tells whether free text that a copy would hold has an id that the block declares."""
    texts = _texts(block, _TEXT_PATHS)
    free_paths = set(_COPIED_TEXT_PATHS).difference(_PERSON_PATHS, _LINKING_IDS)
    free_text = _END.join(texts.get(path, "") for path in free_paths)
    return bool(_DeclaredPersons(block, texts).among(free_text))


def _texts(block: Block, paths: list[str]) -> dict[str, str]:
    """Returns the text of each of these columns that the block has."""
    return {path: coded[0].decode() for path in paths if (coded := block.coded(path))}


class _DeclaredPersons:
    """The ids that a block gives in its fields for persons. It finds them in other text."""

    def __init__(self, block: Block, texts: dict[str, str]) -> None:
        self._block = block
        # For each form in which an id may turn up: the paths and values that it was sent as.
        self._sent_as: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for path in _PERSON_PATHS:
            for value in texts.get(path, "").split(_END):
                for form in _distinctive_forms(value.strip().upper()):
                    self._sent_as[form].append((path, value))

    def among(self, text: str) -> set[str]:
        """Returns the ids that are a value of this text or a word in it, whatever the case."""
        if not self._sent_as:
            return set()
        upper = text.upper()
        return self._sent_as.keys() & {*_WORD.findall(upper), *map(str.strip, upper.split(_END))}

    def submissions_with(self, forms: set[str]) -> NDArray[np.bool_]:
        """Tells, for each event, whether its submission declares one of these ids.

        Other submissions do not count, so that merging blocks changes no answer.
        """
        naming = [self._block.equals(*sent) for form in forms for sent in self._sent_as[form]]
        submissions = self._block.numbers("submission")
        return np.isin(submissions, submissions[np.logical_or.reduce(naming)])


def _distinctive_forms(identifier: str) -> Iterator[str]:
    """Yields the id with and without its country code, where that is long enough to tell apart.

    An LEI names a legal entity, so it is not yielded as it stands.
    """
    shortest = _SHORTEST_NUMBER if identifier.isdigit() else _SHORTEST_WITH_LETTERS
    if len(identifier) >= shortest and not persons.is_lei(identifier):
        yield identifier
    if len(identifier) - 2 >= _SHORTEST_NUMBER and identifier[:2].isalpha():
        yield identifier[2:]


def _personal_values(block: Block) -> Iterator[tuple[str, dict[str, _Replacement]]]:
    """Yields the path of each column with personal values, and what to replace in each value."""
    is_copy = isinstance(block, CopiedBlock)
    texts = _texts(block, _COPIED_TEXT_PATHS if is_copy else _TEXT_PATHS)
    # A copy's persons come from many blocks. Looking for them would hide more than the blocks do.
    declared = _DeclaredPersons(block, {} if is_copy else texts)
    for path, text in texts.items():
        if path in _PERSON_PATHS:
            yield path, {value: _Replacement([value]) for value in text.split(_END)[:-1]}
            continue
        mentioned = declared if path not in _LINKING_IDS and declared.among(text) else None
        if mentioned or path.endswith(_PARTY_ENDINGS) or persons.may_hold_person_ids(text):
            checked = (
                (value, _replacement_for(path, value, mentioned)) for value in text.split(_END)[:-1]
            )
            if personal := {value: change for value, change in checked if change.parts}:
                yield path, personal


def _replacement_for(path: str, value: str, declared: _DeclaredPersons | None) -> _Replacement:
    """Decides what is personal in a value that is not in a field for a person's id.

    `declared` is None if the persons that the block declares need not be looked for.
    """
    if path.endswith(_PARTY_ENDINGS) and persons.could_be_person_id(value):
        return _Replacement([value])
    is_list = path == RESTRICTIONS.path
    parts = list(map(orjson.loads, _JSON_STRING.findall(value))) if is_list else [value]
    by_form = [part for part in parts if persons.holds_person_id(part) and not persons.is_lei(part)]
    if by_form or not declared or not (forms := declared.among(_END.join(parts))):
        return _Replacement(by_form)
    return _Replacement(list(filter(declared.among, parts)), declared.submissions_with(forms))


def _with_pseudonyms(value: str, parts: list[str], pseudonym_of: Callable[[str], str]) -> str:
    """Returns the value's pseudonym or, for a JSON list, the list with `parts` replaced."""
    if parts == [value]:
        return pseudonym_of(value)

    def replacement(string: re.Match[str]) -> str:
        text = orjson.loads(string[0])
        return f'"{pseudonym_of(text)}"' if text in parts else string[0]

    return _JSON_STRING.sub(replacement, value)


def _replaced(
    values: list[str], codes: Codes, personal: dict[str, _Replacement], masks: Sequence[Mask]
) -> tuple[bytes, Codes]:
    r"""Returns a column's new text and codes, with pseudonyms in place of personal values.

    A value that no event refers to any longer is left out of the text, so no writer can show it.

    >>> codes, personal = np.array([1, 2, 0, 1], np.uint16), {"ANNA": _Replacement(["ANNA"])}
    >>> text, codes = _replaced(["ANNA", "BANK"], codes, personal, [Mask(lambda _: "PSEU1")])
    >>> text, codes.tolist()
    (b'BANK\x1fPSEU1\x1f', [2, 1, 0, 2])
    """
    code_of = {value: code for code, value in enumerate(values, 1)}
    # An event is spared if its value is personal only in other submissions.
    shown, is_spared = codes, np.zeros(len(codes), bool)
    for value, (_, replaced_in) in personal.items():
        if replaced_in is not None:
            is_spared |= (codes == code_of[value]) & ~replaced_in
    # Each mask adds its pseudonyms as new values, and points its events at them.
    for pseudonym_of, events in masks:
        recoded = np.arange(len(values) + 1, dtype=np.uint16)
        for value, (parts, _) in personal.items():
            pseudonym = _with_pseudonyms(value, parts, pseudonym_of)
            recoded[code_of[value]] = code_of.setdefault(pseudonym, len(code_of) + 1)
        shown = recoded[codes] if events is None else np.where(events, recoded[codes], shown)
    shown = np.where(is_spared, codes, shown)
    # Unused values are dropped, and the others are numbered again from 1.
    is_used = np.zeros(len(code_of) + 1, bool)
    is_used[shown], is_used[0] = True, False
    kept = [value for value, used in zip(code_of, is_used[1:], strict=True) if used]
    renumbered: Codes = is_used.cumsum(dtype=np.uint16)[shown]
    return _END.join([*kept, ""]).encode(), renumbered
