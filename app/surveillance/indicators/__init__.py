"""Has one module for each practice that a scan looks for.

`declaration` says what an indicator is, and `catalogue` lists them all. An indicator sees only a
`MarketDay` and its thresholds, so the same data and thresholds always give the same result.

The other modules hold what indicators share:

- `dealings` lists each participant's purchases and sales, and tells which were aggressive.
- `withdrawals` finds when orders were displayed and then taken away.
- `prices` and `usual_size` say what is usual for the instrument's day.
- `closes` finds the close and the closing auctions.
- `manual_page` writes the manual's page of indicators.
"""
