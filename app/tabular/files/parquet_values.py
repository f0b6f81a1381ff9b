"""Writes the typed values of a Parquet column as text, with the marks that `grid` describes.

A value that cannot be used is only marked, because the sender's mapping may ignore its column.
"""

from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.iso20022.values import plain
from app.tabular.files.grid import MOMENT, NUMBER, UNUSABLE

# For floats of 16 and 32 bits: how many decimal digits they are sure to keep, and the size from
# which they can no longer hold every whole number.
_NARROW_FLOATS = {16: (3, 2**11), 32: (6, 2**24)}
_SURE_DIGITS_OF_A_DOUBLE = 15
# DuckDB stores the time `infinity` as this count. In nanoseconds it would pass for a day in 2262.
_INFINITE_TIME = 2**63 - 1
LENGTH_OF_TIME = "is stored as a length of time. Write it as text"
# A column's distinct values as text, and for each row the index of its value.
Encoded = tuple[pa.Array, np.ndarray]


class Reading(NamedTuple):
    """Says how one column is read, where its type leaves that open."""

    # Its times are in UTC, although they carry no zone.
    is_utc: bool = False
    # It stands for days, so midnight in its own time zone means that day.
    holds_days: bool = False
    is_released: bool = False
    # The reason why none of its values can be used, if there is one.
    fault: str = ""


def dictionary_encoded(column: pa.Array, reading: Reading) -> Encoded:
    """Returns a column's distinct values as text, and for each row the index of its value.

    A null becomes the empty text.

    >>> texts, codes = dictionary_encoded(pa.array([7, None, 7]), Reading())
    >>> texts.to_pylist(), codes.tolist()
    (['7', ''], [0, 1, 0])
    """
    if column.null_count == len(column):
        return pa.array([""]), np.zeros(len(column), np.intp)
    if isinstance(column.type, pa.UuidType):
        ids = column.storage.to_pylist()
        column = pa.array([raw_id and str(UUID(bytes=raw_id)) for raw_id in ids], pa.string())
    elif isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if pa.types.is_nested(column.type):
        unusable = f"{UNUSABLE}holds a list or a structure. Write it as text, with commas"
        return pa.array(["", unusable]), column.is_valid().cast(pa.int8()).to_numpy()
    if pa.types.is_decimal(column.type) and column.type.bit_width < 128:
        # Arrow cannot find the distinct values of the narrower decimal types.
        column = column.cast(pa.decimal128(column.type.precision, column.type.scale))
    encoded = column.dictionary_encode()
    texts = _texts(encoded.dictionary, reading)
    codes = encoded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()
    return pa.concat_arrays([texts, pa.array([""])]), codes


def _texts(values: pa.Array, reading: Reading) -> pa.Array:
    """Writes typed values as marked text."""
    kind = values.type
    if reading.fault:
        return pa.repeat(UNUSABLE + reading.fault, len(values))
    if pa.types.is_timestamp(kind):
        return _moment_texts(values, reading)
    if pa.types.is_duration(kind) and not reading.is_released:
        return pa.repeat(UNUSABLE + LENGTH_OF_TIME, len(values))
    try:
        texts = values.cast(pa.string())
    except pa.ArrowInvalid:
        # The mapping may ignore this column, so it must not stop the file.
        texts = pa.array(map(_decoded, values.to_pylist()), pa.string())
    if pa.types.is_floating(kind) and kind.bit_width in _NARROW_FLOATS:
        return pa.array(
            (_narrow_float_text(text, kind.bit_width) for text in texts.to_pylist()), pa.string()
        )
    if pa.types.is_floating(kind) and not reading.is_released:
        return pa.array(map(_double_text, texts.to_pylist()), pa.string())
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        # All values of a column have the same decimal places, so trailing zeros mean nothing.
        numbers = (plain(Decimal(text)) for text in texts.to_pylist())
        # A whole number of the decimal type needs no mark. It is exact at any length, and it has no
        # decimal point that could be taken for a thousands separator.
        is_exact = pa.types.is_decimal(kind)
        marked = (
            number if is_exact and "." not in number else NUMBER + number for number in numbers
        )
        return pa.array(marked, pa.string())
    if pa.types.is_date(kind):
        return pc.binary_join_element_wise(MOMENT, texts, "")
    unusable = f"{UNUSABLE}holds a character that XML cannot hold"
    # Text that itself starts with one of our marks must not be taken for a typed value.
    is_marked = pc.and_(pc.greater_equal(texts, NUMBER), pc.less(texts, "\x04"))
    return pc.if_else(is_marked, unusable, texts)


def _decoded(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return UNUSABLE


def _narrow_float_text(text: str, bits: int) -> str:
    """Marks a float of 16 or 32 bits as a number, or as unusable if it may have lost digits."""
    number, (digits, first_gap) = Decimal(text).normalize(), _NARROW_FLOATS[bits]
    if number.is_finite():
        is_short = len(number.as_tuple().digits) <= digits
        if abs(number) >= first_gap or not (is_short or number == int(number)):
            return (
                f"{UNUSABLE}is stored as a {bits}-bit floating-point number, of which only "
                f"{digits} digits are reliable. Write the column as a decimal, or as text"
            )
    return NUMBER + plain(number)


def _double_text(text: str) -> str:
    """Marks a float of 64 bits as a number, or as unusable if its last decimals are not sure."""
    number = plain(Decimal(text))
    if "." in number and len(number.replace(".", "").lstrip("-0")) > _SURE_DIGITS_OF_A_DOUBLE:
        return (
            f"{UNUSABLE}is stored as the floating-point number {number}, of which only "
            f"{_SURE_DIGITS_OF_A_DOUBLE} digits are reliable. Adding such numbers leaves "
            "stray digits. Round the column before you write it, or calculate and write it "
            "as a decimal"
        )
    return NUMBER + number


def _moment_texts(values: pa.Array, reading: Reading) -> pa.Array:
    """Writes timestamps as marked text. One with a time zone is written in UTC."""
    zone = "Z" if values.type.tz or reading.is_utc else ""
    texts = pc.binary_join_element_wise(MOMENT, _clock_texts(values), zone, "")
    if not reading.is_released:
        is_infinite = pc.equal(pc.abs(values.cast(pa.int64())), _INFINITE_TIME)
        if is_infinite.true_count:
            unusable = f"{UNUSABLE}is infinite. Give a real time, or leave the cell empty"
            texts = pc.if_else(is_infinite, unusable, texts)
    if reading.holds_days and values.type.tz:
        # If the zone is unknown, the times stay as they are, and are refused as days.
        with suppress(pa.ArrowInvalid):
            local = pc.local_timestamp(values)
            days = local.cast(pa.date32())
            is_midnight = pc.equal(days.cast(local.type), local)
            day_texts = pc.binary_join_element_wise(MOMENT, days.cast(pa.string()), "")
            return pc.if_else(is_midnight, day_texts, texts)
    return texts


def _clock_texts(values: pa.Array) -> pa.Array:
    """Writes timestamps in the form of ISO 8601, without their zone."""
    return pc.replace_substring(
        values.cast(pa.timestamp(values.type.unit)).cast("string"), " ", "T"
    )


def int96_encoded(nanoseconds: pa.Array, seconds: pa.Array, reading: Reading) -> Encoded:
    """Encodes a column of INT96 timestamps, which was read once in each of the two units.

    A count of nanoseconds in 64 bits wraps round after the year 2262, and a count of seconds lacks
    the fraction. The seconds wrap in the same way when they are multiplied, so the difference of
    the two counts is the exact fraction.
    """
    whole = pc.multiply(seconds.cast(pa.int64()), 10**9)
    fractions = pc.subtract(nanoseconds.cast(pa.int64()), whole).cast(pa.string())
    zone = "Z" if reading.is_utc else ""
    parts = MOMENT, _clock_texts(seconds), ".", pc.utf8_lpad(fractions, 9, "0"), zone
    return pc.binary_join_element_wise(*parts, "").fill_null(""), np.arange(len(seconds))
