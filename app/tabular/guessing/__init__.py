"""Guesses what the columns, codes and times of a venue's own table mean, for `mapping_draft`.

A wrong guess that its sender overlooks would misstate a legal record. So where two readings are
likely, these modules make no guess.

`sample` reads the table's first rows. `columns` guesses from their values and from the headings in
`words`. `codes` matches a venue's codes with ours, and `times` finds the format of its times.
`draft` puts all the guesses into a mapping.
"""
