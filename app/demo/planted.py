"""Lists the faults and requests that are planted in the demo for a user to find.

The German authority's key sees all of them. A constant that ends in `_DAY` is an index into
`Days.history`, and one that ends in `_INSTRUMENT` is a number for `isin_of`.
"""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import count, islice

from app.activity.calendars import TradingCalendar

# The history has this many trading days.
DAYS = 8

# This venue sends its trades to the tape that day, but neither its order book nor its totals.
ABSENT_VENUE, ABSENT_DAY = "XPAR", 4
# This venue has a key, but has never sent anything.
SILENT_VENUE = "XSTU"

# This venue makes the faults below.
VENUE = "XETR"
# Its daily totals leave out one trade.
DIFFERENCE_DAY, DIFFERENCE_INSTRUMENT = 6, 2
# Its order book lacks a run of events. It sends them later with a mistyped LEI, so that file is
# rejected.
GAP_DAY, GAP_INSTRUMENT, GAP_EVENTS = 5, 4, 4
REJECTED_FILE = "orders-late.xml"
# Its book of `Days.before_history` lacks a page, so the page set stays open.
PAGES, MISSING_PAGE = 3, 2

# On this day, the German authority asked the silent venue for the earlier days. They are overdue.
OVERDUE_ASKED_DAY, OVERDUE_INSTRUMENT = 2, 1
# The German authority has just asked VENUE for `Days.before_history` and the next trading day. The
# first is still owed, because of its missing page, but is not yet due.
OWED_INSTRUMENT = 5
# The French authority has just asked VENUE for the last two days. It waits for the German authority
# to pass the request on.
WAITING_INSTRUMENT = 3


class Days:
    """The dates of the demo, counted back from today.

    `history` holds the last `DAYS` trading days of `VENUE` before today, oldest first.
    `before_history` is the trading day before those.
    """

    def __init__(self, calendars: Mapping[str, TradingCalendar], today: date) -> None:
        self.calendars, self.yesterday = calendars, today - timedelta(1)
        earlier = (today - timedelta(back) for back in count(1))
        trading = islice(filter(calendars[VENUE].is_open, earlier), DAYS + 1)
        # Other venues may have more days: each reports whenever it was open since `history[0]`.
        self.before_history, *self.history = sorted(trading)
