"""The tape on real trades and quotes."""

from decimal import Decimal

from lxml import etree

from tests.support import messages as m
from tests.support.published import needs_shared, shared_data
from tests.support.tape import iso_export


@needs_shared
def test_real_files_give_their_known_answers(new_hub):
    hub = new_hub(tape_countries='["DE", "US"]')
    reader = hub.subscriber()
    hub.admin().post("/v1/reference", content=shared_data("ISO10383_MIC.csv")).raise_for_status()
    lsx = hub.venue("XHAM").submit(shared_data("lsx-trades.auth124.xml.gz"))
    assert (lsx["status"], lsx["counts"]["accepted"]) == ("WARN", 10_131)
    assert (lsx["findings_by_rule"]["TAP-006"], lsx["findings_by_rule"]["TAP-009"]) == (10_131, 3)
    xetra = hub.venue("XETR")
    xetra.accept(shared_data("xetra-trades.auth124.xml.gz"))
    trades = reader.items("/v1/tape/trades")
    sent = etree.fromstring(shared_data("xetra-trades.auth124.xml.gz", unpacked=True))
    expected = [
        (t.findtext("{*}TxId"), t.findtext("{*}TradgDtTm")) for t in sent.iter("{*}PstTrad")
    ]
    assert [(t["transaction_id"], t["trading_time"]) for t in trades[10_131:]] == expected
    assert sum(t["asset_class"] == "bond" for t in trades) == 698
    flagged = sum(t["suspicious"] for t in trades)
    print(f"{flagged} of {len(trades)} real trades are flagged")
    assert flagged < 0.005 * len(trades)

    real = trades[10_131]
    planted = m.trade(
        "PLANTED", Decimal(real["price"]) * 10, isin=real["isin"], at=real["trading_time"]
    )
    assert m.rules_of(xetra.submit(m.xml(m.tape(planted)))) == ["TAP-011"]
    assert reader.read("/v1/tape/trades", newest_first=True, limit=1)["items"][0]["suspicious"]

    assert (
        hub.venue("XNAS").accept(shared_data("amzn-quotes.auth122.xml.gz"))["counts"]["accepted"]
        == 55_072
    )
    (ebbo,) = reader.items("/v1/tape/ebbo")
    assert [ebbo[name] for name in ("bid", "bid_volume", "offer", "offer_volume", "currency")] == [
        "220.51",
        "249",
        "220.64",
        "100",
        "USD",
    ]
    for feed in ("ebbo", "trades"):
        iso_export(reader, feed)
    assert hub.mifir("tape", "verify").returncode == 0
