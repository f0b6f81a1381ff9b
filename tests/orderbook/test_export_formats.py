"""Tables, the zip, keeping a second hub in step, and sending a book to another authority."""

import hashlib
import io
import random
import zipfile
from datetime import date
from decimal import Decimal

import duckdb
from lxml import etree

from app.demo.order_flow import order_book_message
from app.iso20022.values import instant
from tests.support import messages as m
from tests.support.ledger_model import exported, message, random_changes
from tests.support.order_flow import OrderFlow
from tests.support.published import valid_tree


def test_duckdb_gets_the_same_counts_and_exact_sums_as_the_xml(venue, tmp_path):
    day = date(2026, 3, 2)
    venue.accept(
        b"".join(order_book_message(venue.mic, day, OrderFlow(venue.mic, day, 22_000, 5, seed=1)))
    )
    extreme = m.event(
        venue.mic, price="99999.9999999999999", left="0.00000000000000001", order="=cmd()"
    )
    venue.accept(m.xml(m.book(venue.mic, m.new("R", extreme))))
    tree = etree.fromstring(venue.pages()[0])
    sums = [
        sum(int(Decimal(node.text).scaleb(17)) for node in tree.iterfind(path))
        for path in (".//{*}LmtPric//{*}Amt", ".//{*}RmngQty/{*}Unit")
    ]
    times = [instant(node.text) for node in tree.iterfind(".//{*}OrdrIdData/{*}TmStmp")]
    exact = "types={'limit_price': 'DECIMAL(38,17)', 'remaining_quantity': 'DECIMAL(38,17)'}"
    for name, source, time, order in (
        ("parquet", "read_parquet('{}')", "epoch_ns(time)", "=cmd()"),
        (
            "csv",
            "read_csv('{}', " + exact.replace("{", "{{").replace("}", "}}") + ")",
            "time_ns",
            "'=cmd()",
        ),
    ):
        (file := tmp_path / f"book.{name}").write_bytes(venue.pages(format=name)[0])
        figures = f"count(*), sum({time}), min(order_id) FILTER (report_id = 'R'), "
        figures += "sum(limit_price), sum(remaining_quantity)"
        *found, prices, quantities = duckdb.sql(
            f"SELECT {figures} FROM {source.format(file)}"
        ).fetchall()[0]
        assert found == [22_001, sum(times), order]
        assert [int(f"{total:.17f}".replace(".", "")) for total in (prices, quantities)] == sums


def test_activity_goes_out_as_a_table_too(venue, tmp_path):
    venue.accept(m.xml(m.activity(venue.mic, m.day_total(venue.mic, 3, "300.05"))))
    (file := tmp_path / "a.parquet").write_bytes(
        venue.pages("/v1/trading-activity/export", format="parquet")[0]
    )
    assert duckdb.sql(f"SELECT day, turnover FROM '{file}'").fetchall() == [
        (date(2026, 3, 2), Decimal("300.05"))
    ]


def test_the_zip_holds_every_page_and_its_checksum(venue):
    venue.accept(m.simple_book(venue.mic, events=5))
    archive = zipfile.ZipFile(io.BytesIO(venue.pages(format="zip", page_size=2)[0]))
    names = [f"{venue.mic}_DATOBK_{venue.mic}_000001_0000{page}.xml" for page in (1, 2, 3)]
    assert archive.read("SHA256SUMS").decode().splitlines() == [
        f"{hashlib.sha256(archive.read(n)).hexdigest()}  {n}" for n in names
    ]
    assert [
        len(m.records_in(valid_tree(archive.read(n), "auth.113.001.01"), "Ordr")) for n in names
    ] == [2, 2, 1]


def test_a_hub_fed_only_by_since_exports_ends_with_the_same_data(venue, new_hub):
    chance, follower, position = random.Random(3), new_hub().venue(venue.mic), 0
    for _ in range(25):
        for _ in range(chance.randint(0, 3)):
            venue.submit(message(venue.mic, random_changes(chance)))
        for page in venue.pages(since=position, page_size=3):
            assert follower.submit(page)["findings"] == []
        position = venue.get("/v1/order-book/export").headers["Ledger-Position"]
        assert list(exported(follower).items()) == list(exported(venue).items())
    assert int(position) > 10


def test_an_authority_can_submit_its_as_authority_export_to_another_hub(hub, new_hub):
    long_name = "x" * 140
    hub.venue("XPAR").accept(
        m.xml(m.book("XPAR", m.new("A", m.event("XPAR")), m.new(long_name, m.event("XPAR"))))
    )
    (page,) = hub.authority("FR").pages(entity="XPAR", as_authority=True)
    other = new_hub()
    assert other.authority("FR").accept(page)["entity"] == "NCA:FR"
    short, cut = exported(other.authority("DE", "NCA:FR"), entity="NCA:FR")
    assert (short, cut[:8], len(cut)) == ("XPAR/A", "XPAR/xxx", 140)
    assert hub.venue("XPAR").get("/v1/order-book/export?as_authority=true").status_code == 403
