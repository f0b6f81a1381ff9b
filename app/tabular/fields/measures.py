"""Builds the prices and quantities of an order event from the columns of a table.

A number's notation says what it measures, and so which element of the message holds it. A price is
money (MONE), a percentage (PERC), a yield (YIEL) or basis points (BAPO). A quantity is units
(UNIT), a nominal value (NOML) or money (MONE).

A row has one notation and currency for all its prices, and one for all its quantities. A single
price or quantity can override them in its `_unit` column, with a value such as `MONE USD`.
"""

from functools import lru_cache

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
# These codes replace a transaction price that is pending or not applicable.
NO_PRICE_CODES = ("PNDG", "NOAP")
# The unit of a missing price that has no currency, in a row that has one.
NO_CURRENCY = "NONE"
_NO_PRICE = f"{rts24.TRADE}/TxPric/NoPric"
_SIGNS = {"+ ": True, "- ": False}


def amount_and_sign(price: str) -> tuple[str, bool | None]:
    """Splits a price into the message's amount and `Sgn`: False if negative, and otherwise None."""
    return (price[1:], False) if price.startswith("-") else (price, None)


def with_sign(amount: str, sign: bool | None) -> str:
    """Writes an amount for an `_as_sent` column.

    A sign followed by a space stands for the element `Sgn`. A sign without a space is part of the
    amount's own text.
    """
    return {True: "+ ", False: "- ", None: ""}[sign] + amount


def _measure(name: str, path: str, tags: dict[str, str], measure: str) -> Part:
    """Returns the `Part` that builds the price or quantity in the column `name`.

    `tags` gives the element below `path` for each notation. `measure` is "price" or "quantity".
    """
    notation_column, currency_column = f"{measure}_notation", f"{measure}_currency"

    # This is asked for each distinct number, and a table has only a few notations and currencies.
    @lru_cache(maxsize=16)
    def path_and_currency(
        notation: str | None, currency: str | None, unit: str | None
    ) -> tuple[str, str]:
        """Returns the number's path, and its currency, which is empty if the notation has none."""
        notation_source, currency_source = notation_column, currency_column
        if unit:
            notation_source = currency_source = name + UNIT
            notation, currency = notation_of(unit), currency_of(unit) or ""
        elif not notation and measure == "price" and currency:
            # Money is the only kind of price that has a currency.
            notation = "MONE"
        elif not notation and measure == "quantity" and not currency:
            # Units are the only kind of quantity that has no currency.
            notation = "UNIT"
        if not notation:
            raise CellFault(
                f"has no unit. Give {notation_column} and {currency_column}, as columns or under "
                "[constants] in the mapping"
            )
        if notation not in tags:
            raise CellFault(f"is not one of {either(tags)}", notation_source)
        if notation not in ("MONE", "NOML"):
            return f"{path}/{tags[notation]}", ""
        if not currency:
            raise CellFault(f"is in {notation}, so it needs a currency in {currency_source}")
        return f"{path}/{tags[notation]}", currency

    def build(
        number: str,
        as_sent: str | None,
        notation: str | None,
        row_currency: str | None,
        unit: str | None,
    ) -> Values:
        if name == "transaction_price" and number in NO_PRICE_CODES:
            return _no_price(number, None, row_currency, unit)
        number_path, currency = path_and_currency(notation, row_currency, unit)
        has_sign = number_path.endswith("/Amt")
        amount, sign = amount_and_sign(number) if has_sign else (number, None)
        if as_sent:
            sign = _SIGNS.get(as_sent[:2]) if has_sign else None
            amount = as_sent if sign is None else as_sent[2:]
            if not agree("decimal", number, "-" + amount.lstrip("+-") if sign is False else amount):
                raise contradiction(name, number)
        values: Values = {number_path: amount}
        if currency:
            values[f"{number_path}/@Ccy"] = currency
        if sign is not None:
            values[f"{path}/MntryVal/Sgn"] = sign
        return values

    return Part((name, name + AS_SENT, notation_column, currency_column, name + UNIT), build)


def _no_price(code: str, price: str | None, currency: str | None, unit: str | None) -> Values:
    """Builds the element that gives `code` as the reason why a transaction has no price."""
    if price not in (None, code):
        raise CellFault(f"contradicts transaction_price, which is {price}. Clear one of the two")
    currency = None if unit == NO_CURRENCY else unit or currency
    return {f"{_NO_PRICE}/Pdg": code} | ({f"{_NO_PRICE}/Ccy": currency} if currency else {})


_AUCTION_TAGS = PRICE_TAGS | {"NOML": "NmnlVal"}
PARTS = [
    *(
        _measure(
            name, field.path, _AUCTION_TAGS if field is rts24.INDICATED_AT else PRICE_TAGS, "price"
        )
        for name, field in PRICES.items()
    ),
    *(
        _measure(name, field.number.path, QUANTITY_TAGS, "quantity")
        for name, field in QUANTITIES.items()
    ),
    Part(
        (MISSING_PRICE, "transaction_price", "price_currency", f"transaction_price{UNIT}"),
        _no_price,
    ),
]
HEADINGS = [Heading(name + UNIT, "code") for name in (*PRICES, *QUANTITIES)]
