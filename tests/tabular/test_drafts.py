"""A draft guesses what headings and values make clear, and nothing else."""

import pytest

from app.iso20022.items import Limits
from app.tabular.mapping_draft import draft_mapping
from app.tabular.options import Mapping, TableOptions
from tests.support import messages as m
from tests.tabular import support as t

TIME = f"{m.DAY}T09:00:00Z"


def draft_text(*lines, mapping=None):
    table = "\n".join(lines).encode()
    return draft_mapping("csv", iter([table]), TableOptions.of({"mapping": mapping}), Limits())


def draft(*lines):
    return Mapping.parse(draft_text(*lines))


@pytest.mark.parametrize(
    "headings",
    [
        "TransactTime;MsgSeqNum;SecurityID;ORD_NO;Event;BuySell;price;quantity;LeavesQty;Currency",
        "Zeitstempel;Lfd. Nr.;Papier;Auftragsnummer;Aktion;K/V;Kurs;Stück;Restmenge;Währung",
        "Horodatage;Séquence;Titre;Numéro d'ordre;Événement;Sens;Prix;Quantité;Reste;Devise",
    ],
)
def test_the_usual_trading_words_are_known(headings):
    columns = draft(headings, f"{TIME};1;{m.ISIN};7;x;y;10,5;3;3;EUR").columns
    assert " ".join(columns.values()) == (
        "time sequence_number isin order_id event_type side limit_price initial_quantity "
        "remaining_quantity price_currency"
    )


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("Px,Price", "1,2", ["", ""]),
        ("Price,Order price", "1,2", ["", "limit_price"]),
        ("Instrument,Firm", "SAP,ACME", ["", ""]),
        ("Underlying,Fee ccy,Who", f"{m.ISIN},EUR,{m.MEMBER}", ["", "", ""]),
        ("Sent,Seen", f"{TIME},{TIME}", ["", ""]),
        ("Action,Stop flag", "Buy,1", ["side", ""]),
        ("Bid price,Cum qty,Step price", "1.5,200,0.5", ["", "", ""]),
        ("Date,Time", "20260303,09:00:00.5", ["time.date", "time.clock"]),
        ("Datum,Trades,Umsatz", "2026-03-03,2,3", ["day", "transactions", "turnover"]),
    ],
)
def test_a_guess_needs_fitting_values_and_no_rival(headings, cells, expected):
    assert list(draft(headings, cells).columns.values()) == expected


def test_a_file_with_no_header_keeps_its_first_row():
    lines = [f"{TIME},{number},XETA,{m.ISIN},B1" for number in (7, 8, 9)]
    text = draft_text(*lines).replace('"column E" = ""', '"column E" = "order_book"')
    events = t.events("\n".join(lines).encode(), mapping=text)
    assert [event["OrdrIdData"]["SeqNb"] for event in events] == ["7", "8", "9"]
    assert Mapping.parse(draft_text(*lines, mapping=text)) == Mapping.parse(text)


@pytest.mark.parametrize(
    ("time", "format", "read"),
    [
        ("2026.03.02D09:00:00.000000007", "%Y.%m.%dD%H:%M:%S.%f", "03-02T09:00:00.000000007"),
        ("1772442000007", "epoch_ms", "03-02T09:00:00.007"),
        ("20260302090000007", "%Y%m%d%H%M%S%f", "03-02T09:00:00.007"),
        ("02/27/2026 09:00:01", "%m/%d/%Y %H:%M:%S", "02-27T09:00:01"),
        ("2026-03-02 09:00:01", None, "03-02T09:00:01"),
    ],
)
def test_a_proposed_time_format_reads_the_times(time, format, read):
    lines = ("time,sequence_number,venue,order_book,isin", f"{time},1,XETA,B,{m.ISIN}")
    assert draft(*lines).time.model_dump() == {"format": format, "zone": None}
    (event,) = t.events("\n".join(lines).encode(), mapping=draft_text(*lines))
    assert event["OrdrIdData"]["TmStmp"].startswith(f"2026-{read}")


def test_the_order_of_day_and_month_is_left_to_the_sender():
    text = draft_text("time,isin", f"03/04/2026 09:00:00,{m.ISIN}")
    assert Mapping.parse(text).time.format is None
    assert ('# format = "%d/%m' in text, '# format = "%m/%d' in text) == (True, True)


@pytest.mark.parametrize(
    ("column", "theirs", "ours"),
    [
        ("side", "B S", "BUYI SELL"),
        ("side", "B A", "BUYI SELL"),
        ("side", "A V", "BUYI SELL"),
        ("side", "A", ""),
        ("side", "1 2", ""),
        ("event_type", "New Cancel Trade C", "NEWO CAME"),
        ("liquidity_provision", "Y N", "true false"),
    ],
)
def test_only_obvious_codes_are_matched(column, theirs, ours):
    codes = draft(f"time,{column}", *(f"{TIME},{code}" for code in theirs.split())).codes
    assert codes.get(column, {}) == dict(zip(theirs.split(), ours.split(), strict=False))


def test_a_draft_keeps_every_entry_of_an_earlier_mapping():
    earlier = """
        header = ["When", "Size", "Kind", "Note"]
        ignore = ["Note"]
        empty = ["-"]
        algorithms = ["A*"]
        persons = ["P*"]
        trim = true
        columns = {When = "time", Size = ["initial_quantity", "remaining_quantity"]}
        codes.side = {x = "SELL"}
        constants = {"Field 16" = "XETA", passive_only = true}
        time = {format = "epoch_s", zone = "UTC"}
        scale = {Size = 2}
        skip = {Kind = ["heartbeat"]}
    """
    assert Mapping.parse(earlier).model_fields_set == set(Mapping.model_fields)
    assert Mapping.parse(draft_text("1772442000,5,a,b", mapping=earlier)) == Mapping.parse(earlier)
