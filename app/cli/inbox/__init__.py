"""The code of `mifir watch`, which submits the files that appear in a folder.

- `arrivals` decides which files of the inbox are complete, and in which order they came.
- `folders` moves the files and writes the feedback, in steps that a kill cannot leave half done.
- `sender` submits one file through `app.cli.client`, and `watcher` repeats that for each file.

The watcher may be killed at any moment, so everything that it must remember is on disk. A file
goes through four steps:

1. It is renamed from `inbox/NAME` to `queue/ID/NAME`, where ID is new and unique. A rename is
   atomic, so the file is always in exactly one place. A later file of the same name gets another
   ID.
2. It is sent with ID as its idempotency key. If we never learn the answer, we send it again, and
   the hub answers with the submission that it already has.
3. Each feedback file is written in `queue`, flushed to disk, and then renamed into `feedback`.
4. `queue/ID` is renamed to `done/ID`.

A new watcher starts with what it finds in `queue`. Steps 2 and 3 are safe to repeat, and step 4
comes only after them. So every file is submitted once, and gets its feedback.
"""
