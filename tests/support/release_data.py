"""Has a release store data of every kind, through HTTP and the `mifir` command alone."""

import gzip
import io
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.hazmat.primitives.serialization import PublicFormat as Public

from app.demo.order_flow import isin_of
from tests.support import messages as m
from tests.support import requests
from tests.support.esma import fulins, record
from tests.support.hubs import Hub
from tests.support.releases import FIRST_RELEASE
from tests.support.tools import ROOT, eventually
from tests.tabular import support as t

ODD_ID = "2026/03 <&> ż"
LARGE_EVENTS = 2100
RETRIED = {"Idempotency-Key": "retried"}
MICS = "MIC,OPERATING MIC,ISO COUNTRY CODE (ISO 3166),STATUS,CREATION DATE,EXPIRY DATE\n"
INSTRUMENTS = "isin,type,liquid,most_relevant_market\n"


@dataclass
class Stored:
    """What the release was given, and what it answered. `sent` and `submissions` share names."""

    release: str
    private_key: Path
    keys: dict[str, str] = field(default_factory=dict)
    sent: dict[str, bytes] = field(default_factory=dict)
    submissions: dict[str, dict] = field(default_factory=dict)
    requests: dict[str, dict] = field(default_factory=dict)


def page(entity, number, last=False, report_id="PAGED"):
    events = m.event(entity, 10 * number), m.event(entity, 10 * number + 1)
    return m.xml(m.book(entity, m.new(report_id, *events), page=number, last=last))


def store_everything(hub, release, folder):
    """`hub` runs the release with `intake_workers=0`, so that what is undecided stays so."""
    sender = _Sender(hub, Stored(release, folder / "private.pem"))
    _keys_and_reference(sender)
    _order_books(sender)
    _page_sets(sender)
    _totals(sender)
    _tape(sender)
    _tape_cases_that_editions_differ_on(sender)
    if release != FIRST_RELEASE:
        _published_reference_data(sender)
        _tables(sender)
        _tables_that_editions_differ_on(sender)
        _requests_and_persons(sender)
    _by_a_worker(sender, folder)
    _undecided(sender, folder)
    return sender.stored


class _Sender:
    def __init__(self, hub, stored):
        self.hub, self.stored = hub, stored

    def client(self, name):
        return self.hub.client(self.stored.keys[name])

    def send(self, name, key, content, status="ACPT", headers=None, **params):
        content = content if isinstance(content, bytes) else m.xml(content)
        submission = self.client(key).submit(content, headers, **params)
        assert submission["status"] == status, (name, submission)
        self.stored.sent[name], self.stored.submissions[name] = content, submission
        return submission


def _keys_and_reference(sender):
    hub, stored = sender.hub, sender.stored
    stored.keys["admin"] = hub.mifir("keys", "create", "--role", "admin").stdout.strip()
    admin, private = sender.client("admin"), Ed25519PrivateKey.generate()
    pem = private.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    stored.private_key.write_bytes(pem)
    public = private.public_key().public_bytes(Encoding.PEM, Public.SubjectPublicKeyInfo).decode()
    for content in (
        f"{MICS}NEW1,XETR,DE,ACTIVE,20260105,",
        f"{INSTRUMENTS}{m.ISIN},SHRS,true,XPAR",
    ):
        admin.post("/v1/reference", content=content).raise_for_status()
    mics = ("XETR", "XPAR", "XAMS", "XMAD")
    wanted = {mic: {"role": "venue", "entities": [mic]} for mic in mics} | {
        "signer": {"role": "venue", "entities": ["XETR"], "public_key": public, "name": "Desk"},
        "APA": {"role": "venue", "entities": ["APPA:ONE"], "country": "DE"},
        "DE": {"role": "authority", "country": "DE"},
        "FR": {"role": "authority", "country": "FR", "entities": ["XAMS"]},
        "subscriber": {"role": "subscriber"},
        "revoked": {"role": "venue", "entities": ["XETR"]},
    }
    for name, request in wanted.items():
        made = admin.post("/v1/keys", json=request).raise_for_status().json()
        stored.keys[name] = made["key"]
        if name == "revoked":
            admin.delete(f"/v1/keys/{made['id']}").raise_for_status()


def _order_books(sender):
    send, stored = sender.send, sender.stored
    fill = m.fill(40, "7.500", "T1")
    life = (
        m.event(number=1, order="LIFE", price="7.500", ClntId={"LEI": m.MEMBER}),
        m.event(number=2, side="SELL", price="11", at=f"{m.DAY}T11:00:00.000000002+02:00"),
        m.event(number=5, kind="PARF", order="LIFE", price="7.500", left=60, TxData=fill),
    )
    first = m.book("XETR", m.new("A", m.event(number=7)), m.new(ODD_ID, *life))
    send("first", "XETR", first | {"AppHdr": m.app_header()}, headers=RETRIED)
    replacement = m.book("XETR", m.cancel("A"), m.new("A", m.event(number=8, price="10.6")))
    send("replaced", "XETR", gzip.compress(m.as_json(replacement)))
    bad = m.new("BAD", m.event(number=12, price="1,5"))
    send("partly", "XETR", m.book("XETR", m.new("GONE", m.event(number=11)), bad), "PART")
    sender.client("XETR").cancel("XETR", "GONE").raise_for_status()
    late = m.event(number=13, at="2026-03-03T09:00:00Z")
    send("warned", "XETR", m.book("XETR", m.new("LATE", late)), "WARN")
    send("unreadable", "XETR", b"<Document>", "RJCT")
    send("broken", "XETR", gzip.compress(m.simple_book("XETR"))[:-20], "CRPT")
    send("foreign", "XETR", m.simple_book("XPAR"), "RJCT")
    send("loaded MIC", "XETR", m.simple_book("NEW1"))
    send("authority's", "DE", m.book("NCA:DE", m.new("N", m.event())))

    signed = stored.private_key.with_name("signed.xml")
    signed.write_bytes(m.xml(m.book("XETR", m.new("SIGNED", m.event(number=14)))))
    result = sender.hub.mifir(
        "submit", signed, "--private-key", stored.private_key, key=stored.keys["signer"]
    )
    assert result.returncode == 0, result.stderr


def _page_sets(sender):
    send = sender.send
    send("page 2", "XPAR", page("XPAR", 2, last=True), "ACTC")
    send("page 2 again", "XPAR", page("XPAR", 2, last=True), "ACTC")
    send("page 1", "XPAR", page("XPAR", 1))
    lost = send("given up", "XPAR", page("XPAR", 1, report_id="LOST"), "ACTC", page_set="lost")
    sender.client("XPAR").delete(f"/v1/page-sets/{lost['page_set']}").raise_for_status()
    send("waiting 1", "XAMS", page("XAMS", 1), "ACTC")
    send("waiting 3", "XAMS", page("XAMS", 3, last=True), "ACTC")
    send("named", "XAMS", page("XAMS", 4, report_id="NAMED"), "ACTC", page_set="named")


def _totals(sender):
    totals = m.day_total(TechRcrdId="T-1"), m.day_total(isin=m.OTHER_ISIN, turnover="7.500")
    sender.send("totals", "XETR", m.activity("XETR", *totals))
    sender.send("corrected", "XETR", m.activity("XETR", m.day_total(count=1, turnover="300.0")))
    sender.send("APA's totals", "APA", m.activity("APPA:ONE", m.day_total("XOFF")))


def _tape(sender):
    def send(name, mic, *records, status="ACPT", **options):
        sender.send(name, mic, m.tape(*records, **{"report_id": name} | options), status)

    send("quotes", "XETR", m.quote(), m.quote(side="SELL", price="10.20", size=70))
    send("better bid", "XPAR", m.quote("XPAR", price="10.10", size=5, at="09:00:01.000000001"))
    send("withdrawn", "XAMS", m.quote("XAMS", price="10.15"))
    send("withdrawal", "XAMS", m.quote("XAMS"), report_id="withdrawn", cancels=True)
    send("auction", "XETR", m.quote(side=None, size=3, isin=m.OTHER_ISIN, phase="SOAU"))
    trades = m.trade("T1"), m.trade("T2"), m.trade("T3", Pric=None), m.trade("T4", "1000")
    send("trades", "XETR", *trades, status="PART")
    amended = m.trade("T1", "10.00", 100, "CANC"), m.trade("T1", "10.01", 100, "AMND")
    send("amended", "XETR", *amended)
    send("halt", "XAMS", m.instrument_status("XAMS", "HALT"))
    send("outage", "XMAD", m.system_status("XMAD", "OTAG"))


def _tape_cases_that_editions_differ_on(sender):
    """Today's tape would publish something else for each of these. It must still verify them."""
    abroad, at_zero, stopped, traded = map(isin_of, range(11, 15))
    notional = {"NtnlAmt": {"amt": "1000", "Ccy": "EUR"}}
    by_an_apa = {"RcptnDtTm": f"{m.DAY}T09:00:00Z", "PblctnDtTm": f"{m.DAY}T09:00:01Z"}
    trades = [m.trade(f"Z{n}", n and 10, venue="XBRU", isin=traded) for n in range(3)]
    trades += [
        m.trade("COUNT", venue="XBRU", isin=traded, NbOfTxs="-2.5"),
        m.trade("BOTH", venue="XBRU", isin=traded, **notional),
        m.trade("TOLD", venue="XBRU", isin=traded, Cntrbtr=by_an_apa | {"PblctnVnId": "XBRU"}),
    ]
    for name, (mic, *records) in {
        "quote from abroad": ("XLON", m.quote("XLON", isin=abroad)),
        "offer at 0": ("XBRU", m.quote("XBRU", "SELL", "0", isin=at_zero)),
        "segment's quote": ("ALXB", m.quote("ALXB", isin=stopped)),
        "operator's suspension": ("XBRU", m.instrument_status("XBRU", "SUSP", stopped, "09:01:00")),
        "its end": ("XBRU", m.instrument_status("XBRU", "ACTV", stopped, "09:02:00")),
        "odd trades": ("XBRU", *trades),
    }.items():
        status = "WARN" if name == "odd trades" else "ACPT"
        sender.send(name, "admin", m.tape(*records, report_id=name, entity=mic), status)


def _published_reference_data(sender):
    admin = sender.client("admin")
    for content in (fulins(record(isin_of(3), name="Société AG")), "Date,USD,\n2026-03-02,1.25,\n"):
        admin.post("/v1/reference", content=content).raise_for_status()
    moved = {"entity": "APPA:TWO", "country": "FR"}
    admin.put("/v1/reference/country", json=moved).raise_for_status()


def _tables(sender):
    """A table in the hub's layout, the same again as a replacement, and one with a mapping."""
    examples = ROOT / "examples"
    table, options = (examples / "order-events.csv").read_bytes(), {"entity": "XFRA"}
    table = table.replace(b"XETA", b"XFRA")
    sender.send("table", "admin", table, report_id="TABLE", **options)
    sender.send("table again", "admin", table, report_id="TABLE", replace=True, **options)
    mapping = (examples / "own-orders.toml").read_text().replace("XETA", "XFRA")
    own = (examples / "own-orders.csv").read_bytes()
    sender.send("mapped", "admin", own, report_id="MAPPED", mapping=mapping, **options)


def _tables_that_editions_differ_on(sender):
    """Today each of these would be refused, or read differently. It must still verify."""

    def send(name, content, status="ACPT"):
        sender.send(name, "admin", content, status, entity="XHAM", report_id=name)

    def order(number, **cells):
        return t.edited(t.example()[:2], venue="XHAM", sequence_number=str(number), **cells)

    both = t.Stored('t="inlineStr"|<v>0</v><is><t>O11</t></is>')
    midnight = t.Stored(f't="d" s="{t.DAY}"|<v>2026-03-03T00:00:00</v>')
    cells = {"order_id": both, "time": midnight, "limit_price": t.number("10.0")}
    send("odd workbook", t.workbook(order(1, **cells)), "WARN")
    send("NA", t.text_of(order(2, order_id="O12", execution_within_firm="NA")).encode())

    columns = {name: [cell or None] for name, cell in zip(*order(3, order_id="O13"), strict=True)}
    columns |= {
        "validity_period": ["GTSV"],
        # The release's count of nanoseconds wrapped round, and so it stored the year 2115.
        "validity_time": [datetime.fromisoformat("2700-01-01T00:00:00")],
        "displayed_quantity": [0.1 + 0.2],
    }
    pq.write_table(pa.table(columns), file := io.BytesIO(), use_deprecated_int96_timestamps=True)
    send("INT96", file.getvalue(), "WARN")

    header, total = t.edited(t.example("daily-totals.csv")[:2], venue="XHAM")
    ruled = t.text_of([header, ["---"] * len(header), total]).encode()
    sender.send("ruled totals", "admin", ruled, "PART", entity="XHAM")


def _requests_and_persons(sender):
    """Events that name a person, and a request for them in each status."""
    stored, person = sender.stored, {"ClntId": requests.person()}
    sides = {
        number: m.event("XSTU", number, side=side, order=side, **person)
        for number, side in enumerate(("BUYI", "SELL"), 1)
    }
    traded = {"at": f"{m.DAY}T10:00:00Z", "left": 60, "TxData": m.fill(40, "10.50", "T1")}
    fills = [
        m.event("XSTU", number, "PARF", side=side, order=side, **traded, **person)
        for number, side in enumerate(("BUYI", "SELL"), 3)
    ]
    sender.send("persons", "admin", m.book("XSTU", m.new("PERSONS", *sides.values(), *fills)))
    for name, wanted in {
        "IT": {"role": "authority", "country": "IT"},
        "pseudonyms": {"role": "authority", "country": "DE", "pseudonyms_only": True},
    }.items():
        made = sender.client("admin").post("/v1/keys", json=wanted).raise_for_status()
        stored.keys[name] = made.json()["key"]
    asker, home = sender.client("IT"), sender.client("DE")
    for name in ("waiting", "declined", "withdrawn", "in force"):
        stored.requests[name] = requests.ask(asker, "XSTU", last_day="2026-03-03")
    requests.step(home, stored.requests["declined"], "decline", reason="It is too wide.")
    requests.step(asker, stored.requests["withdrawn"], "withdraw", reason="The case is closed.")
    requests.step(home, stored.requests["in force"], "pass-on", pseudonyms_only=True)
    requests.step(sender.client("admin"), stored.requests["in force"], "nil", days=["2026-03-03"])


@contextmanager
def _worker_beside(hub, folder):
    code = hub.settings["code"]
    worker = Hub(hub.database_url, folder, command=("worker",), forks=hub.forks, code=code).start()
    try:
        yield
    finally:
        worker.stop()


def _by_a_worker(sender, folder):
    """Too large to be decided on the spot, and for one batch."""
    with _worker_beside(sender.hub, folder):
        sender.send("large", "XMAD", m.simple_book("XMAD", "LARGE", LARGE_EVENTS))


def _undecided(sender, folder):
    """One that is not yet checked, and behind it one that is checked and waits its turn."""
    correction = m.cancel("QUEUED"), m.new("QUEUED", m.event("XMAD", 9002, price="2"))
    for kind, unchecked, parked in (
        (
            "book",
            m.book("XMAD", m.new("QUEUED", m.event("XMAD", 9001, price="1"))),
            m.book("XMAD", *correction, m.new("BAD", m.event("XMAD", 9003, price="x"))),
        ),
        ("totals", *(m.activity("XMAD", m.day_total("XMAD", count)) for count in (1, 2))),
        ("trade", *(m.tape(m.trade(name, venue="XMAD"), report_id=name) for name in ("Q1", "Q2"))),
    ):
        sender.send(f"unchecked {kind}", "XMAD", unchecked, "RCVD", {"Prefer": "respond-async"})
        sender.send(f"parked {kind}", "XMAD", parked, "RCVD", {"Prefer": "wait=1"})
    if sender.stored.release != FIRST_RELEASE:
        _park_by_a_worker(sender, folder)
    assert _parked_are_checked(sender)


def _parked_are_checked(sender):
    venue, submissions = sender.client("XMAD"), sender.stored.submissions
    parked = [each["id"] for name, each in submissions.items() if name.startswith("parked")]
    return all(venue.read(f"/v1/submissions/{id}")["counts"]["records"] for id in parked)


def _park_by_a_worker(sender, folder):
    """In later releases only a worker checks a submission that must wait for its turn.

    This function claims the earlier submissions as a worker would, so that they stay unchecked.
    """
    submissions = sender.stored.submissions
    unchecked = [each["id"] for name, each in submissions.items() if name.startswith("unchecked")]
    with psycopg.connect(sender.hub.database_url, autocommit=True) as holder:
        claim = "SELECT pg_advisory_lock(number) FROM submissions WHERE id = ANY(%s::uuid[])"
        holder.execute(claim, [unchecked])
        with _worker_beside(sender.hub, folder):
            eventually(lambda: _parked_are_checked(sender))
