"""Builds the OpenAPI document with its examples, and serves the page at /docs that shows it."""
