"""Has one module for each practice that a scan looks for.

`declaration` says what an indicator is, and `catalogue` lists them all. An indicator sees only a
`MarketDay` and its thresholds, so the same data and thresholds always give the same result.
"""
