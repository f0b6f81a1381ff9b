"""Reading in bulk and validating by column gives the same result as validating each record.

Each test reads a message both ways, and compares the findings and the accepted records.
"""

import copy
import json
import random
import re
import time

import pytest
from lxml import etree

from app.iso20022.batch.columns import JSON, LINE, ORDINAL, REPORT
from app.iso20022.items import Limits, Run
from app.iso20022.read.bulk import splitter, templates
from app.iso20022.read.reader import read_ahead, read_message
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE, with_overrides
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context
from app.rules.engine.declaration import RULE_SETS
from app.rules.engine.outcome import Sink
from tests.support import messages as m
from tests.support.from_xsd import Builder, edge_values

# As warnings, the content rules leave records to be kept, whose columns can then be compared too.
LENIENT = with_overrides({rule.id: "warning" for rule in CATALOGUE.values() if rule.configurable})
CONTEXT = Context(packaged(), LENIENT, time.time_ns())
PLAUSIBLE = {
    "ISINOct2015Identifier": [m.ISIN, m.OTHER_ISIN, "DE0007164601"],
    "LEIIdentifier": [m.MEMBER, m.MEMBER[:-2] + "00"],
    "MICIdentifier": ["XETR", "XETA", "HAML", "XOFF"],
    "ISODate": [m.DAY, "2026-03-03", "2026-03-01+01:00"],
    "ISODateTime": [
        f"{m.DAY}T{t}" for t in ("09:00:00Z", "09:00:00.5+01:00", "24:00:00Z", "08:00:00")
    ],
}
ODD_TEXT = ["a&b", "a>b", 'a"b', "a\\b", "{a", "a}", "żółć", " a", "true", "1", "\uff21", "a\nb"]


def random_message(definition, chance, faults):
    """Builds a message that repeats a few shapes of record, with varied values.

    If `faults` is 1, some values and some markup are spoilt.
    """
    builder = Builder(definition.identifier, chance)
    tag, roots = f"{{*}}{definition.record.tag}", []
    while len(roots) < 3:
        root = builder.element("Document", "Document")
        if root.find(f".//{tag}") is not None:
            roots.append(root)
    shapes, kinds = [root.find(f".//{tag}") for root in roots], dict(builder.leaves)
    originals = {r for r in roots[0].iter(tag) if r.getparent().tag != r.tag}
    for parent in dict.fromkeys(record.getparent() for record in roots[0].iter(tag)):
        for _ in range(60 if etree.QName(parent).localname != definition.record.tag else 0):
            record = copy.deepcopy(shape := chance.choice(shapes))
            for node, model in zip(record.iter(), shape.iter(), strict=True):
                if model in kinds:
                    vary(node, kinds[model], chance, faults)
            if chance.random() < 0.05 * faults:
                spoil(chance.choice(list(record.iter())), chance)
            parent.find(tag).addnext(record)
        for first in originals & set(parent):
            parent.remove(first)
    for header in roots[0].findall("./*/{*}RptHdr"):
        header.getparent().remove(header)
    book = m.book("XETR", page=1 if definition.report else None, period={"FrDt": m.DAY})
    text = m.xml(book, between="").replace(b"auth.113.001.01", definition.identifier.encode())
    roots[0][0].insert(0, etree.fromstring(text)[0][0])
    return roots[0]


def vary(node, kind, chance, faults):
    """Gives a simple element another value, which with `faults` is sometimes a bad one."""
    if (roll := chance.random() if faults else 1) < 0.01:
        node.text = chance.choice(edge_values(kind))
    elif roll < 0.02:
        node.text = chance.choice(ODD_TEXT)
    elif kind.get("name") in PLAUSIBLE:
        node.text = chance.choice(PLAUSIBLE[kind.get("name")])
    elif kind.get("name").endswith("Indicator"):
        node.text = chance.choice(["true", "false", "1", "0"])
    elif roll > 0.05:
        node.text = re.sub(r"[^\w.:+-]", "x", node.text)
    if node.get("Ccy"):
        node.set("Ccy", chance.choice(["EUR"] * 20 + ["BGN", "GBX"] + ["eur", "EU"] * faults))


def spoil(node, chance):
    """Damages an element: drops or repeats children, or adds a comment or a stray tag."""
    if len(node) and (roll := chance.random()) < 0.8:
        child = chance.choice(node)
        if roll < 0.3:
            node.remove(child)
        elif roll < 0.5:
            node.append(copy.deepcopy(child))
        else:
            node.clear(keep_tail=True)
    else:
        node.append(etree.Comment("</Ordr>") if chance.random() < 0.5 else etree.Element("Odd"))


def as_json(node, chance):
    """Converts an XML element to JSON content, whether or not it is valid."""
    children = [child for child in node if isinstance(child.tag, str)]
    if node.get("Ccy"):
        return {"amt": node.text, "Ccy": node.get("Ccy")}
    if not children:
        is_boolean = node.text in ("true", "false") and chance.random() < 0.9
        return json.loads(node.text) if is_boolean else node.text or {}
    members = {}
    for child in children:
        members.setdefault(etree.QName(child).localname, []).append(as_json(child, chance))
    return {tag: items if items[1:] else items[0] for tag, items in members.items()}


def forms(root, chance):
    """Yields the message as compact, indented and prefixed XML, and as two styles of JSON."""
    plain = etree.tostring(root, encoding="utf-8")
    yield plain
    yield etree.tostring(root, encoding="utf-8", pretty_print=True)
    yield re.sub(rb"<(/?)(?=[A-Z])", rb"<\1p:", plain).replace(b"xmlns=", b"xmlns:p=", 1)
    content = {"Document": as_json(root, chance)}
    yield json.dumps(content, separators=",:", ensure_ascii=False).encode()
    yield json.dumps(content, indent=1, sort_keys=True).encode()


class CollectingSink(Sink):
    """Collects the accepted records, each as a dict of its columns, and the reports."""

    def __init__(self):
        self.rows, self.reports = [], []

    def write(self, batch, reports, records_so_far):
        places = {field.path for field in (JSON, ORDINAL, REPORT, LINE)}
        columns = [
            (path, batch.sent[path].cells())
            for path in sorted(batch.sent.keys() | places)
            if batch.size
        ]
        for row in range(batch.size):
            self.rows.append(
                {path: cells[row] for path, cells in columns if cells[row] is not None}
            )
        self.reports += reports


def verdict(items):
    """Checks the items, and returns the findings, the outcome, the records and the reports."""
    outcome = Checker(CONTEXT, sink := CollectingSink()).run(items)
    return outcome.findings.in_order(), outcome, sink.rows, sink.reports


@pytest.mark.parametrize("definition", RULE_SETS, ids=lambda definition: definition.identifier)
def test_findings_and_records_are_those_of_whole_models(definition, monkeypatch):
    monkeypatch.setattr(splitter, "LEAST_CHARACTERS", 1)
    monkeypatch.setattr(splitter, "_MOST_CHARACTERS", 30_000)
    monkeypatch.setattr(RULE_SETS[definition], "batch_records", 125)
    records = in_runs = kept = 0
    rules = set()
    for seed in range(6):
        chance = random.Random(seed)
        root = random_message(definition, chance, faults=seed % 2)
        for content in forms(root, chance):
            items = list(read_message(iter([content]), Limits(), runs=True))
            expected = verdict(read_message(iter([content]), Limits()))
            assert verdict(items) == expected
            in_runs += sum(item.count for item in items if isinstance(item, Run))
            records, kept = records + expected[1].records, kept + len(expected[2])
            rules |= set(expected[1].findings.counts)
    assert in_runs > records / 3
    assert len(rules - {"FIL-105"}) == len(rules) - 1 >= 3
    assert kept > records / 50


def order_book(events, write=m.xml):
    reports = (m.new(f"R{n}", *events[n : n + 40]) for n in range(0, len(events), 40))
    return write(m.book("XETR", *reports, page=1))


@pytest.mark.parametrize("write", [m.xml, m.as_json])
def test_a_second_process_and_full_caches_change_nothing(write, monkeypatch):
    monkeypatch.setattr(templates, "_MOST_BYTES_KNOWN", 3000)
    monkeypatch.setattr(splitter, "_MOST_CHARACTERS", 40_000)
    chance = random.Random(1)
    events = [
        m.event(
            number=n,
            price=chance.choice(["1.50"] * 200 + ["1,5", None]),
            OrdrSts=chance.choice([None, ["FIRM"], ["FIRM", "IMPL"]]),
            TradgCpcty=chance.choice(["DEAL", None]),
        )
        for n in range(1, 600)
    ]
    content = order_book(events, write)
    expected = verdict(read_message(iter([content]), Limits()))
    chunks = (content[start : start + 5000] for start in range(0, len(content), 5000))
    assert verdict(read_ahead(chunks, Limits(), 1)) == expected
    assert 300 < len(expected[2]) < len(events)
