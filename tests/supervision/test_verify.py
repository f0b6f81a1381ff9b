"""`mifir verify` is clean on what the hub stored, and names each alteration."""

import gzip
from datetime import UTC, datetime

import psycopg
import pytest
import sqlalchemy as sa
import zstandard
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from app.access.request_signatures import sign_request
from app.access.signing import public_pem
from app.activity.tables import records
from app.hub import open_hub
from app.intake.verification.inspection import Scope
from app.orderbook.tables import blocks, parts, reports
from app.settings import Settings
from app.supervision.verification import stages
from tests.support import messages as m
from tests.support.hubs import Hub
from tests.support.published import needs_shared, shared_data
from tests.support.releases import database_of

BAD_ISIN = m.ISIN[:-1] + str((int(m.ISIN[-1]) + 1) % 10)


class Differences(list):
    def differs(self, subject, difference):
        self.append(f"{subject}: {difference}")

    def begin(self, _):
        pass

    advance, remark = begin, differs


def differences(database_url, **scope):
    found = Differences()
    with open_hub(Settings(database_url=database_url)) as hub:
        stages.verify(hub, Scope(**scope), found, [])
    return "\n".join(found)


def send(client, *reports, status="ACPT", page_set=None, **header):
    name = {"page_set": page_set} if page_set else {}
    submission = client.submit(m.xml(m.book("XETR", *reports, **header)), **name)
    assert submission["status"] in (status, status.replace("ACPT", "WARN")), submission
    return submission


def send_signed(client, private, content):
    digest = {"Content-Digest": m.content_digest(content)}
    request = client.build_request("POST", "/v1/submissions", content=content, headers=digest)
    sign_request(request, private, "any")
    assert client.send(request).status_code == 201


@pytest.fixture(scope="module")
def stored(new_module_hub):
    """Data of every kind. With no worker, no blocks are merged while the tests alter them."""
    hub = new_module_hub(intake_workers=0)
    client = hub.venue("XETR")
    life = m.event(order="L"), m.event(number=2, kind="CAME", order="L", left=0)
    odd = m.event(number=3, order="a\tb\\c", price="+007.50")
    send(
        client, m.new("A", *life, odd), m.new("B", m.event(number=4)), m.new("C", m.event(number=5))
    )
    send(client, m.cancel("A"), m.new("A", m.event(number=6)), m.cancel("A"))
    bad = m.event(FinInstrm={"Id": BAD_ISIN})
    send(client, m.cancel("B"), m.new("B", bad), m.cancel("C"), status="PART")
    send(client, m.new("BAD", bad), status="RJCT")
    assert client.submit(b"not a message")["status"] == "RJCT"
    for _ in range(2):
        send(client, m.new("P", m.event(number=7)), page=1, page_set="whole", status="ACTC")
    send(client, m.new("P", m.event(number=8)), page=2, last=True, page_set="whole")
    for name in ("given-up", "waiting"):
        send(client, m.new(name, m.event(number=9)), page=1, page_set=name, status="ACTC")
    ((given_up,),) = hub.sql("SELECT id FROM page_sets WHERE name = 'given-up'")
    assert client.delete(f"/v1/page-sets/{given_up}").is_success
    client.accept(gzip.compress(m.as_json(m.activity("XETR", m.day_total(RptgDt=None)))))
    client.submit(m.xml(m.activity("XETR", m.day_total(isin=BAD_ISIN), m.day_total(count=4))))
    client.submit(m.xml(m.tape(m.quote(), m.quote(isin=BAD_ISIN), m.quote(price="10.01"))))
    for record in (m.trade(), m.system_status("XETR", "ACTV"), m.instrument_status("XETR", "HALT")):
        client.submit(m.xml(m.tape(record)))
    client.accept(m.xml(m.tape(m.trade(), cancels=True)))
    private = Ed25519PrivateKey.generate()
    signer = hub.venue("XPAR", public_key=public_pem(private.public_key()))
    for report_id in "ST":
        send_signed(signer, private, m.simple_book("XPAR", report_id))
    return hub


@pytest.fixture
def altered(stored):
    """Runs SQL and verifies. Afterwards the tables hold what they held."""
    # In an order that suits the foreign keys.
    names = """submissions originals findings ledger_positions order_reports order_report_parts
        order_blocks page_sets pages activity_records tape_log tape_outputs audit_entries""".split()  # noqa: SIM905
    with psycopg.connect(stored.database_url, autocommit=True) as connection:
        connection.execute("ALTER TABLE audit_entries DISABLE TRIGGER append_only")
        connection.execute(";".join(f"CREATE TEMP TABLE was_{n} AS TABLE {n}" for n in names))

        def alter(statement, **scope):
            assert connection.execute(statement).rowcount
            try:
                return differences(stored.database_url, **scope)
            finally:
                emptying = [f"DELETE FROM {name}" for name in reversed(names)]
                filling = [f"INSERT INTO {name} TABLE was_{name}" for name in names]
                connection.execute(";".join(emptying + filling))

        yield alter


def test_it_is_clean_whatever_the_rules_and_limits_are_now(stored, tmp_path):
    (tmp_path / "key").write_bytes(stored.admin().get("/v1/public-key").content)
    result = stored.mifir("verify", "--public-key", tmp_path / "key", max_unpacked_bytes=10)
    assert (result.returncode, result.stdout[:22]) == (0, "Clean: 19 submissions,"), result
    assert "Order-book records: 17 done" in result.stderr
    today = datetime.now(UTC).date()
    assert differences(stored.database_url, entity="XETR", last_day=today) == ""


def test_nothing_to_prove_is_not_clean(forked_mifir, stored, fresh_database, tmp_path):
    for result, code, words in (
        (stored.mifir("verify", "--entity", "XAMS"), 4, "no submission of XAMS"),
        (
            forked_mifir("verify", "--to", "2020-01-31", database_url=fresh_database()),
            4,
            "in that period",
        ),
        (forked_mifir("verify", data_dir=tmp_path), 2, "there is no database"),
    ):
        assert (result.returncode, words in result.stderr) == (code, True), result


def test_another_key_or_audit_head_is_not_clean(stored, tmp_path):
    (tmp_path / "key").write_text(public_pem(Ed25519PrivateKey.generate().public_key()))
    result = stored.mifir("verify", "--public-key", tmp_path / "key", "--head", "1" * 64)
    assert (result.returncode, "not clean: 20 differences" in result.stderr) == (1, True)
    assert "its receipt does not hold" in result.stdout


@pytest.mark.parametrize(
    "change", ["period_first_day = '2026-03-01'", "period_last_day = '2026-03-03'"]
)
def test_an_altered_period_of_a_report_shows(altered, change):
    found = altered(f"UPDATE order_reports SET {change} WHERE report_id = 'C'")
    assert change.split()[0] in found


def other_value(column):
    name = column.name
    return {
        sa.Boolean: f"NOT {name}",
        sa.Date: f"{name} + 1",
        sa.DateTime: f"coalesce({name}, now()) + interval '1 microsecond'",
        sa.Uuid: "gen_random_uuid()",
        sa.LargeBinary: f"set_byte({name}, 20, get_byte({name}, 20) # 1)",
        sa.Text: f"coalesce({name}, '') || 'X'",
        sa.dialects.postgresql.ARRAY: "'{X}'",
    }.get(type(column.type), f"coalesce({name}, 0) + 100")


@pytest.mark.parametrize(
    ("table", "row"),
    [
        (blocks, "submission = 1"),
        (reports, "report_id = 'C'"),
        (parts, "report_id = 'C'"),
        (records, "ordinal = 1"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_change_to_any_column_of_a_record_shows(altered, table, row):
    # By way of a copy, since Citus lets no update change a row's entity.
    changes = {
        c.name: f"""CREATE TEMP TABLE copy ON COMMIT DROP AS SELECT * FROM {table.name} WHERE {row};
            UPDATE copy SET {c.name} = {other_value(c)};
            DELETE FROM {table.name} WHERE {row}; INSERT INTO {table.name} TABLE copy"""
        for c in table.c
    }
    # No answer depends on it.
    changes.pop("is_settled", None)
    assert [name for name, change in changes.items() if not altered(change)] == []


OTHER_BYTES = f"'\\x{zstandard.compress(b'other').hex()}'"
UNCANCEL = """
    UPDATE order_reports SET (cancelled_position, cancelled_at, cancelled_by) = (NULL, NULL, NULL)
    WHERE report_id = 'C';
    UPDATE order_report_parts SET cancelled_position = NULL WHERE report_id = 'C';"""
CANCEL_B = """
    UPDATE order_reports AS b SET cancelled_position = c.cancelled_position,
        cancelled_at = c.cancelled_at, cancelled_by = c.cancelled_by
    FROM order_reports AS c WHERE (c.entity, c.report_id, b.report_id) = (b.entity, 'C', 'B');
    UPDATE order_report_parts SET cancelled_position = 3 WHERE report_id = 'B';"""
# As long as the price that it replaces, so that the block still opens.
OTHER_PRICE = r"""UPDATE order_blocks SET main = overlay(
    main PLACING '99.99' FROM position('10.50'::bytea IN main))"""
FORGED_BLOCK = """
    CREATE TEMP TABLE forged ON COMMIT DROP AS SELECT * FROM order_blocks WHERE submission = 1;
    UPDATE forged SET first_ordinal = 99; INSERT INTO order_blocks TABLE forged"""
SET_SIGNATURE = "UPDATE submissions SET request_signature = {} WHERE number = 19"


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (f"UPDATE originals SET zstd = {OTHER_BYTES} WHERE submission = 1", "match its SHA-256"),
        ("DELETE FROM originals WHERE submission = 5", "original is missing"),
        ("UPDATE submissions SET accepted = 4 WHERE number = 1", "the receipt gives 5"),
        ("UPDATE submissions SET owner = 'XPAR' WHERE number = 1", "owner is XPAR"),
        ("UPDATE submissions SET receipt = replace(receipt, 'PART', 'ACPT')", "been altered"),
        ("DELETE FROM submissions WHERE number = 5", "deleted, not purged"),
        ("DELETE FROM findings WHERE submission = 3", "its findings disagree"),
        (SET_SIGNATURE.format("NULL"), "had to sign"),
        (SET_SIGNATURE.format("""request_signature || '{"signature_base": ""}'"""), "not hold"),
        (
            SET_SIGNATURE.format("(SELECT request_signature FROM submissions WHERE number = 18)"),
            "over other bytes",
        ),
        ("DELETE FROM order_blocks WHERE submission = 1", "record 3 is missing"),
        ("UPDATE order_blocks SET keys = '' WHERE submission = 1", "keys does not follow"),
        ("UPDATE order_blocks SET rest = '' WHERE submission = 1", "is damaged"),
        ("UPDATE order_blocks SET position = NULL WHERE submission = 1", "the ledger gives 1"),
        (f"{OTHER_PRICE} WHERE submission = 10", "record 1 differs from the original"),
        (FORGED_BLOCK, "5 stored events are none of its accepted"),
        ("UPDATE submissions SET status = 'RJCT' WHERE number = 10", "no accepted or waiting"),
        ("DELETE FROM order_reports WHERE report_id = 'B'", "Report 'B' of XETR"),
        ("DELETE FROM order_report_parts WHERE submission = 8", "one of its parts"),
        (UNCANCEL, "holds 0 of its records, but 1 were accepted"),
        (CANCEL_B + UNCANCEL, "a report that it did not cancel"),
        ("DELETE FROM ledger_positions WHERE position = 5", "position 5 of XETR"),
        ("INSERT INTO ledger_positions VALUES ('XPAR', 3, now())", "no submission took it"),
        ("UPDATE ledger_positions SET applied_at = '2100-01-01' WHERE position = 6", "its time"),
        ("UPDATE page_sets SET status = 'applied' WHERE name = 'waiting'", "its status"),
        ("UPDATE page_sets SET first_day = '2020-01-01'", "first_day is 2020-01-01"),
        ("UPDATE pages SET is_last = true WHERE submission = 10", "is_last is True"),
        ("UPDATE pages SET is_repeat = true WHERE submission = 8", "repeats no other"),
        ("DELETE FROM pages WHERE submission = 8", "a page of no set"),
        ("DELETE FROM activity_records WHERE ordinal = 2", "but 1 were accepted"),
        (
            """UPDATE tape_log SET inputs = (SELECT inputs FROM tape_log WHERE submission = 14)
            WHERE submission = 13""",
            "in the tape's log is not in its original",
        ),
        ("UPDATE tape_log SET inputs = 'x' WHERE submission = 13", "is damaged"),
        ("UPDATE tape_log SET submission = NULL WHERE submission = 13", "have no submission"),
        ("UPDATE tape_outputs SET flat = '{}' WHERE sequence = 1", "Output 1 is not"),
        ("UPDATE audit_entries SET entry = left(entry, -1) WHERE number = 2", "Entry 2 does not"),
    ],
    ids=lambda value: " ".join(value.split())[:40],
)
def test_an_alteration_is_named(altered, statement, words):
    assert words in altered(statement)


def test_a_scope_leaves_out_what_is_not_its_own_and_nothing_can_be_moved_out(altered):
    today = datetime.now(UTC).date()
    price = f"{OTHER_PRICE} WHERE entity = 'XPAR'"
    assert altered(price, entity="XETR") == altered(price, last_day=today.replace(2020)) == ""
    assert "differs from the original" in altered(price, entity="XPAR")
    moved = "UPDATE submissions SET {} WHERE number = 4"
    assert "entity is X" in altered(moved.format("entity = 'X', owner = 'X'"), entity="XETR")
    earlier = moved.format("received_at = '2001-01-01'")
    assert "received_at is 2001" in altered(earlier, first_day=today.replace(2020))


def test_it_is_clean_after_a_purge_and_beside_undecided_work_but_not_after_a_deletion(new_hub):
    hub = new_hub(intake_workers=0)
    client = hub.venue("XETR")
    send(
        client, m.new("OLD", m.event()), m.new("STILL ACTIVE", m.event(number=3)), page=1, last=True
    )
    client.accept(m.xml(m.activity("XETR", m.day_total())))
    client.accept(m.xml(m.tape(m.quote())))
    send(client, m.cancel("OLD"), m.new("OLD", m.event(number=2)))
    client.accept(m.xml(m.activity("XETR", m.day_total(count=4))))
    client.submit(b"not a message")
    queued = client.submit(m.simple_book("XETR"), headers={"Prefer": "respond-async"})
    hub.sql(
        """SELECT add_order_month('2019-05-01');
        UPDATE order_blocks SET month = '2019-05-01' WHERE submission = 1;
        UPDATE order_report_parts SET month = '2019-05-01' WHERE submission = 1;
        UPDATE page_sets SET opened_at = '2019-05-09';
        UPDATE submissions SET received_at = '2019-05-09' WHERE number <= 3"""
    )
    assert "Removed 3 submissions" in hub.mifir("purge", "--before", "2019-06", "--yes").stdout
    assert (differences(hub.database_url), client.status(queued)) == ("", "RCVD")
    ((deleted,),) = hub.sql("DELETE FROM submissions WHERE number = 6 RETURNING id")
    assert f"{deleted}: it is in the audit trail" in differences(hub.database_url)


def test_it_is_clean_on_what_the_release_decided_by_other_rules(
    forks, forked_mifir, release_code, postgres, tmp_path
):
    database = database_of(release_code, postgres, forks)
    old = Hub(database, tmp_path, forks=forks, code=release_code).start()
    try:
        client = old.venue("XETR")
        send(client, m.new("A", m.event()), m.new("B", m.event(number=2)))
        bad = [m.event(number=n + 1, FinInstrm={"Id": BAD_ISIN}) for n in range(1001)]
        # It cancels A, which today stays; and B's replacement comes after the last finding kept.
        twice = m.cancel("A"), m.cancel("A"), m.new("A", *bad), m.cancel("B"), m.new("B", bad[0])
        assert send(client, *twice, status="PART")["counts"]["accepted"] == 1
    finally:
        old.stop()
    assert forked_mifir("migrate", database_url=old.database_url).returncode == 0
    assert differences(old.database_url) == ""


@needs_shared
def test_it_is_clean_on_real_files(new_hub):
    hub = new_hub()
    admin = hub.admin()
    for name in ("lsx-activity.auth040.xml", "xetra-trades.auth124.xml.gz"):
        admin.accept(shared_data(name))
    admin.submit(shared_data("iso-example.auth040.xml"))
    assert differences(hub.database_url) == ""
