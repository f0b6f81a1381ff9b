"""Defines `DAILY_TOTALS`, the layout of a table of daily trading totals (the message auth.040).

A row holds the totals of one instrument on one venue and day. Its main columns are the ten fields
in Annex IV of RTS 1, the regulation on equity transparency. The number of transactions and the
turnover are each given three times: in all, without the trades under waivers of pre-trade
transparency, and without the large-in-scale (LIS) trades whose publication was deferred.
"""

from app.iso20022.definitions import TRADING_ACTIVITY
from app.rules.checks.activity import TOTALS
from app.tabular.fields.layout import AS_SENT, ENTITY, VERBATIM, Heading, Layout, Part, Values

_WAIVERS = (
    "excluding all transactions executed under pre-trade waivers of Article 4(1), points (a), (b) "
    "and (c), of Regulation (EU) No 600/2014"
)
_TITLES = (
    "Total number of transactions",
    "Total turnover",
    f"Transactions executed, {_WAIVERS}",
    f"Total turnover executed, {_WAIVERS}",
    "Total number of transactions excluding those executed under the post-trade LIS deferral",
    "Total turnover executed, excluding transactions executed under the post-trade LIS deferral",
)
_ENDINGS = ("", "_excluding_waivers", "_excluding_large_in_scale")
# The path of each of the six figures, by the name of its column.
FIGURES = {
    f"{name}{ending}": f"{total.path}/{tag}"
    for ending, total in zip(_ENDINGS, TOTALS, strict=True)
    for name, tag in (("transactions", "Nb"), ("turnover", "Vol"))
}
TURNOVERS = [name for name in FIGURES if name.startswith("turnover")]
# `OWN_CURRENCY` is the suffix of a column that gives one turnover's currency, such as
# `turnover_currency`. It overrides the row's `currency`.
TECHNICAL_ID, OWN_CURRENCY = "technical_record_id", "_currency"


def _turnover(name: str) -> Part:
    """Returns the `Part` that builds a turnover, in its own currency, the row's, or else euros."""

    def build(amount: str, own_currency: str | None, currency: str | None) -> Values:
        # The law has turnover in euros, and no field for a currency.
        return {FIGURES[name]: amount, f"{FIGURES[name]}/@Ccy": own_currency or currency or "EUR"}

    return Part((name, name + OWN_CURRENCY, "currency"), build)


# The columns that we add to the law's so that an export loses nothing, in the export's order.
ADDED = (
    Heading(TECHNICAL_ID, "text", "/TechRcrdId"),
    *(Heading(name + OWN_CURRENCY, "code") for name in TURNOVERS),
    # A column with the suffix `AS_SENT` holds the exact spelling of another column's value.
    Heading(f"day{AS_SENT}", "date"),
    *(Heading(name + AS_SENT, "decimal") for name in FIGURES),
    # This column lists the row's columns that are meant as written, although they look as if a
    # spreadsheet had damaged them.
    Heading(VERBATIM, "code"),
)
# The arguments of a `Heading` are the column's name, the kind of its cells, the path of its element
# in the record, and the field's number and title in the law.
_ALL = (
    Heading(ENTITY, "text"),
    Heading("isin", "code", "/Id", 1, "Instrument identification code", is_required=True),
    Heading("day", "date", "/RptgDt", 2, "Execution date"),
    Heading("venue", "code", "/TradgVn", 3, "Execution venue"),
    Heading("suspended", "boolean", "/Sspnsn", 4, "Suspended instrument flag", is_required=True),
    *(
        # The six figures are the law's fields 5 to 10.
        Heading(name, "decimal", path, number, title, is_required=True)
        for number, ((name, path), title) in enumerate(
            zip(FIGURES.items(), _TITLES, strict=True), 5
        )
    ),
    Heading("currency", "code"),
    *ADDED,
)

DAILY_TOTALS = Layout(
    definition=TRADING_ACTIVITY,
    rows_are="daily totals",
    headings={heading.name: heading for heading in _ALL},
    direct=tuple(
        heading.name for heading in _ALL if heading.path and heading.name not in TURNOVERS
    ),
    parts=tuple(map(_turnover, TURNOVERS)),
    dated_by="day",
)
