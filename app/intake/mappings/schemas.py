"""The Pydantic models of the routes under /v1/mappings."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.rules.findings import Finding
from app.tabular.options import ABOUT, LONGEST_MAPPING


class MappingDraft(BaseModel):
    mapping: str = Field(description="TOML, with a comment at each place to check or fill in.")


class PreviewColumn(BaseModel):
    heading: str
    cells: list[str] = Field(description="Those of the first rows.")
    fields: list[str] = Field(description="Our names for it. There are none if it is not read.")


class PreviewField(BaseModel):
    name: str
    number: int | None = Field(description="The law's number for the field.")
    kind: str = Field(description="Such as text, code, decimal or instant.")
    codes: dict[str, str] = Field(description="Our codes for it, each with its meaning.")


class MappingPreview(BaseModel):
    mapping: str = Field(description="The mapping that was sent, with guesses added, as TOML.")
    entries: dict[str, Any] = Field(description="The same mapping as JSON.")
    rows_are: str = Field(description="Either `order events` or `daily totals`.")
    columns: list[PreviewColumn] = Field(description="The table's own columns.")
    fields: list[PreviewField] = Field(description="The columns that such a table may have.")
    codes: dict[str, list[str]] = Field(description="For a field, the codes that are not ours.")
    time_formats: list[str] = Field(description="Those that fit, if the times need a format.")
    times_lack_zone: bool
    missing: list[str] = Field(description="Needed fields that nothing supplies.")
    records: list[dict[str, str]] = Field(description="What the first rows become, by field.")
    rows_checked: int
    findings: list[Finding] = Field(description="By the rules that need no key or ledger.")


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
