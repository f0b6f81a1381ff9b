"""The committed OpenAPI document."""

import json

from tests.support.tools import ROOT

OPENAPI = ROOT / "schemas/openapi.json"
DOCUMENT = json.loads(OPENAPI.read_text())
