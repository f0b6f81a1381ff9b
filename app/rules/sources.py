"""Names the message types that a rule can apply to, and the texts that it can cite as its source.

Each group of message types is a tuple, so groups can be added together: `BOOK + TAPE`.
"""

BOOK, ACTIVITY = ("auth.113.001.01",), ("auth.040.001.01",)
QUOTES, TRADES = ("auth.122.001.01",), ("auth.124.001.01",)
STATUSES = ("auth.120.001.01", "auth.121.001.01")
TAPE = (*STATUSES, *QUOTES, *TRADES)
ANY = (*ACTIVITY, *BOOK, *TAPE)

ESMA, ISO, HUB = "ESMA file validation", "ISO 20022, auth.113 constraints", "Hub policy"


def rts24(fields: str) -> str:
    """Cites fields of RTS 24, the regulation on the order records that a venue must keep."""
    return f"RTS 24, Annex, Table 2, field {fields}"


def annex_iv(fields: str) -> str:
    """Cites fields of the annex to RTS 1 that defines a venue's daily trading totals."""
    return f"RTS 1, Annex IV, Table 2, {fields}"


def tape_regulation(part: str) -> str:
    """Cites a part of the regulation on the consolidated tape's input and output."""
    return f"Regulation 2025/1155, {part}"
