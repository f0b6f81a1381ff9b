"""The two database roles of the manual, and the SQL that it gives for them."""

import re
import uuid

from tests.support.hubs import changed_url
from tests.support.tools import ROOT, sql

_PASSWORD = "only-for-tests"


def manuals_sql(page, containing):
    blocks = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    return next(block for block in blocks if containing in block)


class Roles:
    """Roles belong to the whole server, so these have their own prefix in place of `mifir_`."""

    def __init__(self, server_url):
        self.prefix = f"r{uuid.uuid4().hex}_"
        self.owner, self.hub = f"{self.prefix}owner", f"{self.prefix}hub"
        for role in (self.owner, self.hub):
            sql(server_url, f"CREATE ROLE {role} LOGIN PASSWORD '{_PASSWORD}'")

    def as_owner(self, url):
        return changed_url(url, user=self.owner, password=_PASSWORD)

    def as_hub(self, url):
        return changed_url(url, user=self.hub, password=_PASSWORD)

    def run_manuals_sql(self, url, page, containing):
        """Sends one statement at a time, as psql does."""
        block = manuals_sql(page, containing).replace("mifir_", self.prefix)
        for statement in block.split(";\n")[:-1]:
            sql(url, statement)
