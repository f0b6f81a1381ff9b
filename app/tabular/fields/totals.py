"""A table of daily totals: the fields of RTS 1, Annex IV."""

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
FIGURES = {
    f"{name}{ending}": f"{total.path}/{tag}"
    for ending, total in zip(_ENDINGS, TOTALS, strict=True)
    for name, tag in (("transactions", "Nb"), ("turnover", "Vol"))
}
TURNOVERS = [name for name in FIGURES if name.startswith("turnover")]
TECHNICAL_ID, OWN_CURRENCY = "technical_record_id", "_currency"


def _turnover(name: str) -> Part:
    def build(amount: str, own: str | None, currency: str | None) -> Values:
        # The law has turnover in euros, and no field for a currency.
        return {FIGURES[name]: amount, f"{FIGURES[name]}/@Ccy": own or currency or "EUR"}

    return Part((name, name + OWN_CURRENCY, "currency"), build)


# In the order of an export.
ADDED = (
    Heading(TECHNICAL_ID, "text", "/TechRcrdId"),
    *(Heading(name + OWN_CURRENCY, "code") for name in TURNOVERS),
    Heading(f"day{AS_SENT}", "date"),
    *(Heading(name + AS_SENT, "decimal") for name in FIGURES),
    Heading(VERBATIM, "code"),
)
_ALL = (
    Heading(ENTITY, "text"),
    Heading("isin", "code", "/Id", 1, "Instrument identification code", is_required=True),
    Heading("day", "date", "/RptgDt", 2, "Execution date"),
    Heading("venue", "code", "/TradgVn", 3, "Execution venue"),
    Heading("suspended", "boolean", "/Sspnsn", 4, "Suspended instrument flag", is_required=True),
    *(
        Heading(name, "decimal", path, number, title, is_required=True)
        for number, ((name, path), title) in enumerate(
            zip(FIGURES.items(), _TITLES, strict=True), 5
        )
    ),
    Heading("currency", "code"),
    *ADDED,
)

DAILY_TOTALS = Layout(
    TRADING_ACTIVITY,
    "daily totals",
    {heading.name: heading for heading in _ALL},
    tuple(each.name for each in _ALL if each.path and each.name not in TURNOVERS),
    tuple(map(_turnover, TURNOVERS)),
    "day",
)
