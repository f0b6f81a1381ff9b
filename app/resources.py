"""Finds the folders of migrations and schemas.

In a checkout they lie beside the package. In an installed wheel they lie inside it, under `_data`.
"""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

MIGRATIONS = _ROOT / "migrations"
SCHEMAS = _ROOT / "schemas"
