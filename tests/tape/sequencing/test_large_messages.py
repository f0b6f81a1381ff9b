"""Many quotes are staged as columns, and many outputs are copied. Neither may change anything."""

import pytest

from app.tape import clocks
from app.tape.engine.inputs import Quote
from tests.support import messages as m
from tests.support.tape import Tape


def test_many_quotes_keep_their_reports_places_and_changes(hub):
    tape, count = Tape(hub), 2700

    def quote(number):
        # Three neighbours are one change, so a step or a batch would end in the middle of one.
        at = f"09:00:00.{number // 3:06}"
        price = "1000" if number == 2600 else "10.00"
        return m.quote("XETR", "BUYI", price, number + 1, at, isin=tape.isin)

    quotes = list(map(quote, range(count)))
    quotes[2550] = m.quote("XETR", None, at="09:00:00.000850", isin=tape.isin, phase=None)
    reports = [
        {"New": {"RptId": "A", "PreTradInpt": quotes[:300]}},
        {"New": {"RptId": "x" * 141, "PreTradInpt": quotes[:5]}},
        {"New": {"RptId": "B", "PreTradInpt": quotes[300:]}},
    ]
    message = {"Document": {"PreTradInptMktDataRpt": {"InptDataRpt": reports}}}
    result = tape.venues["XETR"].submit(m.xml(message))

    assert result["counts"] == {"records": count + 5, "accepted": count - 1, "rejected": 6}
    paths = {each["rule"]: each["path"].partition("/InptDataRpt")[2] for each in result["findings"]}
    assert paths["TAP-001"] == "[3]/New/PreTradInpt[2251]/BuySellInd"
    assert paths["TAP-016"] == "[3]/New/PreTradInpt[2301]/Pric"
    volumes = "SELECT flat::json->>'bid_volume' FROM tape_outputs WHERE isin = %s ORDER BY sequence"
    assert hub.sql(volumes, tape.isin) == [(str(size),) for size in range(3, count + 1, 3)]


def test_text_stays_text_among_many_outputs(hub):
    tape = Tape(hub)
    names = [f'{number}\\N\\.\t"é\n\\' for number in range(200)]
    tape.send("XETR", *(m.trade(name, isin=tape.isin) for name in names))
    assert tape.read("trades", "transaction_id") == [(name,) for name in names]


@pytest.mark.parametrize(
    ("updated", "published", "coarse"),
    [(".123Z", ".123456", 0), (".1", ".123Z", 1), (".123Z", "Z", 1), (".12+01:00", "", 1)],
)
def test_one_coarse_time_is_found_among_exact_ones(updated, published, coarse):
    def quote(*fractions):
        times = [f"{m.DAY}T09:00:00{fraction}" for fraction in fractions]
        return Quote(m.ISIN, "XETR", "CLOB", "COTR", "BUYI", "10", "1", "EUR", 0, *times, True)

    exact = quote(".123Z", ".123Z")
    assert clocks.count_coarse_quotes([exact, quote(updated, published), exact]) == coarse
