"""What there is to find in the demo. The German authority's key sees all of it.

A day is an index into `Days.history`, and an instrument a number for `isin_of`.
"""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import count, islice

from app.activity.calendars import TradingCalendar

DAYS = 8

# This venue sends its trades to the tape that day, but neither its order book nor its totals.
ABSENT_VENUE, ABSENT_DAY = "XPAR", 4
# It has a key, and has never sent anything.
SILENT_VENUE = "XSTU"

# The rest is this venue's doing.
VENUE = "XETR"
# Its totals leave out one trade.
DIFFERENCE_DAY, DIFFERENCE_INSTRUMENT = 6, 2
# Its book lacks a run of events. It sends them late with a mistyped LEI, and is rejected.
GAP_DAY, GAP_INSTRUMENT, GAP_EVENTS = 5, 4, 4
REJECTED_FILE = "orders-late.xml"
# Its book of `Days.before_history` lacks a page, so the page set stays open.
PAGES, MISSING_PAGE = 3, 2

# DE asked the silent venue on this day for the days before it, which are overdue.
OVERDUE_ASKED_DAY, OVERDUE_INSTRUMENT = 2, 1
# DE has just asked VENUE for that day and the next. The first is owed, and not yet due.
OWED_INSTRUMENT = 5
# FR has just asked VENUE for the last two days, and waits for DE to pass the request on.
WAITING_INSTRUMENT = 3


class Days:
    def __init__(self, calendars: Mapping[str, TradingCalendar], today: date) -> None:
        self.calendars, self.yesterday = calendars, today - timedelta(1)
        earlier = (today - timedelta(back) for back in count(1))
        trading = islice(filter(calendars[VENUE].is_open, earlier), DAYS + 1)
        # Another venue also reports any day since the first on which only it was open.
        self.before_history, *self.history = sorted(trading)
