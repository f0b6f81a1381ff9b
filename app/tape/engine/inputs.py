"""What enters the tape's log, and what leaves it.

An input is stored as a JSON array: its class's name, then its fields. That is part of the stored
format, so fields may only be added at the end, with a default.
"""

from typing import Any, Literal, NamedTuple, get_args

Json = dict[str, Any]
Feed = Literal["ebbo", "auctions", "trades", "instrument-statuses", "system-statuses"]


class Quote(NamedTuple):
    isin: str
    venue: str
    system: str
    phase: str | None
    side: str | None
    # With no price, the quote clears its side.
    price: str | None
    size: str | None
    currency: str | None
    at: int
    update_time: str
    publication_time: str
    is_consolidated: bool


class InstrumentStatus(NamedTuple):
    isin: str
    venue: str
    system: str | None
    phase: str | None
    currency: str | None
    status: str
    at: int
    start_time: str


class SystemStatus(NamedTuple):
    venue: str
    system: str
    status: str
    at: int
    start_time: str


class Trade(NamedTuple):
    """`record` is the ISO form, less what the tape sets itself; `flat` has the law's fields."""

    isin: str
    at: int
    digest: str
    flat: Json
    record: Json


class Report(NamedTuple):
    """The inputs that follow belong to this `RptId`."""

    report_id: str | None


class Withdrawal(NamedTuple):
    """A `Cxl`, which withdraws records of its own message type."""

    report_id: str
    message_type: str


class Profile(NamedTuple):
    """What the operator or auth.040 says of an instrument."""

    isin: str
    most_relevant_market: str | None
    type: str | None
    liquid: bool | None


class Policy(NamedTuple):
    alerts: Json


Input = Quote | InstrumentStatus | SystemStatus | Trade | Report | Withdrawal | Profile | Policy
_KINDS = {kind.__name__: kind for kind in get_args(Input)}


def stored(item: Input) -> list[Any]:
    return [type(item).__name__, *item]


def restored(row: list[Any]) -> Input:
    item: Input = _KINDS[row[0]](*row[1:])
    return item


class Output(NamedTuple):
    sequence: int
    feed: Feed
    isin: str | None
    currency: str | None
    # The market's time for it, as against the tape's.
    at: int
    flat: Json
    # The ISO record, for the feeds whose flat form cannot give it back as sent.
    record: Json | None = None


class Notice(NamedTuple):
    """A warning for the sender about the input at `input_index`."""

    input_index: int
    rule: str
    message: str
    path: str = ""
    value: str | None = None
