"""Loads and describes reference data: ISO's markets, ESMA's instruments and the ECB's rates.

`loading` is the entry point for a new file. It uses `listings` to store ESMA's files, and
`tape_profiles` to tell the tape what has changed. `instruments` searches what was loaded, and `age`
says how recent it is. The files themselves are parsed in `app.reference`.
"""
