"""Lists the domains: the packages that each handle one family of messages.

To add a domain, make a package and add its name to `DOMAINS`. Importing the package registers its
messages and rules, and needs no database. The higher layers gather everything else from four
modules or sub-packages that every domain must have:

- `store` gives `MESSAGE_TYPES`;
- `api` gives `ROUTERS`;
- `verification` gives `STAGES`, its part of `mifir verify`;
- `tables` defines its SQL tables.
"""

from importlib import import_module
from types import ModuleType

DOMAINS = ("orderbook", "activity", "tape")

_PACKAGES = [import_module(f"app.{name}") for name in DOMAINS]


def import_each(name: str) -> list[ModuleType]:
    """Imports the module of this name from every domain.

    A domain that lacks it raises `ModuleNotFoundError`. Skipping it would let a moved file take
    its routes or its checks away unnoticed.
    """
    return [import_module(f"{package.__name__}.{name}") for package in _PACKAGES]
