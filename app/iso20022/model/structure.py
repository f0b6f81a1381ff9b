"""Which elements a component admits, and the words for those that it does not."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from app.iso20022.items import INVALID, Fault
from app.iso20022.model.base import Choice, Component, Element, elements

LONGEST_QUOTE = 60


def brief(text: str) -> str:
    """A sender's text, short enough to stand in a sentence."""
    return text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "..."


def either(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


@lru_cache(maxsize=1024)
def near_miss(found: str, known: tuple[str, ...]) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(found.strip().casefold(), by_folded, n=1, cutoff=0.7)
    return by_folded[close[0]] if close else None


def unknown_element(tag: str, parent: str, path: str, known: Iterable[str]) -> Fault:
    tag, known = brief(tag), tuple(known)
    meant = near_miss(tag, known)
    hint = f"Did you mean {meant}?" if meant else f"Expected {either(known)}."
    message = f"{tag} is not an element of {parent}. {hint}"
    return Fault(INVALID, message, f"{path}/{tag}", meant=f"{path}/{meant or ''}")


def missing_element(tag: str, parent: str, path: str) -> Fault:
    return Fault(INVALID, f"{parent} lacks {tag}, which is required.", f"{path}/{tag}")


def not_one_branch(choice: type[Component], parent: str, path: str, found: list[str]) -> Fault:
    holds = " and ".join(found) or "nothing"
    message = f"{parent} must hold exactly one of {either(elements(choice))}, but holds {holds}."
    return Fault(INVALID, message, path)


class Children:
    """The children seen so far in one element."""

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
        """The element that `tag` is here, unless it must be skipped, and what is wrong with it."""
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
        """What a container is short of. Inside a unit, the models say this."""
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
