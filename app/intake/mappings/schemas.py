"""The Pydantic models of the routes under /v1/mappings."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from app.tabular.options import ABOUT, LONGEST_MAPPING


class MappingDraft(BaseModel):
    mapping: str = Field(description="TOML, with a comment at each place to check or fill in.")


class MappingToSave(BaseModel):
    model_config = ConfigDict(extra="forbid")

    mapping: str = Field(min_length=1, max_length=LONGEST_MAPPING, description=ABOUT["mapping"])


class SavedMappingSummary(BaseModel):
    entity: str
    name: str
    saved_at: datetime
    saved_by: str = Field(description="The id of the key that last saved it.")


class SavedMapping(SavedMappingSummary):
    mapping: str = Field(description="The text as it was saved.")
