"""Adds the name of a saved mapping to the parameters that a sender can give with a table."""

from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from app import patterns
from app.tabular.options import TableOptions

ABOUT_MAPPING_NAME = "The name of a mapping that is saved on the hub, in place of `mapping`."


class SentTableOptions(TableOptions):
    """A table's options as they are sent. The hub replaces the name with the mapping's text."""

    mapping_name: Annotated[str, Field(pattern=patterns.MAPPING_NAME)] | None = None

    @field_validator("mapping_name")
    @classmethod
    def _is_the_only_mapping(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name and info.data.get("mapping"):
            raise ValueError("Give either a mapping or the name of a saved one, but not both")
        return name
