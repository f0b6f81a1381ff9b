"""The code with which commands talk to a running hub over HTTP.

`api` makes requests and retries them. The rest serves the commands that submit files:

- `upload` sends one file, and `submit_run` sends several in turn and prints their verdicts.
- `resume_notes` records the progress on disk, so that a repeated command sends nothing twice.
- `overtaking` checks whether the verdict of such an earlier run is out of date.
- `page_sets` finds the files that are pages of one report, and `dry_run` checks them together.
"""
