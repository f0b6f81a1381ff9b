"""An order event as a row of `order_events`, in COPY's text format."""

from datetime import date

from app.database.bodies import pack
from app.iso20022.measures import price_text, price_unit, quantity_text
from app.iso20022.messages import auth_113 as iso
from app.iso20022.values import SECOND
from app.rules.judging import Place
from app.rules.order_book import NO_INSTRUCTION, NO_ORDER, EventFacts

ENDS_WITH_ITS_DAY = frozenset({"DAVY", "GTTV", "GATV", "IOCV", "FOKV"})
CLOSING_EVENTS = ("CAME", "CAMO", "EXPI", "FILL", "REMO")
BRIEF_NANOSECONDS = 60 * SECOND
NULL = r"\N"
_ESCAPES = str.maketrans({"\\": r"\\", "\t": r"\t", "\n": r"\n", "\r": r"\r"})
_NO_TRADE = f"{NULL}\t{NULL}\t{NULL}\t{NULL}"

# The line so far, the order within its report and book, the event type, the time and the number.
Row = tuple[str, str, str, int, int]


def escaped(text: str) -> str:
    return text.translate(_ESCAPES)


def client_code(client: iso.PersonOrOrganisation4Choice | None) -> str | None:
    if client is None:
        return None
    return client.person.id if client.person else client.lei or client.exception


def _price(price: iso.SecuritiesTransactionPrice2Choice | None) -> str:
    return f"{price_text(price)}\t{price_unit(price)}" if price else f"{NULL}\t{NULL}"


def _trade(trade: iso.TransactionData3) -> str:
    size = quantity_text(trade.traded_quantity) if trade.traded_quantity else NULL
    trade_id = escaped(trade.transaction_id) if trade.transaction_id else NULL
    return f"{size}\t{_price(trade.price.price if trade.price else None)}\t{trade_id}"


class EventEncoder:
    def __init__(self, entity: str, submission: int, month: date) -> None:
        self._entity, self._submission, self._month = escaped(entity), submission, str(month)

    def __call__(self, record: iso.OrderData3, json: str, facts: EventFacts, place: Place) -> Row:
        event, order = record.identification, record.order or NO_ORDER
        given = order.instruction or NO_INSTRUCTION
        book, order_id, client = event.order_book_id, event.order_id, client_code(order.client)
        # Each character that COPY needs escaped is escaped in JSON too.
        if "\\" in json:
            book, order_id = escaped(book), order_id and escaped(order_id)
            client = client and escaped(client)
        legs, kind, validity = (
            event.instrument.strategy_instruments,
            event.event_type,
            event.validity_period,
        )
        initial, remaining, displayed = (
            given.initial_quantity,
            given.remaining_quantity,
            given.displayed_quantity,
        )
        lasting = "f" if validity and validity.code in ENDS_WITH_ITS_DAY else "t"
        # The venue's own codes are marked, so that one can never pass for a standard code.
        code = (
            NULL if kind is None else f"X:{kind.proprietary.id}" if kind.proprietary else kind.code
        )
        line = (
            f"{self._submission}\t{place[0]}\t{facts[2]}\t{facts[1]}\t{self._month}\t{place[1]}\t"
            f"{lasting}\t{self._entity}\t{event.venue}\t{event.instrument.isin or NULL}\t"
            f"{'{' + ','.join(legs) + '}' if legs else NULL}\t{book}\t{order_id or NULL}\t"
            f"{order.submitting_entity or NULL}\t{client or NULL}\t{code}\t{given.side or NULL}\t"
            f"{_price(order.prices.limit_price if order.prices else None)}\t"
            f"{quantity_text(initial) if initial else NULL}\t"
            f"{quantity_text(remaining) if remaining else NULL}\t"
            f"{quantity_text(displayed) if displayed else NULL}\t"
            f"{_trade(order.transaction) if order.transaction else _NO_TRADE}\t"
            f"\\\\x{pack(json.encode()).hex()}"
        )
        return line, f"{place[1]} {facts[0]}\0{order_id or ''}", f"{code}", facts[2], facts[1]


def finished_lines(rows: list[Row]) -> list[str]:
    """Adds `brief`: true for each event of an order that is entered and closed within a minute.

    Only a life that lies whole in this batch and in one report is marked, since a report is active
    or cancelled as a whole. Leaving one unmarked costs replay only time.
    """
    marks = ["\tf\n"] * len(rows)
    lives: dict[str, list[int]] = {}
    for index, (_, order, kind, time, sequence) in enumerate(rows):
        if kind == "NEWO":
            lives[order] = [index]
        elif life := lives.pop(order, None):
            if (time, sequence) <= rows[life[-1]][3:]:
                continue
            life.append(index)
            if kind not in CLOSING_EVENTS:
                lives[order] = life
            elif time - rows[life[0]][3] <= BRIEF_NANOSECONDS and order[-1] != "\0":
                for event in life:
                    marks[event] = "\tt\n"
    return [row[0] + mark for row, mark in zip(rows, marks, strict=True)]
