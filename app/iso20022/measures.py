"""Gives a price or a quantity as a number and a unit.

In a message, a price is a choice between an amount of money, a percentage, a yield and basis
points, and a quantity is a similar choice. These functions hide which branch the sender chose.

A unit is the law's notation code, followed by the currency if there is one. Examples are `MONE EUR`
(money), `NOML EUR` (a nominal amount), `PERC` (per cent) and `UNIT` (a count).
"""

from app.iso20022.messages.auth_113 import SecuritiesTransactionPrice2Choice
from app.iso20022.model.components import (
    FinancialInstrumentQuantity25Choice,
    SecuritiesTransactionPrice26Choice,
)
from app.iso20022.values import compact

Price = SecuritiesTransactionPrice2Choice | SecuritiesTransactionPrice26Choice


def notation_of(unit: str) -> str:
    """Gives `MONE` for the unit `MONE EUR`, and `PERC` for `PERC`."""
    return unit.partition(" ")[0]


def currency_of(unit: str | None) -> str | None:
    """Gives `EUR` for the unit `MONE EUR`, and None for `PERC` or for no unit."""
    return (unit or "").partition(" ")[2] or None


def is_money(unit: str | None) -> bool:
    """Tells whether the unit is an amount of money. A nominal amount (`NOML`) is not."""
    return unit is not None and notation_of(unit) == "MONE"


def price_unit(price: Price) -> str:
    """Returns `MONE` with the currency, `PERC`, `YIEL` (a yield) or `BAPO` (basis points)."""
    if price.monetary_value:
        return f"MONE {price.monetary_value.amount.currency}"
    return "PERC" if price.percentage else "YIEL" if price.yield_rate else "BAPO"


def price_text(price: Price) -> str | None:
    """Returns the price with its sign, or None if the price is pending or not applicable."""
    if money := price.monetary_value:
        text = compact(money.amount.value)
        return text if money.sign is not False else "-" + text.lstrip("+-")
    number = price.percentage or price.yield_rate or price.basis_points
    return number and compact(number)


def quantity_unit(quantity: FinancialInstrumentQuantity25Choice) -> str:
    """Returns `UNIT`, or else `NOML` or `MONE` with the currency."""
    if quantity.nominal_value:
        return f"NOML {quantity.nominal_value.currency}"
    return f"MONE {quantity.monetary_value.currency}" if quantity.monetary_value else "UNIT"


def quantity_text(quantity: FinancialInstrumentQuantity25Choice) -> str:
    """Returns the quantity's number, from whichever branch holds it."""
    if quantity.units is not None:
        return compact(quantity.units)
    amount = quantity.nominal_value or quantity.monetary_value
    assert amount
    return compact(amount.value)
