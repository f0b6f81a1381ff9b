"""Compares our readers and models with an independent validator: libxml2 and the published XSDs.

Random messages are built from each XSD and then damaged. Both must refuse the same ones.
"""

import copy
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from app.intake.offline import Conversion
from app.iso20022.definitions import APP_HEADERS, DEFINITIONS
from app.iso20022.items import Limits
from tests.support import messages as m
from tests.support.from_xsd import XS, Builder, base_of, edge_values, types_of
from tests.support.published import published_schema

MUTATIONS = [
    "none",
    "drop",
    "repeat",
    "swap",
    "rename",
    "facet",
    "facet",
    "text",
    "attribute",
    "namespace",
]


def convert(content, syntax=None):
    """Returns the message in the syntax, or with no syntax the ids of the rules it breaks."""
    conversion = Conversion(lambda: iter([content]), Limits())
    return b"".join(conversion.write(syntax)) if syntax else set(conversion.findings.counts)


def mutate(builder, root, mutation, chance):
    """Changes one random place in the message. The result may or may not be valid."""
    nodes = [node for node in root.iter(f"{{{builder.namespace}}}*") if node is not root]
    node = chance.choice(nodes)
    if mutation == "drop":
        node.getparent().remove(node)
    elif mutation == "repeat":
        node.addnext(copy.deepcopy(node))
    elif mutation == "swap" and node.getnext() is not None:
        node.addprevious(node.getnext())
    elif mutation == "rename":
        node.tag = chance.choice([node.tag + "x", chance.choice(nodes).tag])
    elif mutation == "facet" and builder.leaves:
        leaf, kind = chance.choice(builder.leaves)
        leaf.text = chance.choice(edge_values(kind))
    elif mutation == "text":
        node.tail = chance.choice(["stray", "\n  ", "\xa0"])
    elif mutation == "attribute":
        node.set(chance.choice(["Ccy", "id"]), chance.choice(["USD", "usd"]))
    elif mutation == "namespace":
        node.tag = f"{{urn:other}}{etree.QName(node).localname}"


def normal_form(root, builder):
    """Returns what the message should be after conversion to JSON and back to XML."""
    booleans = {node for node, kind in builder.leaves if base_of(kind) == "boolean"}
    for node in root.iter():
        node.tail = None
        if node in booleans:
            node.text = {"1": "true", "0": "false"}.get(node.text, node.text.strip())
    return m.records_in(root, etree.QName(root).localname)


@pytest.mark.parametrize("identifier", DEFINITIONS)
@settings(max_examples=250)
@given(seed=st.integers(0, 2**32), mutation=st.sampled_from(MUTATIONS))
def test_a_message_is_refused_exactly_when_the_xsd_refuses_it(identifier, seed, mutation):
    chance = random.Random(seed)
    builder = Builder(identifier, chance)
    root = builder.element("Document", "Document")
    mutate(builder, root, mutation, chance)
    content = etree.tostring(root, encoding="utf-8")
    is_valid = published_schema(identifier).validate(etree.fromstring(content))
    assert convert(content) == (set() if is_valid else {"FIL-105"})
    if is_valid:
        back = etree.fromstring(convert(convert(content, "json"), "xml"))
        assert m.records_in(back, "Document") == normal_form(root, builder)


@pytest.mark.parametrize("identifier", APP_HEADERS)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), mutation=st.sampled_from(MUTATIONS))
def test_so_is_each_version_of_the_header(identifier, seed, mutation):
    chance = random.Random(seed)
    builder = Builder(identifier, chance)
    root = builder.element("AppHdr", APP_HEADERS[identifier].type_name)
    mutate(builder, root, mutation, chance)
    content = etree.tostring(root, encoding="utf-8") + m.simple_book("XETR")
    is_valid = published_schema(identifier).validate(etree.fromstring(etree.tostring(root)))
    assert convert(content) == (set() if is_valid else {"FIL-105"})
    if is_valid:
        back = etree.fromstring(convert(convert(content, "json"), "xml"))
        assert m.records_in(back, "AppHdr") == normal_form(root, builder)


@pytest.mark.parametrize("identifier", DEFINITIONS)
def test_every_facet_at_and_past_its_edge(identifier):
    places = {}
    for seed in range(40):
        builder = Builder(identifier, random.Random(seed))
        builder.element("Document", "Document")
        places = {kind.get("name"): (leaf, kind) for leaf, kind in builder.leaves} | places
    simple = {name for name, kind in types_of(identifier).items() if kind.tag == f"{XS}simpleType"}
    assert len(places) > 0.9 * len(simple)
    for leaf, kind in places.values():
        original = leaf.text
        for leaf.text in edge_values(kind):
            content = etree.tostring(leaf.getroottree(), encoding="utf-8")
            is_valid = published_schema(identifier).validate(etree.fromstring(content))
            assert convert(content) == (set() if is_valid else {"FIL-105"}), (
                kind.get("name"),
                leaf.text,
            )
        leaf.text = original
