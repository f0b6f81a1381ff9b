"""The HTTP routes about order books.

- `reports` lists, cancels and exports reports and their events, and manages page sets.
- `book` shows the book at an instant or over a period, and the life of one order.
- `analytics` gives figures that are added up from events.
- `pseudonyms` finds the person behind a pseudonym.
"""

from app.orderbook.api import analytics, book, pseudonyms, reports

ROUTERS = [
    reports.page_set_router,
    reports.router,
    book.router,
    analytics.router,
    pseudonyms.router,
]
