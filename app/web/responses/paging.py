"""Lists are paged by key. A cursor is the key of the last item, opaque to the caller."""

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

_BOUNDS: dict[type, Any] = {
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
    return NotedListing(page.items, page.next, None if page.items else if_empty)


class Paging(NamedTuple):
    limit: int
    cursor: str | None


async def _paging(
    limit: Annotated[int, Query(ge=1, le=10_000, description="Items a page.")] = 100,
    cursor: Annotated[str | None, Query(description="The last page's `next`.")] = None,
) -> Paging:
    return Paging(limit, cursor)


Paged = Annotated[Paging, Depends(_paging)]


def encode_cursor(*key: object) -> str:
    return base64.urlsafe_b64encode(orjson.dumps(key)).decode().rstrip("=")


@cache
def _key_of(*kinds: type) -> TypeAdapter[tuple[Any, ...]]:
    key: Any = tuple
    return TypeAdapter(key[*(_BOUNDS.get(kind, kind) for kind in kinds)])


def decode_cursor(cursor: str, *kinds: type) -> tuple[Any, ...]:
    try:
        return _key_of(*kinds).validate_json(base64.urlsafe_b64decode(cursor + "=="))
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
    """`key` must be unique, and among the query's columns."""
    if paging.cursor:
        last = decode_cursor(paging.cursor, *(part.type.python_type for part in key))
        bound = sa.tuple_(*map(sa.literal, last))
        query = query.where(sa.tuple_(*key) < bound if descending else sa.tuple_(*key) > bound)
    ordered = query.order_by(*(part.desc() if descending else part for part in key))
    rows = connection.execute(ordered.limit(paging.limit + 1)).all()
    shown = rows[: paging.limit]
    following = len(rows) > paging.limit and encode_cursor(*(shown[-1]._mapping[c] for c in key))
    return Listing([item(row) for row in shown], following or None)


def page_from(
    keyed: Iterable[tuple[Sequence[object], Item]],
    paging: Paging,
    encode: Callable[..., str] = encode_cursor,
) -> Listing[Item]:
    """From keys and items that are in order and start after the cursor."""
    found = list(islice(keyed, paging.limit + 1))
    following = encode(*found[-2][0]) if len(found) > paging.limit else None
    return Listing([item for _, item in found[: paging.limit]], following)


def matching(table: sa.FromClause, **wanted: object) -> list[sa.ColumnElement[bool]]:
    """A condition for each filter that the caller gave."""
    return [table.c[name] == value for name, value in wanted.items() if value is not None]
