"""What others published: ISO's schemas and real market data, in `../shared`."""

import gzip
from functools import cache

import pytest
from lxml import etree

from tests.support.messages import PREFIX
from tests.support.tools import ROOT

SHARED = ROOT.parent / "shared"
# The published XSDs where they are to hand, else ours, which a test proves equal.
XSD_FOLDER = SHARED / "xsd" if SHARED.is_dir() else ROOT / "schemas"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="../shared is not beside the checkout"
)


def shared_data(name, unpacked=False):
    content = (SHARED / "data" / name).read_bytes()
    return gzip.decompress(content) if unpacked and name.endswith(".gz") else content


@cache
def published_schema(*identifiers):
    imports = "".join(
        f'<import namespace="{PREFIX}{name}" schemaLocation="{XSD_FOLDER.as_uri()}/{name}.xsd"/>'
        for name in identifiers
    )
    return etree.XMLSchema(
        etree.XML(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>')
    )


def valid_tree(content, identifier):
    tree = etree.fromstring(content)
    published_schema("head.003.001.01", "head.001.001.01", identifier).assertValid(tree)
    return tree
