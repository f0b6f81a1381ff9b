"""Builds messages from an XSD alone, so that they owe nothing to the models under test."""

import random
from collections import Counter
from functools import cache

from lxml import etree

from tests.support.messages import DAY, ISIN, MEMBER, PREFIX
from tests.support.published import XSD_FOLDER

XS = "{http://www.w3.org/2001/XMLSchema}"
_BY_NAME = {
    "ISIN": ISIN,
    "LEI": MEMBER,
    "MIC": "XETR",
    "CurrencyCode": "EUR",
    "Country": "DE",
    "BIC": "DEMODEFFXXX",
    "Phone": "+49-69-1234",
    "Exact4": "Ab1c",
    "NumericText": "1",
}
_TEXTS = [
    "a",
    " padded ",
    "Zoë 東京 😀",
    "x<&>\"\\'",
    "tab\tline\nreturn\r.",
    "true",
    "100%s",
    "=1+1",
]
_TIMES = [
    f"{DAY}T{clock}"
    for clock in ("09:00:00Z", "09:00:00.123456789Z", "11:00:00.50+02:00", "24:00:00Z")
]


@cache
def types_of(identifier):
    root = etree.parse(XSD_FOLDER / f"{identifier}.xsd").getroot()
    return {
        node.get("name"): node
        for node in root
        if node.tag in (f"{XS}complexType", f"{XS}simpleType")
    }


def facets_of(kind):
    return {
        facet.tag.removeprefix(XS): facet.get("value") for facet in kind.find(f"{XS}restriction")
    }


def base_of(kind):
    return kind.find(f"{XS}restriction").get("base").removeprefix("xs:")


class Builder:
    """With `complete`, every optional element is there and choices take turns."""

    def __init__(self, identifier, chance=None, complete=False):
        self.types, self.namespace = types_of(identifier), PREFIX + identifier
        self.chance, self.complete = chance or random.Random(0), complete
        self.turns = Counter()
        self.leaves = []

    def element(self, tag, type_name, path=""):
        node = etree.Element(f"{{{self.namespace}}}{tag}", nsmap={None: self.namespace})
        kind, path = self.types[type_name], f"{path}/{tag}"
        if (extension := kind.find(f".//{XS}extension")) is not None:
            node.set("Ccy", "EUR")
            kind = self.types[extension.get("base")]
        if kind.tag == f"{XS}simpleType":
            node.text = valid_value(kind, self.chance)
            self.leaves.append((node, kind))
        elif (wildcard := kind.find(f".//{XS}any")) is not None:
            namespace = wildcard.get("namespace").replace("##any", "urn:example:extra")
            etree.SubElement(
                node, f"{{{namespace}}}Note", {"n": "1"}, {None: namespace}
            ).text = "kept"
        else:
            for child in self._children(kind[0], path):
                node.append(self.element(child.get("name"), child.get("type"), path))
        return node

    def _children(self, group, path):
        declared = list(group)
        if group.tag == f"{XS}choice":
            self.turns[path] += 1
            declared = [
                declared[self.turns[path] % len(declared)]
                if self.complete
                else self.chance.choice(declared)
            ]
        for child in declared:
            least = int(child.get("minOccurs", 1))
            most = max(least, 1 if child.get("maxOccurs", "1") == "1" else 2)
            yield from [child] * (most if self.complete else self.chance.randint(least, most))


def valid_value(kind, chance):
    base, facets, pick = base_of(kind), facets_of(kind), chance.choice
    if "enumeration" in facets:
        return pick([facet.get("value") for facet in kind.iter(f"{XS}enumeration")])
    if base == "decimal":
        fractions = ["7.500", ".5", "12.25"] if int(facets["fractionDigits"]) else []
        return pick(["5", "+5", "007", "5.", *fractions])
    if base == "boolean":
        return pick(["true", "false"])
    if base == "date":
        return pick([DAY, f"{DAY}Z", f"{DAY}+01:00"])
    if base == "dateTime":
        return pick(_TIMES[:2] if facets else _TIMES)
    if "pattern" in facets:
        return next(value for part, value in _BY_NAME.items() if part in kind.get("name"))
    return pick(_TEXTS)[: int(facets.get("maxLength", 99))]


def edge_values(kind):
    """Values at and past each of a simple type's facets, and near misses of its form."""
    base, facets = base_of(kind), facets_of(kind)
    if base == "decimal":
        digits, fraction = int(facets["totalDigits"]), int(facets["fractionDigits"])
        sizes = [
            (digits, 0),
            (digits + 1, 0),
            (digits - fraction, fraction),
            (digits - fraction + 1, fraction),
        ]
        sizes += [(0, fraction), (0, fraction + 1), (1, fraction + 1), (digits - 1, 1), (digits, 1)]
        numbers = ["9" * whole + "." + "9" * part for whole, part in sizes]
        return [
            *numbers,
            "0",
            "-0",
            "-0.0",
            "1",
            "-1",
            "0.1",
            "-0.1",
            "1.0",
            "1,5",
            "1E5",
            ".",
            "+",
            "",
            "1 0",
            "٣",
        ]
    if base in ("date", "dateTime"):
        days = [
            "2024-02-29",
            "2026-02-29",
            "2000-02-29",
            "1900-02-29",
            "2026-04-31",
            "2026-13-01",
            "2026-00-10",
        ]
        days += [
            "12013-01-01",
            "0000-01-01",
            "-0001-01-01",
            "02026-01-01",
            "026-01-01",
            "02/03/2026",
            "2026-3-2",
        ]
        clocks = [
            "T24:00:00",
            "T24:00:01",
            "T24:00:00.0",
            "T24:00:00.1",
            "T23:59:60",
            "T23:60:00",
            "T09:00",
            " 09:00:00",
            "T09:00:00.",
        ]
        usual = "T09:00:00" if base == "dateTime" else ""
        zones = [
            f"{DAY}{usual}{zone}"
            for zone in ("", "z", "+14:00", "+14:01", "-14:00", "+02", "+02:60")
        ]
        return [
            *(f"{day}{usual}Z" for day in days),
            *(f"{DAY}{clock}Z" for clock in clocks),
            *zones,
            DAY,
            "",
        ]
    if base == "boolean":
        return ["1", "0", "TRUE", "yes", "null", "2", "", " true "]
    if "maxLength" in facets:
        longest = int(facets["maxLength"])
        return ["", " ", "x" * longest, "x" * (longest + 1), "😀" * longest, "😀" * (longest + 1)]
    value = valid_value(kind, random.Random(0))
    return ["", value.lower(), value[:-1], value + "1", value * 16, f" {value}", f"{value}\n"]
