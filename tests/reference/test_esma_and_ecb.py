"""ESMA's instrument files and the ECB's rates, as they are published."""

import io
import itertools
import zipfile
from datetime import date
from decimal import Decimal

import pytest

from app.database.engine import create_engine
from app.database.reference import latest_version, read_version
from app.demo.order_flow import isin_of
from tests.support import messages as m
from tests.support.esma import dltins, fulins, record
from tests.support.tape_cases import Case

_isins = map(isin_of, itertools.count(90_000))


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("published", content)
    return file.getvalue()


@pytest.fixture(scope="module")
def admin(hub):
    return hub.admin()


def load(admin, content):
    reply = admin.post("/v1/reference", content=content)
    assert reply.status_code == 201, reply.text
    return reply.json()


def found(admin, text, **more):
    return admin.items("/v1/instruments", q=text, **more)


def reference_of(hub, version=None):
    engine = create_engine(hub.database_url)
    with engine.connect() as connection:
        reference = read_version(connection, version or latest_version(connection))
    engine.dispose()
    return reference


def test_the_type_comes_from_the_cfi_code(admin):
    types = {"ESVUFR": "SHRS", "EPNNFR": "SHRS", "EDSXFR": "DPRS", "CEOGES": "ETFS"}
    types |= {"DBFTFB": "BOND", "DTFUFB": "BOND", "OCASPS": "OTHR", "EYAYFS": "OTHR"}
    before = admin.read("/v1/reference")["instruments"]
    records = [record(next(_isins), cfi=cfi, name="Typed") for cfi in types]
    loaded = load(admin, zipped(fulins(*records, records[0])))
    assert (loaded["rows"], loaded["records"]["total"]) == (8, 9)
    assert {item["cfi"]: item["type"] for item in found(admin, "typed", limit=3)} == types
    assert admin.read("/v1/reference")["instruments"] == before + 8


def test_a_termination_on_one_venue_does_not_end_the_instrument(admin):
    def state():
        (item,) = found(admin, isin)
        return item["active"], {venue["mic"]: venue["active"] for venue in item["venues"]}

    isin = next(_isins)
    full = fulins(record(isin), record(isin, "XPAR"))
    load(admin, full)
    load(admin, dltins("TermntdRcrd", record(isin, "XPAR", ended="2026-01-05")))
    assert state() == (True, {"XETA": True, "XPAR": False})
    load(admin, dltins("TermntdRcrd", record(isin)))
    load(admin, full)
    assert state() == (False, {"XETA": False, "XPAR": False})
    bare = f"<FinInstrmGnlAttrbts><Id>{isin}</Id></FinInstrmGnlAttrbts>"
    load(admin, dltins("CancRcrd", f"{bare}<TradgVnRltdAttrbts><Id>XPAR</Id></TradgVnRltdAttrbts>"))
    assert state() == (False, {"XETA": False})


def test_an_instrument_is_not_active_before_its_first_day(admin):
    isin = next(_isins)
    load(admin, fulins(record(isin, first="2150-01-05"), record(isin, "XPAR", first="9999-12-31")))
    assert [venue["active"] for venue in found(admin, isin)[0]["venues"]] == [False, True]


def test_what_the_operator_loaded_is_kept(hub, admin):
    isin = next(_isins)
    load(admin, f"isin,type,liquid,most_relevant_market\n{isin},CRFT,true,XPAR")
    assert found(admin, isin[3:])[0]["active"] is None
    load(admin, fulins(record(isin)))
    (item,) = found(admin, isin)
    assert (item["name"], item["type"], item["liquid"]) == ("Example AG", "CRFT", True)
    assert reference_of(hub).instruments[isin] == (isin, "CRFT", True, "XPAR")


def test_a_search_takes_its_text_as_text_in_any_case(admin):
    isin = next(_isins)
    load(admin, fulins(record(isin, name="Société  Fictive 5%"), record(next(_isins), name="5 x")))
    for text in ("SOCIETE fict", "été", "5%", isin[1:].lower()):
        assert [item["isin"] for item in found(admin, text)] == [isin]
    assert "No instrument" in admin.read("/v1/instruments", q="_")["note"]


def test_the_first_regulated_market_comes_before_an_earlier_mtf_rts_1_article_4_4(hub, admin):
    isin = next(_isins)
    first = load(admin, fulins(record(isin, "CEUX", first="2025-12-01")))["version"]
    later = record(isin, "XPAR", first="2025-12-03"), record(isin, "XETA", first="2025-12-04")
    unknown_day, abroad = record(isin, "XAMS", first="9999-12-31"), record(isin, "XLON")
    load(admin, dltins("NewRcrd", *later, unknown_day, abroad))
    assert reference_of(hub).first_traded(isin) == (date(2025, 12, 1), "XPAR")
    assert reference_of(hub, first).first_traded(isin) == (date(2025, 12, 1), "CEUX")


def test_the_tapes_rules_follow_esmas_type(admin):
    case = Case(admin)
    load(admin, fulins(record(case.isin, cfi="DBFTFB")))
    assert "TAP-020" in m.rules_of(case.submit("XETA", m.trade("T1", venue="XETA", isin=case.isin)))
    load(admin, dltins("ModfdRcrd", record(case.isin, cfi="RWSNCA")))
    result = case.submit("XETA", m.trade("T2", venue="XETA", isin=case.isin), name="2")
    assert result["status"] != "RJCT"
    assert "TAP-020" not in m.rules_of(result)


def test_the_ecbs_rates_hold_for_a_week(hub, admin):
    history = "Date,USD,CYP,SEK,\n2026-12-17,1.1,N/A,11.25,\n2026-12-16,1.2,N/A,11.5,\n"
    first = load(admin, zipped(history))
    assert (first["kind"], first["rows"]) == ("rates", 4)
    load(admin, "Date, USD, SEK, \n18 December 2026, 1.0875, 11.0000, \n")
    load(admin, "Date;SEK\r\n16.12.2026;11,75\r\n")
    rate = reference_of(hub).rate
    days = [rate("SEK", date(2026, 12, day)) for day in (15, 16, 17, 18, 25, 26)]
    assert days == [None, Decimal("11.75"), Decimal("11.25"), 11, 11, None]
    assert [rate(code, date(2026, 12, 17)) for code in ("EUR", "CYP")] == [1, None]
    assert reference_of(hub, first["version"]).rate("SEK", date(2026, 12, 16)) == Decimal("11.5")
    assert admin.read("/v1/reference")["rates_until"] == "2026-12-18"


def ecb_xml(days):
    """`days` holds each day's rates, by currency."""
    cubes = "".join(
        f"<Cube time='{day}'>"
        + "".join(f"<Cube currency='{code}' rate='{rate}'/>" for code, rate in rates.items())
        + "</Cube>"
        for day, rates in days.items()
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gesmes:Envelope xmlns:gesmes="http://www.gesmes.org/xml/2002-08-01" '
        'xmlns="http://www.ecb.int/vocabulary/2002-08-01/eurofxref">'
        f"<gesmes:subject>Reference rates</gesmes:subject><Cube>{cubes}</Cube></gesmes:Envelope>"
    )


def test_the_ecbs_xml_is_loaded_for_one_day_or_many(hub, admin):
    history = {"2025-06-03": {"NOK": "11.5", "PLN": "4.27"}, "2025-06-02": {"NOK": "11.55"}}
    loaded = load(admin, zipped(ecb_xml(history)))
    assert (loaded["kind"], loaded["rows"]) == ("rates", 3)
    load(admin, ecb_xml({"2025-06-04": {"NOK": "11.4950"}}))
    rate = reference_of(hub).rate
    rates = [rate("NOK", date(2025, 6, day)) for day in (2, 3, 4)]
    assert rates == [Decimal("11.55"), Decimal("11.5"), Decimal("11.495")]


DAILY_XML = ecb_xml({"2026-01-02": {"USD": "1.1", "SEK": "11"}})
GOOD = record(isin_of(89_999), name="Refused")
BAD_FILES = {
    "cut off": fulins(GOOD, GOOD)[:-80],
    "Record 2: Id 'DE1' is not an ISIN": fulins(GOOD, record("DE1")),
    "FrstTradDt": fulins(record(m.ISIN, first="2026-02-30")),
    "auth.113.001.01. Expected ESMA's": m.simple_book("XETR"),
    "RptHdr: 2150-01-05 is in the future": fulins(GOOD, day="2150-01-05"),
    "DOCTYPE": fulins(GOOD).replace("\n", "<!DOCTYPE BizData>"),
    "damaged": zipped(fulins(GOOD))[:-30],
    "no RptHdr": "<html></html>",
    "hold no instrument": "<a>" + "<b>text</b>" * 400_000,
    "Line 2: '01/02/2026' is not a date": "Date,USD\n01/02/2026,1.1\n",
    "Line 3: 2150-01-05 is in the future": "Date,USD\n2026-01-02,1.1\n2150-01-05,1.2\n",
    "USD '0' is not a rate": "Date,USD\n2026-01-02,0\n",
    "listed twice": "Date,USD\n2026-01-02,1.1\n2026-01-02,1.2\n",
    "another decimal mark": "Date;USD;IDR\n2026-01-02;1,1;17.000\n",
    "seems cut off": "Date,USD,SEK,\n2026-01-02,1.1,1",
    "The XML is damaged or cut off": DAILY_XML[:-20],
    "Line 2: 2150-01-02 is in the future": DAILY_XML.replace("2026", "2150"),
    "USD is listed twice": DAILY_XML.replace("SEK", "USD"),
    "stands under no day": DAILY_XML.replace("time=", "day="),
    "which the ECB's files never have": DAILY_XML.replace("\n", "<!DOCTYPE a>"),
    "holds no rate": "Date,USD\n2026-01-02,N/A\n",
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_a_bad_file_loads_nothing_and_says_why(admin, words):
    before = admin.read("/v1/reference")
    reply = admin.post("/v1/reference", content=BAD_FILES[words])
    assert (reply.status_code, words in reply.json()["detail"]) == (422, True), reply.text
    assert admin.read("/v1/reference") == before
