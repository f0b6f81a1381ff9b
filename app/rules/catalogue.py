"""Every rule, gathered from where each is declared, for `GET /v1/rules` and the manual."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace

# Importing a module of rules declares them.
from app.rules.checks import tape
from app.rules.engine.declaration import DECLARED, FUNCTIONS
from app.rules.engine.declaration import Rule as Rule
from app.rules.engine.declaration import Severity as Severity

_FAMILIES = ("FIL", "ISO", "HUB", "OBK", "ETQ", "EQA", "TAP")


def _place(rule_id: str) -> tuple[int, str, int]:
    family, number = rule_id[:3], int(re.sub(r"\D", "", rule_id))
    return (*_FAMILIES, family).index(family), family, number


def in_order(rules: Mapping[str, Rule]) -> dict[str, Rule]:
    return {rule_id: rules[rule_id] for rule_id in sorted(rules, key=_place)}


# The very dict that `declare` writes to, so that a package's later rules are in it too.
CATALOGUE = DECLARED
for _rule_id in in_order(DECLARED):
    DECLARED[_rule_id] = DECLARED.pop(_rule_id)


def __getattr__(name: str) -> str:
    """A rule's id is offered under its function's name in capitals, such as `ISIN_DIGIT`."""
    if name.isupper() and name.lower() in FUNCTIONS:
        return FUNCTIONS[name.lower()].id
    if (rule_id := getattr(tape, name, None)) in list(DECLARED):
        return str(rule_id)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def with_overrides(severities: Mapping[str, Severity]) -> dict[str, Rule]:
    """The catalogue as an operator has configured it."""
    for rule_id in severities:
        if rule_id not in CATALOGUE:
            raise ValueError(f"there is no rule {rule_id}")
        if not CATALOGUE[rule_id].configurable:
            raise ValueError(f"the severity of {rule_id} cannot be changed")
    changed = {id: replace(CATALOGUE[id], severity=level) for id, level in severities.items()}
    return in_order(CATALOGUE | changed)


def version_of(rules: Mapping[str, Rule]) -> str:
    """Changes whenever a rule, or its severity, does."""
    return hashlib.sha256(repr(list(rules.values())).encode()).hexdigest()[:12]
