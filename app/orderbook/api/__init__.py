"""The HTTP routes about order books."""

from app.orderbook.api import analytics, book, pseudonyms, reports

ROUTERS = [
    reports.page_set_router,
    reports.router,
    book.router,
    analytics.router,
    pseudonyms.router,
]
