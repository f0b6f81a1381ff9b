"""The Pydantic models with which the API shows a submission, its signature and its lines."""

import uuid
from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field

from app.rules.findings import Finding, Status

SHOWN_FINDINGS = 100


class Counts(BaseModel):
    records: int = Field(description="Order events and cancellations, or other records.")
    accepted: int
    rejected: int


class Submission(BaseModel):
    id: uuid.UUID
    status: Status
    message_type: str | None
    entity: str | None
    sha256: str = Field(description="Of the bytes as sent.")
    size: int
    file_name: str | None
    sender: str = Field(description="The id of the key that sent it.")
    received_at: datetime
    decided_at: datetime | None
    counts: Counts
    records_checked: int = Field(description="Progress, while the status is RCVD.")
    findings: list[Finding] = Field(description="The first 100, errors first. Empty in lists.")
    findings_total: int
    findings_by_rule: dict[str, int]
    page_set: uuid.UUID | None
    ledger_position: int | None
    catalogue_version: str | None
    reference_version: int | None
    dry_run: bool = False
    replace: bool = Field(False, description="It was sent with `replace=true`.")

    @classmethod
    def of(cls, source: Any, findings: list[Finding], rule_counts: dict[str, int]) -> Self:
        """Builds the model from intake's own `Submission`, or from a row of `submissions`."""
        copied = {name: getattr(source, name) for name in cls.model_fields if hasattr(source, name)}
        derived = {
            "sender": source.key_id,
            "counts": Counts(
                records=source.records, accepted=source.accepted, rejected=source.rejected
            ),
            "records_checked": max(source.records, copied.get("records_checked", 0)),
            "findings": findings[:SHOWN_FINDINGS],
            "findings_total": sum(rule_counts.values()),
            "findings_by_rule": rule_counts,
        }
        return cls(**copied | derived)


class RequestSignature(BaseModel):
    """An RFC 9421 signature, with all that is needed to check it again."""

    signature_base: str = Field(description="The text that was signed; it holds Content-Digest.")
    signature: str = Field(description="Ed25519, in base64.")
    public_key: str = Field(description="The sender's key at the time, in PEM form.")


class ExcerptLine(BaseModel):
    line: int
    text: str = Field(description="Cut short if it is very long.")


class Excerpt(BaseModel):
    lines: list[ExcerptLine]
