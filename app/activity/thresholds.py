"""Looks up thresholds in the tables of RTS 1, Annex II and of RTS 11.

Amounts are in EUR, and each band includes its lower edge. `kind` is the instrument's type: a share
(SHRS), a depositary receipt (DPRS), an exchange-traded fund (ETFS), a certificate (CRFT), another
equity-like instrument (OTHR) or a bond (BOND). A function returns None if no threshold applies, or
if a figure that it needs is unknown.
"""

from bisect import bisect_right
from fractions import Fraction

_SHARES, _OTHER_EQUITY_LIKE = ("SHRS", "DPRS"), ("CRFT", "OTHR")
_TURNOVER_EDGES = (
    50_000,
    100_000,
    500_000,
    1_000_000,
    5_000_000,
    25_000_000,
    50_000_000,
    100_000_000,
)
_LARGE_SHARE_ORDERS = (15_000, 30_000, 60_000, 100_000, 200_000, 300_000, 400_000, 500_000, 650_000)
_LARGE_ETF_ORDER = 3_000_000
_TRANSACTION_EDGES = (10, 80, 600, 2000, 9000)


def large_in_scale(kind: str | None, daily_turnover: Fraction | None) -> int | None:
    """Returns the size from which an order is large in scale, and so need not be displayed.

    It depends on the average daily turnover. See RTS 1, Article 7, with Tables 1 and 2.
    """
    if kind == "ETFS":
        return _LARGE_ETF_ORDER
    if daily_turnover is None or kind not in (*_SHARES, *_OTHER_EQUITY_LIKE):
        return None
    band = bisect_right(_TURNOVER_EDGES, daily_turnover)
    return _LARGE_SHARE_ORDERS[band if kind in _SHARES else min(band, 1)]


def standard_market_size(
    kind: str | None, liquid: bool | None, value: Fraction | None
) -> int | None:
    """Returns the standard market size, which only an instrument with a liquid market has.

    It is the middle of the band that `value`, the average value of transactions, falls in. See RTS
    1, Article 11, with Tables 3 and 3a.

    >>> standard_market_size("SHRS", liquid=True, value=Fraction(12_500))
    13000
    """
    if not liquid or value is None or kind in (None, "BOND"):
        return None
    narrow_width, narrow_until = (2000, 20_000) if kind in _SHARES else (5000, 40_000)
    if value < 10_000:
        width = 10_000
    elif value < narrow_until:
        width = narrow_width
    else:
        width = 20_000
    return value // width * width + width // 2


def liquidity_band(kind: str | None, daily_transactions: Fraction | None) -> int | None:
    """Returns the liquidity band of RTS 11, from 1 to 6, which decides a share's tick sizes.

    An ETF gets None, because its band depends on what it holds, which the hub does not know.
    """
    if kind not in _SHARES or daily_transactions is None:
        return None
    return bisect_right(_TRANSACTION_EDGES, daily_transactions) + 1
