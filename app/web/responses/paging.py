"""Splits a long list into pages.

Every list is sorted by a unique key. A page's cursor holds the key of its last item, and the next
page starts after that key. Unlike an offset, this neither skips nor repeats an item when others are
added meanwhile. A cursor is a JSON array in base64, but callers should treat it as opaque.

`Page` and `Answer` describe the responses in the OpenAPI document. An answer is a page with a note
that says why it is empty. Routes can return the lighter `Listing` and `NotedListing` for them.
"""

import base64
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import orjson
import sqlalchemy as sa
from fastapi import Depends, Query
from pydantic import BaseModel, Field, TypeAdapter

from app.problems import Problem, bad_parameter

Item = TypeVar("Item")
Row = sa.Row[*tuple[Any, ...]]

# A cursor comes from the client, so it may hold values that Postgres would refuse.
_KEY_CONSTRAINTS: dict[type, Any] = {
    int: Annotated[int, Field(ge=0, lt=2**62)],
    str: Annotated[str, Field(pattern=r"^[^\x00]*$")],
}


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Pass as `cursor` for the next page; null on the last.")


class Answer(Page[Item], Generic[Item]):
    note: str | None = Field(description="Says why there are no items.")


@dataclass
class Listing(Generic[Item]):
    """What a route returns for a `Page`. Its items may be rows, or JSON that is already written."""

    items: list[Item]
    next: str | None


@dataclass
class NotedListing(Listing[Item]):
    """What a route returns for an `Answer`."""

    note: str | None


def answered(page: Listing[Item], if_empty: str) -> NotedListing[Item]:
    """Returns the page with a note, which is `if_empty` when there are no items and else None."""
    return NotedListing(page.items, page.next, None if page.items else if_empty)


class Paging(NamedTuple):
    """The page that the client asks for. The first page has no cursor."""

    limit: int
    cursor: str | None


async def _paging(
    limit: Annotated[
        int, Query(ge=1, le=10_000, description="The most items that one page may have.")
    ] = 100,
    cursor: Annotated[
        str | None,
        Query(description="To get the next page, give the value of `next` from the previous page."),
    ] = None,
) -> Paging:
    return Paging(limit, cursor)


Paged = Annotated[Paging, Depends(_paging)]


def encode_cursor(*key: object) -> str:
    """Returns the cursor for a key.

    >>> decode_cursor(encode_cursor("XETR", 7), str, int)
    ('XETR', 7)
    """
    return base64.urlsafe_b64encode(orjson.dumps(key)).decode().rstrip("=")


@cache
def _key_validator(*kinds: type) -> TypeAdapter[tuple[Any, ...]]:
    """Returns a validator for a tuple of these types."""
    key: Any = tuple
    return TypeAdapter(key[*(_KEY_CONSTRAINTS.get(kind, kind) for kind in kinds)])


def decode_cursor(cursor: str, *kinds: type) -> tuple[Any, ...]:
    """Returns the key in a cursor. Raises a problem unless its parts have the types `kinds`."""
    try:
        return _key_validator(*kinds).validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise unknown_cursor() from None


def unknown_cursor() -> Problem:
    return bad_parameter("cursor", "This is not a cursor that this route gave out.")


def page_of(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    key: Sequence[sa.ColumnElement[Any]],
    paging: Paging,
    item: Callable[[Row], Item],
    *,
    descending: bool = False,
) -> Listing[Item]:
    """Runs a query for one page, and makes an item of each row by calling `item`.

    The query is sorted by the columns in `key`. They must be unique together, and be among the
    query's columns.
    """
    if paging.cursor:
        last = decode_cursor(paging.cursor, *(part.type.python_type for part in key))
        bound = sa.tuple_(*map(sa.literal, last))
        query = query.where(sa.tuple_(*key) < bound if descending else sa.tuple_(*key) > bound)
    ordered = query.order_by(*(part.desc() if descending else part for part in key))
    # One row more than the limit shows whether there is another page.
    rows = connection.execute(ordered.limit(paging.limit + 1)).all()
    shown = rows[: paging.limit]
    next_cursor = None
    if len(rows) > paging.limit:
        next_cursor = encode_cursor(*(shown[-1]._mapping[column] for column in key))
    return Listing([item(row) for row in shown], next_cursor)


def page_from(
    keyed: Iterable[tuple[Sequence[object], Item]],
    paging: Paging,
    encode: Callable[..., str] = encode_cursor,
) -> Listing[Item]:
    """Returns one page from pairs of a key and an item, for a list that is computed in Python.

    The pairs must be in order, and must already start after the client's cursor.
    """
    pairs = list(islice(keyed, paging.limit + 1))
    shown = pairs[: paging.limit]
    next_cursor = None
    if len(pairs) > paging.limit:
        last_key, _ = shown[-1]
        next_cursor = encode(*last_key)
    return Listing([item for _, item in shown], next_cursor)


def matching(table: sa.FromClause, **filters: object) -> list[sa.ColumnElement[bool]]:
    """Returns the SQL condition `column = value` for each filter whose value is not None."""
    return [table.c[name] == value for name, value in filters.items() if value is not None]
