"""Lets a query skip the blocks that lack an order, a member, a client, an instrument or a venue.

Each block has a Bloom filter. All of a key's bits lie in one line of 64 bytes, so Postgres reads
only that line. This is part of stored format 2.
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

ENDS_WITH_ITS_DAY = frozenset({"DAVY", "GTTV", "GATV", "IOCV", "FOKV"})
_LINE_BYTES, _KEYS_A_LINE = 64, 32
_SHIFTS = np.arange(7, dtype=np.uint64) * np.uint64(9)


class Kind(enum.IntEnum):
    ORDER_ID = 1
    MEMBER = 2
    CLIENT = 3
    ISIN = 4
    VENUE = 5
    # An instrument with an order that may outlast its day.
    LASTING_ISIN = 6


_SENT_AS = {
    Kind.ORDER_ID: [rts24.ORDER_ID],
    Kind.MEMBER: [rts24.MEMBER],
    Kind.CLIENT: rts24.CLIENT.sources,
    Kind.ISIN: [rts24.SINGLE_ISIN],
    Kind.VENUE: [rts24.VENUE],
}
IS_LASTING = rts24.VENUE.map(
    lambda _, validity: validity not in ENDS_WITH_ITS_DAY, rts24.STANDARD_VALIDITY
)


def _distinct(batch: Batch, field: Field) -> list[Any]:
    column = batch.column(field)
    return list(filter(None, column.values)) if column else []


def _hashes(kind: Kind, keys: Iterable[str]) -> NDArray[np.uint64]:
    return np.fromiter(map(crc32, map(str.encode, keys), repeat(int(kind))), np.uint64)


def _bits(hashes: NDArray[np.uint64]) -> Indices:
    """Seven places in a line for each key, by SplitMix64's mixing."""
    mixed = hashes + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return (mixed[:, None] >> _SHIFTS & np.uint64(511)).astype(np.intp)


def filter_of(batch: Batch) -> bytes:
    keys = {
        kind: [key for field in fields for key in _distinct(batch, field)]
        for kind, fields in _SENT_AS.items()
    }
    keys[Kind.ISIN] += {isin for legs in _distinct(batch, rts24.LEGS) for isin in legs} - {
        *keys[Kind.ISIN]
    }
    if isins := batch.column(rts24.SINGLE_ISIN):
        lasting = isins.filter(batch.where(IS_LASTING, bool))
        keys[Kind.LASTING_ISIN] = list(filter(None, lasting.values))
    hashes = np.concatenate([_hashes(kind, own) for kind, own in keys.items()])
    bits = np.zeros((len(hashes) // _KEYS_A_LINE + 1, 8 * _LINE_BYTES), bool)
    bits[hashes.astype(np.intp)[:, None] % len(bits), _bits(hashes)] = True
    return np.packbits(bits).tobytes()


def may_hold(kind: Kind, key: str) -> str:
    """SQL that is false only for a block that surely lacks the key. It holds none of its text."""
    hashes, bits = _hashes(kind, [key]), np.zeros(8 * _LINE_BYTES, bool)
    bits[_bits(hashes)] = True
    number = f"mod({hashes[0]}, octet_length(keys) / {_LINE_BYTES})::int"
    line = f"substring(keys, {number} * {_LINE_BYTES} + 1, {_LINE_BYTES})"
    mask = f"x'{np.packbits(bits).tobytes().hex()}'"
    return f"('x' || encode({line}, 'hex'))::bit({len(bits)}) & {mask} = {mask}"


def events_with(block: Block, kind: Kind, key: str, *, with_legs: bool) -> NDArray[np.bool_]:
    has_key = np.zeros(block.size, bool)
    for field in _SENT_AS[kind]:
        has_key |= block.equals(field.path, key)
    strategies = with_legs and kind is Kind.ISIN and block.coded(rts24.LEGS.path)
    if strategies and key.encode() in strategies[0]:
        has_key |= block.batch().where(rts24.LEGS, lambda legs: key in legs)
    return has_key
