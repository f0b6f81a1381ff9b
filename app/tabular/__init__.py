"""Reads order events and daily totals from CSV, xlsx and Parquet, as the items of a message."""
