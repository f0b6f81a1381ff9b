"""The Pydantic models of each message, with one module for each ISO 20022 identifier.

A module can be read beside the published XSD: its classes have the XSD's type names, and their
fields are in the XSD's order. The `head_001` modules hold the versions of the business application
header (`AppHdr`), which says who sends a message to whom.

Class docstrings and field descriptions here are published in the JSON Schemas and in OpenAPI.
"""
