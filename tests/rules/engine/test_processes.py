"""The verdict on a message, and what is stored of it, are the same for any number of processes.

Slices and batches are made small, so that a small message has many of them.
"""

import random
import time
from dataclasses import replace
from datetime import date

import pytest

from app.iso20022.definitions import ORDER_BOOK, TRADING_ACTIVITY
from app.iso20022.items import BROKEN_ARCHIVE, Limits, Unreadable
from app.iso20022.read.bulk import splitter
from app.iso20022.read.reader import read_message
from app.orderbook.blocks import writing
from app.process_pool import ProcessPool
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.rules.engine.checker import Checker
from app.rules.engine.context import Context
from app.rules.engine.declaration import RULE_SETS
from app.rules.engine.examining import SummarisedBatch
from app.rules.engine.outcome import Sink, encode_nothing
from tests.support import messages as m

CONTEXT = Context(packaged(), CATALOGUE, time.time_ns())
LIMITS = replace(Limits(), record_bytes=20_000)
WRONG_LEI = m.MEMBER[:-2] + "00"


@pytest.fixture(autouse=True)
def small_slices(monkeypatch):
    monkeypatch.setattr(splitter, "LEAST_CHARACTERS", 1)
    monkeypatch.setattr(splitter, "_MOST_CHARACTERS", 25_000)
    for definition in (ORDER_BOOK, TRADING_ACTIVITY):
        monkeypatch.setattr(RULE_SETS[definition], "batch_records", 40)


def block_of(batch):
    return writing.row_of("XETR", date(2026, 3, 1), batch, writing.places_in(batch, 1))


class Blocks(Sink):
    """Collects what the hub would store, and counts the batches that a child examined."""

    def __init__(self):
        self.stored, self.from_children = [], 0

    def begin(self, definition, heading):
        self.encode = block_of if definition is ORDER_BOOK else encode_nothing

    def encoder(self):
        return self.encode

    def write(self, batch, reports, records_so_far):
        is_summary = isinstance(batch, SummarisedBatch)
        self.from_children += is_summary
        block = len(batch) and (batch.encoded(self.encode) if is_summary else self.encode(batch))
        self.stored.append((len(batch), block, reports, records_so_far))


def chunks_of(content, error):
    yield from (content[start : start + 7000] for start in range(0, len(content), 7000))
    if error:
        raise error


def same_outcome(content, error=None):
    """Checks the file with 0 to 3 child processes, compares the results, and returns one."""
    results = []
    for size in range(4):
        with ProcessPool(size) as pool:
            items = read_message(chunks_of(content, error), LIMITS, runs=True, pool=pool)
            outcome = Checker(CONTEXT, sink := Blocks(), pool).run(items)
        results.append((outcome, outcome.findings.in_order(), sink.stored))
        assert sink.from_children >= 2 if size else not sink.from_children
    assert results[1:] == results[:1] * 3
    return outcome


def valid_book():
    events = [m.event(number=n, price=f"10.{n % 7}") for n in range(1, 201)]
    return m.book("XETR", m.new("A", *events[:130]), m.cancel("Z"), m.new("B", *events[130:]))


def faulty_book():
    """Has faults of the schema, of single records and across records, and an excused one."""
    events = [m.event(number=n) for n in range(1, 241)]
    events[50] = m.event(number=51, order="O2")
    events[55] = m.event(number=3, order="żółć & co")
    events[78] = m.event(number=79, SubmitgNtty=WRONG_LEI)
    events[81] = m.event(number=82, kind="REMO", order="O79", left=0, SubmitgNtty=WRONG_LEI)
    events[130] = {"TechRcrdId": "T1"} | m.event(number=131, price="1,5")
    events[170] = m.event(number=171, SubmitgNtty=WRONG_LEI)
    events[190]["Odd"] = "1"
    reports = [m.new("A", *events[:100]), m.cancel("Z")]
    reports += [m.new(f"R{n}", *events[n : n + 14]) for n in range(100, 240, 14)]
    reports[5]["New"]["Stray"] = "1"
    return m.book("XETR", *reports, page=1)


@pytest.mark.parametrize("write", [m.xml, m.as_json])
def test_a_valid_order_book(write):
    outcome = same_outcome(write(valid_book()))
    assert (outcome.accepted, outcome.findings.kept) == (201, [])


@pytest.mark.parametrize("write", [lambda book: m.xml(book, between=""), m.as_json])
def test_a_faulty_order_book(write):
    outcome = same_outcome(write(faulty_book()))
    assert {"FIL-105", "OBK-008", "OBK-038"} <= set(outcome.findings.counts)
    on_leis = [finding for finding in outcome.findings.kept if finding.value == WRONG_LEI]
    assert [finding.severity for finding in on_leis] == ["warning", "warning", "error"]
    assert outcome.rejected == 4 * 14


def test_records_in_comments_mislead_no_process():
    record = m.xml(valid_book()).split(b"<Ordr>")[1]
    chance = random.Random(1)
    first, *records = m.xml(valid_book()).split(b"<Ordr>")
    comment = b"<!--" + (b"<Ordr>" + record) * 5 + b"-->"
    content = first + b"".join(comment * (chance.random() < 0.2) + b"<Ordr>" + r for r in records)
    assert same_outcome(content).accepted == 201


def test_daily_totals_with_repeats():
    totals = [m.day_total(isin=m.isin_of(n % 150 + 1), TechRcrdId=f"T{n}") for n in range(160)]
    outcome = same_outcome(m.xml(m.activity("XETR", *totals)))
    assert outcome.findings.counts.total() == 10


@pytest.mark.parametrize(
    ("damage", "error", "rule"),
    [
        (lambda content: content[:-300], None, "FIL-105"),
        (lambda content: content.replace(b"O190", b"O\xff"), None, "FIL-105"),
        (lambda content: content[:-300], Unreadable(BROKEN_ARCHIVE, "Cut off."), "FIL-101"),
    ],
    ids=["cut off", "bad byte", "broken archive"],
)
def test_an_unreadable_file_is_refused_at_the_same_point(damage, error, rule):
    outcome = same_outcome(damage(m.xml(valid_book())), error)
    assert outcome.refused
    assert list(outcome.findings.counts) == [rule]
