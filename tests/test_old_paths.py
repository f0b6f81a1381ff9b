"""A module of the release that has moved gives, at its old path, the names that it defined."""

import ast
import importlib
from pathlib import Path

import pytest

from app import domains
from app.moved import MOVED
from tests.support.contract import defined_names
from tests.support.tools import ROOT

# Their work is done another way now, and their names were not offered: only the path is kept.
REPLACED = {"app.rules.judging", "app.orderbook.fields", "app.orderbook.rows"}
MOVED_WITH_THEIR_NAMES = (
    "app.access.routes",
    "app.activity.coverage",
    "app.activity.reconciliation",
    "app.database.schema",
    "app.intake.door",
    "app.intake.filing",
    "app.intake.reference_store",
    "app.intake.registry",
    "app.intake.retention",
    "app.tape.profiles",
    "app.web.examples",
    "app.web.exports",
    "app.web.openapi",
)


def file_of(root, path):
    return Path(root, *path.split(".")).with_suffix(".py")


@pytest.mark.parametrize("path", sorted(MOVED_WITH_THEIR_NAMES))
def test_an_old_path_gives_its_names(path, release_code):
    assert not file_of(ROOT, path).exists()
    released = defined_names(ast.parse(file_of(release_code, path).read_text()))
    public = {name for name in released if not name.startswith("_")}
    assert public <= vars(importlib.import_module(path)).keys()


@pytest.mark.parametrize("path", sorted(REPLACED))
def test_a_replaced_module_still_imports(path):
    assert importlib.import_module(path).__name__ == path


def test_an_old_name_is_the_same_object():
    from app.intake.filing import Filing
    from app.intake.submission import Submission

    assert Filing is Submission


def test_a_path_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("app.intake.nothing")


def test_no_file_hides_an_old_path():
    for path in MOVED:
        assert not file_of(ROOT, path).exists()
        assert not file_of(ROOT, f"{path}.__init__").exists()


def test_a_moved_package_gives_its_modules():
    old = importlib.import_module("app.tables.reader")
    assert old.read_table is importlib.import_module("app.tabular.reader").read_table


def test_a_domain_that_lacks_a_module_is_an_error():
    with pytest.raises(ModuleNotFoundError):
        domains.import_each("export")
