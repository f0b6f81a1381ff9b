"""Helps a venue to make the mapping for its tables, and keeps that mapping under a name.

A mapping (see `app.tabular.options.Mapping`) tells the hub how to read a venue's own headings and
codes. `saved` stores mappings in the SQL table of `tables`, and `options` adds the parameter that
names one. `preview` shows what a mapping makes of a sample. `routes` and `schemas` are the API.
"""
