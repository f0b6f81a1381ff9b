"""The `mifir` command line.

- `main` lists the commands, and `commands` has a module for each command or group of commands.
- `client` has the code with which commands talk to a running hub over HTTP.
- `inbox` has the code of `mifir watch`, which submits the files that appear in a folder.
- The other modules are shared by the commands: exit codes and settings (`common`), pipes as input
  (`inputs`), the options for tables (`table_options`) and for keys and groups (`rights_options`),
  and printing (`terminal`, `print_findings`).

Every command pays for what is imported at the start. So this file imports nothing of ours, and a
command imports the database or the server only inside its function.
"""

import gc

# Importing makes many objects and no garbage, so collecting garbage as often as Python does by
# default would only slow each start.
gc.set_threshold(50_000, 20, 20)
