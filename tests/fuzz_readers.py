"""`make fuzz`: no input may crash a reader or a rule, and what is valid must survive conversion."""

import random
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["app"]):
    from app.intake.offline import Conversion, check_file

from lxml import etree

from app.iso20022.definitions import DEFINITIONS
from app.iso20022.items import Limits
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from tests.support.from_xsd import Builder
from tests.support.saved_forms import SAME

LIMITS = Limits(unpacked_bytes=200_000)


def convert(content, syntax):
    conversion = Conversion(lambda: iter([content]), LIMITS)
    return None if conversion.findings.errors else b"".join(conversion.write(syntax))


def try_one(content):
    check_file(iter([content]), packaged(), CATALOGUE, LIMITS)
    if as_json := convert(content, "json"):
        again = convert(convert(as_json, "xml"), "json")
        # Foreign XML may come back with its namespaces declared elsewhere.
        assert again == as_json or b"Envlp" in as_json or b"Sgntr" in as_json


if __name__ == "__main__":
    seeds = [
        content if isinstance(content, bytes) else content.encode() for content in SAME.values()
    ]
    for seed, identifier in enumerate([*DEFINITIONS] * 3):
        message = etree.tostring(
            Builder(identifier, random.Random(seed)).element("Document", "Document")
        )
        seeds += [message, convert(message, "json")]
    with tempfile.TemporaryDirectory() as corpus:
        for number, content in enumerate(seeds):
            (Path(corpus) / str(number)).write_bytes(content)
        atheris.Setup([*sys.argv, "-max_len=6000", corpus], try_one)
        atheris.Fuzz()
