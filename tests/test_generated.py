"""What is derived from the code agrees with what is committed, and with what ISO published."""

import json

import jsonschema_rs
import pytest
from lxml import etree

from app.generate import generated_files
from app.iso20022.model.generated_schemas import xml_schemas
from tests.support.messages import book, event, new
from tests.support.published import SHARED, needs_shared
from tests.support.tools import ROOT


def test_committed_schemas_and_rules_page_are_current():
    files = generated_files()
    stale = [name for name, content in files.items() if (ROOT / name).read_bytes() != content]
    assert not stale, "run `make generate`"
    assert {f"schemas/{path.name}" for path in (ROOT / "schemas").iterdir()} <= set(files)


def outline(node):
    attributes = {"minOccurs": "1", "maxOccurs": "1"} | dict(node.attrib)
    children = [outline(child) for child in node if isinstance(child.tag, str)]
    unordered = etree.QName(node).localname in ("schema", "restriction")
    return node.tag, sorted(attributes.items()), sorted(children) if unordered else children


@needs_shared
def test_each_published_xsd_equals_the_generated_one():
    generated = xml_schemas()
    assert set(generated) == {path.stem for path in (SHARED / "xsd").glob("*.xsd")}
    for name, xsd in generated.items():
        published = etree.parse(SHARED / "xsd" / f"{name}.xsd").getroot()
        assert outline(etree.fromstring(xsd)) == outline(published), name


@pytest.mark.parametrize(
    ("change", "is_valid"),
    [({}, True), ({"price": "1,5"}, False), ({"EvtTp": {}}, False), ({"TmStmp": None}, False)],
)
def test_the_json_schema_judges_like_the_models(change, is_valid):
    schema = json.loads((ROOT / "schemas/auth.113.001.01.schema.json").read_text())
    assert jsonschema_rs.is_valid(schema, book("XETR", new("R", event(**change)))) is is_valid
