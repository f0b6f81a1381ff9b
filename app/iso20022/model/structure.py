"""Checks which child elements a component may have, and words the faults that it finds.

The models cannot check everything. They never see the containers, which are streamed, and the JSON
form does not show whether XML elements were out of order or repeated. The readers use `Children`
for those checks.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from app.iso20022.items import INVALID, Fault
from app.iso20022.model.base import Choice, Component, Element, elements

LONGEST_QUOTE = 60


def brief(text: str) -> str:
    """Shortens a sender's text, so that it can be quoted in a sentence."""
    return text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "..."


def either(names: Iterable[str]) -> str:
    """Joins names as alternatives, as in `A, B or C`."""
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


@lru_cache(maxsize=1024)
def near_miss(found: str, known: tuple[str, ...]) -> str | None:
    """Returns the known name that `found` is probably a misspelling of, or None."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(found.strip().casefold(), by_folded, n=1, cutoff=0.7)
    return by_folded[close[0]] if close else None


def unknown_element(tag: str, parent: str, path: str, known: Iterable[str]) -> Fault:
    """Returns the fault for a tag that `parent` cannot hold, with a hint at the right one."""
    tag, known = brief(tag), tuple(known)
    meant = near_miss(tag, known)
    hint = f"Did you mean {meant}?" if meant else f"Expected {either(known)}."
    message = f"{tag} is not an element of {parent}. {hint}"
    return Fault(INVALID, message, f"{path}/{tag}", meant=f"{path}/{meant or ''}")


def missing_element(tag: str, parent: str, path: str) -> Fault:
    return Fault(INVALID, f"{parent} lacks {tag}, which is required.", f"{path}/{tag}")


def not_one_branch(choice: type[Component], parent: str, path: str, found: list[str]) -> Fault:
    """Returns the fault for a choice that holds no branch, or more than one."""
    holds = " and ".join(found) or "nothing"
    message = f"{parent} must hold exactly one of {either(elements(choice))}, but holds {holds}."
    return Fault(INVALID, message, path)


class Children:
    """Follows the children of one element as they are read, and checks them against its model.

    `known` has the elements that are allowed, `counts` says how often each has occurred, and `last`
    is the latest. `meant` has the paths that misspelt tags were probably meant to be.
    """

    __slots__ = ("component", "counts", "element", "known", "last", "line", "meant", "path")

    def __init__(self, element: Element, path: str, line: int) -> None:
        assert element.component
        self.element, self.path, self.line = element, path, line
        self.component = element.component
        self.known = elements(self.component)
        self.counts: dict[str, int] = {}
        self.last: Element | None = None
        self.meant: set[str | None] = set()

    def admit(self, tag: str, *, ordered: bool) -> tuple[Element | None, Fault | None]:
        """Counts the next child, and returns its element and its fault, if it has one.

        The element is None if the reader must skip the child, because it is unknown or may not
        repeat. With `ordered`, a child that is out of schema order is a fault too.
        """
        element = self.known.get(tag)
        if element is None:
            fault = unknown_element(tag, self.element.tag, self.path, self.known)
            self.meant.add(fault.meant)
            return None, fault
        if tag in self.counts and not element.repeats:
            message = f"{tag} occurs more than once in {self.element.tag}; only one is allowed."
            return None, Fault(INVALID, message, f"{self.path}/{tag}")
        number = self.counts[tag] = self.counts.get(tag, 0) + 1
        previous, self.last = self.last, element
        misplaced = ordered and previous is not None and previous.index > element.index
        if previous and misplaced and not issubclass(self.component, Choice):
            message = f"{tag} is out of order: it must come before {previous.tag}."
            return element, Fault(INVALID, message, self.path + element.step(number))
        return element, None

    def lacking(self) -> list[Fault]:
        """Returns the faults of a container that has ended: missing children, or a bad choice.

        A child that was only misspelt is not reported again as missing. Inside a unit, the models
        make these checks.
        """
        tag, path = self.element.tag, self.path
        if not issubclass(self.component, Choice):
            faults = [
                missing_element(element.tag, tag, path)
                for element in self.known.values()
                if element.least
                and element.tag not in self.counts
                and f"{path}/{element.tag}" not in self.meant
            ]
        elif len(self.counts) == 1 or (self.meant and not self.counts):
            faults = []
        else:
            faults = [not_one_branch(self.component, tag, path, list(self.counts))]
        return [fault._replace(line=self.line) for fault in faults]
