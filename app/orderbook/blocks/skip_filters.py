"""Lets a query skip the blocks that lack an order, a member, a client, an instrument or a venue.

Each block has a Bloom filter, in its column `keys`. A key is a value that can be searched for, such
as an ISIN. Each key in the block sets seven bits of the filter. If one of a key's bits is not set,
the block certainly lacks that key. If all are set, the block probably has it, and its events must
be read to be sure. So the filter never hides an event.

The filter is part of stored format 2, and its bytes must never change:

- The filter is a row of lines, each of 64 bytes. A block with `n` keys has `n // 32 + 1` lines.
- A key's hash is the CRC-32 of its UTF-8 bytes, with the number of its `Kind` as the starting
  value.
- The hash modulo the number of lines chooses the line. All of the key's bits lie in that line, so
  Postgres reads only those 64 bytes.
- SplitMix64 mixes the hash into 64 bits. The lowest 63 of them are cut into seven numbers of nine
  bits, which say which of the line's 512 bits are set. Bit 0 is the highest bit of the line's first
  byte.
"""

import enum
from collections.abc import Iterable
from itertools import repeat
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from app.iso20022.batch.columns import Batch, Field, Indices
from app.orderbook.blocks.format import Block
from app.rules.fields import rts24

# An event with one of these validity periods (RTS 24, field 10) does not mark its instrument as
# lasting. The list is part of the stored format, so it is kept apart from the rules of the replay.
_ENDS_WITH_ITS_DAY = frozenset({"DAVY", "GTTV", "GATV", "IOCV", "FOKV"})
_LINE_BYTES, _KEYS_PER_LINE = 64, 32
_SHIFTS = np.arange(7, dtype=np.uint64) * np.uint64(9)


class Kind(enum.IntEnum):
    """What a key identifies. The numbers enter the stored hashes, so they must not change."""

    ORDER_ID = 1
    MEMBER = 2
    CLIENT = 3
    ISIN = 4
    VENUE = 5
    # An instrument with an order whose validity period may outlast its day. A day order that the
    # venue extends by its validity time (field 12) is not marked.
    LASTING_ISIN = 6


_FIELDS_OF_KIND = {
    Kind.ORDER_ID: [rts24.ORDER_ID],
    Kind.MEMBER: [rts24.MEMBER],
    Kind.CLIENT: rts24.CLIENT.sources,
    Kind.ISIN: [rts24.SINGLE_ISIN],
    Kind.VENUE: [rts24.VENUE],
}
# Tells whether an event's order may outlast its day. It is derived from the venue, which every
# event has, so that it is also true for an event that gives no validity period.
IS_LASTING = rts24.VENUE.map(
    lambda _, validity: validity not in _ENDS_WITH_ITS_DAY, rts24.STANDARD_VALIDITY
)


def _distinct(batch: Batch, field: Field) -> list[Any]:
    column = batch.column(field)
    return list(filter(None, column.values)) if column else []


def _hashes(kind: Kind, keys: Iterable[str]) -> NDArray[np.uint64]:
    return np.fromiter(map(crc32, map(str.encode, keys), repeat(int(kind))), np.uint64)


def _bits(hashes: NDArray[np.uint64]) -> Indices:
    """Returns, for each hash, the indices of its seven bits within a line.

    >>> _bits(np.array([0], np.uint64)).tolist()
    [[431, 230, 199, 303, 131, 261, 392]]
    """
    mixed = hashes + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return (mixed[:, None] >> _SHIFTS & np.uint64(511)).astype(np.intp)


def lasting_isins(batch: Batch) -> list[str]:
    """Returns the keys of the kind `LASTING_ISIN` among these events."""
    if (isins := batch.column(rts24.SINGLE_ISIN)) is None:
        return []
    return list(filter(None, isins.filter(batch.where(IS_LASTING, bool)).values))


def filter_of(batch: Batch) -> bytes:
    """Builds the Bloom filter for a block of these events."""
    keys = {
        kind: [key for field in fields for key in _distinct(batch, field)]
        for kind, fields in _FIELDS_OF_KIND.items()
    }
    # A strategy is an order in several instruments, its legs. It is found by the ISIN of each.
    leg_isins = {isin for legs in _distinct(batch, rts24.LEGS) for isin in legs}
    keys[Kind.ISIN] += leg_isins - set(keys[Kind.ISIN])
    keys[Kind.LASTING_ISIN] = lasting_isins(batch)
    hashes = np.concatenate([_hashes(kind, values) for kind, values in keys.items()])
    bits = np.zeros((len(hashes) // _KEYS_PER_LINE + 1, 8 * _LINE_BYTES), bool)
    bits[hashes.astype(np.intp)[:, None] % len(bits), _bits(hashes)] = True
    return np.packbits(bits).tobytes()


def may_hold(kind: Kind, key: str) -> str:
    """Returns an SQL condition that is false only for a block that certainly lacks the key.

    The SQL holds only numbers made from the key, and never its text, so nothing can be injected.
    """
    hashes, bits = _hashes(kind, [key]), np.zeros(8 * _LINE_BYTES, bool)
    bits[_bits(hashes)] = True
    number = f"mod({hashes[0]}, octet_length(keys) / {_LINE_BYTES})::int"
    line = f"substring(keys, {number} * {_LINE_BYTES} + 1, {_LINE_BYTES})"
    mask = f"x'{np.packbits(bits).tobytes().hex()}'"
    return f"('x' || encode({line}, 'hex'))::bit({len(bits)}) & {mask} = {mask}"


def events_with(block: Block, kind: Kind, key: str, *, with_legs: bool) -> NDArray[np.bool_]:
    """Tells exactly, for each event of the block, whether it has the key.

    If `with_legs` is true, an ISIN also matches the strategies that have it as a leg.
    """
    has_key = np.zeros(block.size, bool)
    for field in _FIELDS_OF_KIND[kind]:
        has_key |= block.equals(field.path, key)
    strategies = with_legs and kind is Kind.ISIN and block.coded(rts24.LEGS.path)
    if strategies and key.encode() in strategies[0]:
        has_key |= block.batch().where(rts24.LEGS, lambda legs: key in legs)
    return has_key
