"""The catalogue of all rules, as `GET /v1/rules` and the manual show it.

A rule is declared beside the code that checks it, in `app.rules.checks`. This module sorts the
declared rules, applies the severities that an operator has configured, and computes the version
that identifies a set of rules.
"""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace

# Importing a module of rules declares them, so none of these imports may be removed as unused.
from app.rules.checks import activity, header, message, tape  # noqa: F401
from app.rules.checks.orderbook import ledger, order_data, order_history, page_sets  # noqa: F401
from app.rules.engine.declaration import DECLARED, FUNCTIONS
from app.rules.engine.declaration import Rule as Rule
from app.rules.engine.declaration import Severity as Severity

# The prefixes of rule ids, in the order in which the catalogue lists them.
_FAMILIES = ("FIL", "ISO", "HUB", "OBK", "ETQ", "EQA", "TAP")


def _sort_key(rule_id: str) -> tuple[int, str, int]:
    """Returns a key that sorts by family and then by number. Unlisted families come last."""
    family, number = rule_id[:3], int(re.sub(r"\D", "", rule_id))
    return (*_FAMILIES, family).index(family), family, number


def in_order(rules: Mapping[str, Rule]) -> dict[str, Rule]:
    """Returns the rules sorted by the family and the number in their ids."""
    return {rule_id: rules[rule_id] for rule_id in sorted(rules, key=_sort_key)}


# This is the same dict that `declare` writes to, so it also gets the rules that a package declares
# later. For that reason the loop sorts it in place, by moving each rule to the end.
CATALOGUE = DECLARED
for _rule_id in in_order(DECLARED):
    DECLARED[_rule_id] = DECLARED.pop(_rule_id)


def __getattr__(name: str) -> str:
    """Returns a rule's id for its name in capitals: `catalogue.ISIN_DIGIT` is `HUB-002`.

    The name is that of the rule's function, or of a constant in `app.rules.checks.tape`.
    """
    if name.isupper() and name.lower() in FUNCTIONS:
        return FUNCTIONS[name.lower()].id
    if (rule_id := getattr(tape, name, None)) in list(DECLARED):
        return str(rule_id)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def with_overrides(severities: Mapping[str, Severity]) -> dict[str, Rule]:
    """Returns a copy of the catalogue in which the given rules have the given severities.

    Raises `ValueError` for a rule that does not exist, or whose severity cannot be changed.
    """
    for rule_id in severities:
        if rule_id not in CATALOGUE:
            raise ValueError(f"there is no rule {rule_id}")
        if not CATALOGUE[rule_id].configurable:
            raise ValueError(f"the severity of {rule_id} cannot be changed")
    changed = {id: replace(CATALOGUE[id], severity=level) for id, level in severities.items()}
    return in_order(CATALOGUE | changed)


def version_of(rules: Mapping[str, Rule]) -> str:
    """Returns a short digest that changes with any rule's id, wording or severity."""
    return hashlib.sha256(repr(list(rules.values())).encode()).hexdigest()[:12]
