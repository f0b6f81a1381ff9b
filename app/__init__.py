"""mifir-hub: ISO 20022 reporting under MiFIR.

docs/architecture.md says what each package is for, and how a record travels through them.
"""

import sys

from app.moved import OldPaths

# Python asks this finder last, so it is used only for a path that has no file.
sys.meta_path.append(OldPaths())
