"""Today's engine repeats what the second release published, and goes on from its checkpoint."""

import json

import pytest

from app.iso20022.values import instant
from app.settings import Settings
from tests.support import messages as m
from tests.support import tape_engine
from tests.support.releases import SECOND_RELEASE, python

KINDS = [["XLON", "XETA"], [], ["XOFF"]]
OPERATORS = {"XETA": "XETR", "XETR": "XETR", "XPAR": "XPAR"}
EDITION_3 = [["Edition", 3], ["Venues", *KINDS, ["DE", "FR"], OPERATORS]]


def time_at(minute):
    text = f"{m.DAY}T09:{minute:02}:00Z"
    return instant(text), text


def quote(isin, venue, side, price, minute=0):
    at, text = time_at(minute)
    return ["Quote", isin, venue, "CLOB", "COTR", side, price, "1", "EUR", at, text, text, True]


def trade(price, minute):
    at, text = time_at(minute)
    absent = (
        "missing_price quantity_currency notional_amount notional_currency third_country_venue "
        "number_of_transactions"
    )
    flat = dict.fromkeys(absent.split()) | {
        "isin": "traded",
        "asset_class": "equity",
        "transaction_id": text,
        "flags": [],
        "price": price,
        "price_notation": "MONE",
        "currency": "EUR",
        "quantity": "1",
        "quantity_notation": "UNIT",
        "trading_system": "CLOB",
        "venue": "XETA",
        "publication_venue": "XETA",
        "trading_time": text,
        "publication_time": text,
    }
    return ["Trade", "traded", at, text, flat, {}]


OLD_STEPS = [
    [["Edition", 2], ["Venues", *KINDS], ["Profile", "bond", None, "BOND", None]],
    [quote("abroad", "XLON", "BUYI", "10.1"), quote("abroad", "XPAR", "BUYI", "10")],
    [quote("zero", "XPAR", "BUYI", "10"), quote("zero", "XETA", "SELL", "0")],
    [quote("bond", "XPAR", "BUYI", "10")],
    [quote("stopped", "XETA", "BUYI", "10.1"), quote("stopped", "XPAR", "BUYI", "10")],
    [["InstrumentStatus", "stopped", "XETR", None, None, None, "SUSP", *time_at(1)]],
    [trade("0", 0), trade("10", 1)],
]


@pytest.fixture(scope="module")
def released(code_of_release):
    """The second release's outputs and checkpoint."""
    code = code_of_release(SECOND_RELEASE)
    return json.loads(python(code, tape_engine.__file__, json.dumps(OLD_STEPS)))


def last_ebbos(outputs):
    names = ("bid", "offer", "most_relevant_market")
    return {o["isin"]: [o[name] for name in names] for o in outputs if o["feed"] == "ebbo"}


def test_steps_of_edition_2_give_what_the_release_published(released):
    outputs, _ = released
    assert last_ebbos(outputs) == {
        "abroad": ["10.1", None, "XLON"],
        "zero": ["10", "0", "XETA"],
        "bond": ["10", None, "XPAR"],
        "stopped": ["10.1", None, "XETA"],
    }
    assert [o["suspicious"] for o in outputs if o["feed"] == "trades"] == [False, True]
    assert tape_engine.run(OLD_STEPS)[0] == outputs


def test_the_releases_checkpoint_follows_edition_3_as_a_replay_does(released):
    old_outputs, checkpoint = released
    quotes = [quote(isin, "XPAR", "BUYI", "10.01", 2) for isin in last_ebbos(old_outputs)]
    steps = [EDITION_3, quotes, [trade("10", 2)]]
    outputs, _ = tape_engine.run(steps, checkpoint)
    assert last_ebbos(outputs) == {
        "abroad": ["10.01", None, "XPAR"],
        "zero": ["10.01", None, "XETA"],
        "bond": [None, None, None],
        "stopped": ["10.01", None, "XETA"],
    }
    assert not any(output["suspicious"] for output in outputs)
    assert tape_engine.run(OLD_STEPS + steps)[0] == old_outputs + outputs


def test_a_quote_that_was_replaced_while_its_country_was_left_out_does_not_return(released):
    with_london = [["Venues", *KINDS, ["DE", "FR", "GB"], OPERATORS | {"XLON": "XLON"}]]
    steps = [EDITION_3, [quote("abroad", "XLON", "BUYI", "9", 1)], with_london]
    steps += [[quote("abroad", "XLON", "SELL", "10.2", 2)]]
    outputs, _ = tape_engine.run(steps, released[1])
    assert [(o["bid"], o["offer"]) for o in outputs] == [("10", None), ("10", "10.2")]


def test_a_trade_at_0_that_an_earlier_release_staged_is_suspicious_and_no_benchmark():
    outputs, _ = tape_engine.run([EDITION_3, [trade("0", 0), trade("10", 1)]])
    assert [output["suspicious"] for output in outputs] == [True, False]


@pytest.mark.parametrize("countries", ['["UK"]', '["EU"]', '["de"]', "[]"])
def test_a_mistake_in_the_tapes_countries_is_refused(monkeypatch, countries):
    monkeypatch.setenv("MIFIR_TAPE_COUNTRIES", countries)
    with pytest.raises(ValueError, match="tape_countries"):
        Settings()
