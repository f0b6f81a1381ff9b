"""Finds the stored order events that a caller may see.

A route starts from a `viewer.Viewer`, which stands for the caller. The viewer makes a
`selection.Selection`: one entity's events at one ledger position, under a filter. The selection
reads blocks, and applies a `visibility.Visibility`, which hides the events that the caller may not
read and puts pseudonyms in place of persons.

- `duplicates` recognises an event that is in two reports, so that figures count it once.
- `cache` keeps results from one page of an answer for the next, within a budget of bytes.
  `sizes` estimates how large a result is.
- `incremental_exports` tells whether a caller's own copy of the data can be updated from a
  position.
"""
