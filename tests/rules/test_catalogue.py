"""The catalogue finds every rule by itself."""

import subprocess
import sys

# This runs in a new interpreter, because other tests have already imported the modules of rules.
LIST_MODULES_NOT_IMPORTED = """
import pkgutil, sys
import app.rules.catalogue
from app.rules import checks

for module in pkgutil.walk_packages(checks.__path__, "app.rules.checks."):
    if module.name not in sys.modules:
        print(module.name)
"""


def test_importing_the_catalogue_imports_every_module_of_rules():
    command = [sys.executable, "-c", LIST_MODULES_NOT_IMPORTED]
    assert subprocess.check_output(command, text=True) == ""
