"""Programs written against a release keep working. The test runs each release's own code."""

import json
import re
import shutil
from functools import cache

import pytest

from tests.support.releases import FIRST_RELEASE, python
from tests.support.tools import ROOT

DESCRIBE = ROOT / "tests/support/contract.py"
SECTIONS = ("routes", "schemas", "rules", "mifir", "settings", "modules")
# The default gave thousands of gaps that were none, where a venue numbers across its books.
CORRECTED = re.compile(r".*/sequence-gaps.*numbering/schema/default was 'book', and is 'auto'")


@pytest.fixture(scope="module")
def offer_of(code_of_release):
    return cache(lambda commit: json.loads(python(code_of_release(commit), DESCRIBE)))


@pytest.fixture(scope="module")
def describe(tmp_path_factory):
    """Describes some code, looking for the modules and names that a release offered."""

    def run(code, released):
        earlier = tmp_path_factory.mktemp("contract") / "released.json"
        earlier.write_text(json.dumps(released))
        return json.loads(python(code, DESCRIBE, earlier))

    return run


@pytest.fixture(scope="module")
def released(offer_of, release):
    return offer_of(release)


@pytest.fixture(scope="module")
def today(describe, released):
    return describe(ROOT, released)


def breaks(old, new, path=""):
    """Anything may be added, except to what a caller must give."""
    if isinstance(old, list) and isinstance(new, list):
        yield from (f"{path} now has {name}" for name in new if name not in old)
    elif isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            if name in new:
                yield from breaks(value, new[name], f"{path}/{name}")
            else:
                yield f"{path}/{name} is gone"
    elif old != new:
        yield f"{path} was {old!r}, and is {new!r}"


@pytest.mark.parametrize("section", SECTIONS)
def test_all_that_the_release_offered_is_still_offered(released, today, section):
    assert released[section]
    found = [
        each for each in breaks(released[section], today[section]) if not CORRECTED.fullmatch(each)
    ]
    assert not found, "\n".join(found)


def test_a_break_of_each_kind_is_found(release_code, offer_of, describe, tmp_path):
    released = offer_of(FIRST_RELEASE)
    code = shutil.copytree(release_code, tmp_path / "code", ignore=shutil.ignore_patterns("*.pyc"))
    for file, old, new in (
        ("intake/routes.py", "/excerpt", "/extract"),
        ("intake/routes.py", "def list_submissions", "def all_submissions"),
        ("intake/routes.py", "    message_type: Text = None,", "    *, message_type: Text,"),
        ("intake/door.py", '"Prefer"', '"Wish"'),
        ("intake/schemas.py", "    size: int", "    size: str"),
        ("intake/routes.py", "FindingList", "Findings"),
        ("rules/catalogue.py", "OBK-031", "OBK-931"),
        ("cli/main.py", "app.command()(files.convert)", ""),
        ("cli/submit.py", "--dry-run", "--check"),
        ("settings.py", "max_attempts", "most_attempts"),
        ("intake/offline.py", "class Conversion", "class Converter"),
        ("intake/offline.py", "    processes: int = 0,", "    strict: bool, processes: int = 0,"),
    ):
        path = code / "app" / file
        path.write_text(path.read_text().replace(old, new))
    (code / "app/generate.py").unlink()

    check_file = "/modules/app.intake.offline/check_file"
    assert set(breaks(released, describe(code, released))) >= {
        "/routes/GET /v1/submissions/{id}/excerpt is gone",
        "/routes/GET /v1/submissions/operationId was 'list_submissions', and is 'all_submissions'",
        "/routes/GET /v1/submissions/required now has message_type",
        "/routes/POST /v1/submissions/parameters/Prefer is gone",
        "/schemas/Submission/properties/size/type was 'integer', and is 'string'",
        "/schemas/FindingList is gone",
        "/rules/OBK-031 is gone",
        "/mifir/commands/convert is gone",
        "/mifir/commands/submit/options/--dry-run is gone",
        "/settings/MIFIR_MAX_ATTEMPTS is gone",
        "/modules/app.intake.offline/Conversion is gone",
        f"{check_file}/required now has strict",
        f"{check_file}/parameters/processes/position was 4, and is 5",
        "/modules/app.generate is gone",
    }
