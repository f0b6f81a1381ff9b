"""Prices and quantities. Each takes the row's notation and currency, unless it has a unit."""

from app.iso20022.measures import currency_of, notation_of
from app.iso20022.model.structure import either
from app.rules.fields import rts24
from app.tabular.convert.spellings import agree, contradiction
from app.tabular.fields.layout import AS_SENT, CellFault, Heading, Part, Values

PRICES = {
    "limit_price": rts24.LIMIT,
    "additional_limit_price": rts24.ADDITIONAL_LIMIT,
    "stop_price": rts24.STOP,
    "pegged_limit_price": rts24.PEGGED_LIMIT,
    "transaction_price": rts24.TRADED_AT,
    "indicative_auction_price": rts24.INDICATED_AT,
}
QUANTITIES = {
    "initial_quantity": rts24.INITIAL,
    "remaining_quantity": rts24.REMAINING,
    "displayed_quantity": rts24.DISPLAYED,
    "traded_quantity": rts24.TRADED,
    "minimum_acceptable_quantity": rts24.MINIMUM_ACCEPTABLE,
    "minimum_executable_size": rts24.MINIMUM_EXECUTABLE,
    "indicative_auction_volume": rts24.INDICATED_VOLUME,
}
PRICE_TAGS = {"MONE": "MntryVal/Amt", "PERC": "Pctg", "YIEL": "Yld", "BAPO": "BsisPts"}
QUANTITY_TAGS = {"UNIT": "Unit", "NOML": "NmnlVal", "MONE": "MntryVal"}
UNIT, MISSING_PRICE = "_unit", "missing_transaction_price"
NO_PRICE_CODES = ("PNDG", "NOAP")
# The unit of a missing price that has no currency, in a row that has one.
NO_CURRENCY = "NONE"
_NO_PRICE = f"{rts24.TRADE}/TxPric/NoPric"
_SIGNS = {"+ ": True, "- ": False}


def amount_and_sign(price: str) -> tuple[str, bool | None]:
    return (price[1:], False) if price.startswith("-") else (price, None)


def with_sign(amount: str, sign: bool | None) -> str:
    """As sent: a sign that a space follows is the element `Sgn`."""
    return {True: "+ ", False: "- ", None: ""}[sign] + amount


def _measure(name: str, path: str, tags: dict[str, str], row_unit: str) -> Part:
    notation_column, currency_column = f"{row_unit}_notation", f"{row_unit}_currency"

    def branch(notation: str | None, currency: str | None, unit: str | None) -> tuple[str, str]:
        """The number's path, and its currency if it takes one."""
        columns = (name + UNIT,) * 2 if unit else (notation_column, currency_column)
        if unit:
            notation, currency = notation_of(unit), currency_of(unit) or ""
        elif not notation and (row_unit == "price") == bool(currency):
            # Only money has a price currency, and only units have no quantity currency.
            notation = "MONE" if currency else "UNIT"
        if not notation:
            raise CellFault(
                f"has no unit. Give {notation_column} and {currency_column}, as columns or under "
                "[constants] in the mapping"
            )
        if notation not in tags:
            raise CellFault(f"is not one of {either(tags)}", columns[0])
        takes_currency = notation in ("MONE", "NOML")
        if takes_currency and not currency:
            raise CellFault(f"is in {notation}, so it needs a currency in {columns[1]}")
        return f"{path}/{tags[notation]}", (currency or "") * takes_currency

    def build(
        number: str, as_sent: str | None, notation: str | None, code: str | None, unit: str | None
    ) -> Values:
        if name == "transaction_price" and number in NO_PRICE_CODES:
            return _no_price(number, None, code, unit)
        at, currency = branch(notation, code, unit)
        has_sign = at.endswith("/Amt")
        amount, sign = amount_and_sign(number) if has_sign else (number, None)
        if as_sent:
            sign = _SIGNS.get(as_sent[:2]) if has_sign else None
            amount = as_sent if sign is None else as_sent[2:]
            if not agree("decimal", number, "-" + amount.lstrip("+-") if sign is False else amount):
                raise contradiction(name, number)
        values: Values = {at: amount}
        if currency:
            values[f"{at}/@Ccy"] = currency
        if sign is not None:
            values[f"{path}/MntryVal/Sgn"] = sign
        return values

    return Part((name, name + AS_SENT, notation_column, currency_column, name + UNIT), build)


def _no_price(code: str, price: str | None, currency: str | None, unit: str | None) -> Values:
    if price not in (None, code):
        raise CellFault(f"contradicts transaction_price, which is {price}. Clear one of the two")
    currency = None if unit == NO_CURRENCY else unit or currency
    return {f"{_NO_PRICE}/Pdg": code} | ({f"{_NO_PRICE}/Ccy": currency} if currency else {})


_AUCTION_TAGS = PRICE_TAGS | {"NOML": "NmnlVal"}
PARTS = [
    *(
        _measure(name, at.path, _AUCTION_TAGS if at is rts24.INDICATED_AT else PRICE_TAGS, "price")
        for name, at in PRICES.items()
    ),
    *(_measure(name, at.number.path, QUANTITY_TAGS, "quantity") for name, at in QUANTITIES.items()),
    Part(
        (MISSING_PRICE, "transaction_price", "price_currency", f"transaction_price{UNIT}"),
        _no_price,
    ),
]
HEADINGS = [Heading(name + UNIT, "code") for name in (*PRICES, *QUANTITIES)]
