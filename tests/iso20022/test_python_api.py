"""The offered Python API does what its page shows, for every type of message."""

import doctest
import random
import re

import pytest
from lxml import etree

from app.iso20022.definitions import APP_HEADERS, DEFINITIONS
from app.iso20022.whole_message import InvalidMessage, Message, dump_message, load_message
from tests.support.from_xsd import Builder
from tests.support.published import published_schema
from tests.support.tools import ROOT

ORDER_BOOK = (ROOT / "examples/order-book.xml").read_bytes()


def random_xml(identifier, tag, type_name, seed=0):
    element = Builder(identifier, random.Random(seed)).element(tag, type_name)
    return etree.tostring(element, encoding="utf-8")


def test_the_pages_examples_print_what_it_shows(tmp_path, monkeypatch):
    page = (ROOT / "docs/reference/python-api.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```$", page, re.S | re.M)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, "python-api.md", None, 0)
    result = doctest.DocTestRunner(verbose=False).run(examples)
    assert result.failed == 0
    assert result.attempted == page.count(">>> ") > 0


@pytest.mark.parametrize("identifier", DEFINITIONS)
def test_every_message_is_written_valid_and_read_back_unchanged(identifier):
    for seed in range(5):
        message = load_message(random_xml(identifier, "Document", "Document", seed))
        xml = dump_message(message, "xml")
        published_schema(identifier).assertValid(etree.fromstring(xml))
        assert load_message(xml) == message
        assert load_message(dump_message(message, "json")) == message


@pytest.mark.parametrize("identifier", APP_HEADERS)
def test_a_header_keeps_its_version_in_xml(identifier):
    header = APP_HEADERS[identifier]
    document = ORDER_BOOK.partition(b"?>")[2]
    message = load_message(random_xml(identifier, "AppHdr", header.type_name) + document)
    assert type(message.app_header) is header.type
    assert load_message(dump_message(message, "xml")) == message


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "The file is empty"),
        (ORDER_BOOK[:-30], "cut off"),
        (ORDER_BOOK.replace(b"RptHdr", b"RptHeader"), "Did you mean RptHdr"),
    ],
    ids=["empty", "cut off", "misspelt"],
)
def test_a_bad_message_is_refused_with_its_reason(content, reason):
    with pytest.raises(InvalidMessage, match=reason):
        load_message(content)


@pytest.mark.parametrize("report_id", ["", "a\x00b", "x" * 141, None, 7])
def test_a_model_that_was_made_invalid_is_not_written(report_id):
    message = load_message(ORDER_BOOK)
    message.document.report.reports[0].new.report_id = report_id
    with pytest.raises(InvalidMessage) as refusal:
        dump_message(message, "xml")
    places = [(fault.path, fault.line) for fault in refusal.value.faults]
    assert places == [("/Document/OrdrBookRpt/OrdrRpt[1]/New/RptId", None)]


def test_wrong_arguments_are_explained():
    document = load_message(ORDER_BOOK).document
    with pytest.raises(ValueError, match="The syntax must be"):
        dump_message(Message(document), "XML")
    with pytest.raises(TypeError, match="Give a Message"):
        dump_message(document, "xml")
    with pytest.raises(TypeError, match="not the model of a whole document"):
        dump_message(Message(document.report), "xml")
    with pytest.raises(TypeError, match="not the model of a business application header"):
        dump_message(Message(document, document), "xml")
