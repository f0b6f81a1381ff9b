"""What each release stored gives the same answers today, and can be written on."""

import re
from types import SimpleNamespace

import psycopg
import pytest

from app.intake.submission import READING_EDITION
from tests.support import messages as m
from tests.support.answers import ask_again, differences, record, view_columns, view_rows
from tests.support.hubs import MIFIR, environment
from tests.support.release_data import LARGE_EVENTS, ODD_ID, RETRIED, page, store_everything
from tests.support.releases import FIRST_RELEASE, database_of
from tests.support.tools import eventually
from tests.tabular import support as t

# They describe the program, not its data: tests/test_contract.py has those that are promised.
NOT_ABOUT_DATA = {
    "/healthz",
    "/readyz",
    "/metrics",
    "/v1/rules",
    "/v1/schemas",
    "/v1/schemas/{name}",
}
# The releases gave these answers wrongly. They named different most relevant markets for one share:
# transparency ignored the market that the operator loaded, and instruments ignored ESMA's files.
CORRECTED = (
    r".*/transparency\?.* /body/most_relevant_market was 'XETR', and is 'XPAR'",
    r".*/transparency\?.* /body/not_statutory_because was .* no record here from XPAR, .*",
    r".*/instruments\?.*/most_relevant_market was None, and is 'XETA'",
)
READ_DIFFERENTLY = ("odd workbook", "INT96", "ruled totals")


def kill_in_mid_conversion(old):
    """A trigger on the new table holds the conversion up at the last submission."""
    old.sql(
        """CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF NOT EXISTS (SELECT FROM order_events
                           WHERE (entity, submission) > (NEW.entity, NEW.submission))
            THEN PERFORM pg_advisory_xact_lock(99); END IF; RETURN NEW;
        END $$;
        CREATE FUNCTION add_pause() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            IF to_regclass('order_blocks') IS NOT NULL THEN
                CREATE OR REPLACE TRIGGER pause AFTER INSERT ON order_blocks
                FOR EACH ROW EXECUTE FUNCTION pause();
            END IF;
        END $$;
        CREATE EVENT TRIGGER add_pause ON ddl_command_end WHEN TAG IN ('CREATE FUNCTION')
        EXECUTE FUNCTION add_pause()"""
    )
    with psycopg.connect(old.database_url) as holder:
        holder.execute("SELECT pg_advisory_xact_lock(99)")
        with (old.log.parent / "migrate.log").open("w") as log:
            variables = environment(database_url=old.database_url)
            migrating = old.forks.next().start(
                [MIFIR, "migrate"], env=variables, stdout=log, stderr=log
            )
        waiting = "SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = 99 AND NOT granted"
        eventually(lambda: old.sql(waiting))
        migrating.kill()
        migrating.wait()
    old.sql("DROP FUNCTION add_pause, pause CASCADE")
    counts = "SELECT (SELECT sum(events) FROM order_blocks), (SELECT count(*) FROM order_events)"
    ((converted, total),) = old.sql(counts)
    assert 0 < converted < total


@pytest.fixture(scope="module")
def upgrade(
    release,
    code_of_release,
    forks,
    forked_mifir,
    postgres,
    cluster,
    new_module_hub,
    tmp_path_factory,
):
    """The release's answers and today's, taken before any test writes, and today's hub."""
    release_code = code_of_release(release)
    quiet = {"command": ("serve", "--workers", "1"), "intake_workers": 0}
    database = database_of(release_code, postgres, forks)
    old = new_module_hub(database, code=release_code, **quiet)
    stored = store_everything(old, release, tmp_path_factory.mktemp("stored"))
    before, view_before = record(old, stored), view_rows(old)
    columns = view_columns(old)
    paths = old.client().read("/openapi.json")["paths"]
    audit_head = old.mifir("audit", "verify").stdout.split()[-1]
    old.stop()

    if release == FIRST_RELEASE:
        kill_in_mid_conversion(old)
    migrated = forked_mifir("migrate", database_url=database)
    assert migrated.returncode == 0, migrated.stderr
    if cluster:
        cluster.distribute(database)
    hub = new_module_hub(database, **quiet)
    after, view_after = ask_again(hub, stored, before), view_rows(hub)
    worker = new_module_hub(database, command=("worker",), intake_workers=1)
    yield SimpleNamespace(
        hub=hub,
        stored=stored,
        client=lambda name: hub.client(stored.keys[name]),
        before=before,
        after=after,
        views=(view_before, view_after),
        columns=columns,
        read_routes={path for path, methods in paths.items() if "get" in methods},
        audit_head=audit_head,
    )
    worker.stop()
    hub.stop()


def changes(before, after):
    return [
        difference
        for question, answer in after.items()
        for difference in differences(before[question], answer, " ".join(question) + " ")
        if not any(re.fullmatch(corrected, difference) for corrected in CORRECTED)
    ]


def test_every_read_route_of_the_release_was_asked_and_had_something_to_say(upgrade):
    def says_something(answer):
        body = answer.get("body")
        return body.get("items", True) if isinstance(body, dict) else body

    answered = [q.address.partition("?")[0] for q, a in upgrade.before.items() if says_something(a)]
    unanswered = {
        route
        for route in upgrade.read_routes
        if not any(re.fullmatch(re.sub(r"\{\w+}", "[^/]+", route), path) for path in answered)
    }
    assert unanswered == NOT_ABOUT_DATA
    assert {answer["status"] for answer in upgrade.before.values()} <= {
        200,
        204,
        401,
        403,
        404,
        409,
    }


def test_every_answer_is_as_it_was(upgrade):
    found = changes(upgrade.before, upgrade.after)
    assert not found, "\n".join(found[:40])


def test_the_sql_view_is_as_it_was(upgrade):
    assert view_columns(upgrade.hub)[: len(upgrade.columns)] == upgrade.columns
    assert len(upgrade.views[0]) > LARGE_EVENTS
    assert list(differences(*upgrade.views)) == []


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ({"items": [{"price": "7.500", "late": False, "added": 1}]}, 0),
        ({"items": [{"price": "7.5", "late": False}]}, 1),
        ({"items": [{"price": "7.500", "late": 0}]}, 1),
        ({"items": [{"price": "7.500"}]}, 1),
        ({"items": []}, 1),
    ],
)
def test_the_comparison_lets_only_a_new_field_pass(new, found):
    assert len(list(differences({"items": [{"price": "7.500", "late": False}]}, new))) == found


def test_undecided_submissions_are_decided_in_the_order_received(upgrade):
    venue = upgrade.client("XMAD")
    undecided = {n: s for n, s in upgrade.stored.submissions.items() if s["status"] == "RCVD"}
    verdicts = {name: venue.verdict(each)["status"] for name, each in undecided.items()}
    assert verdicts == dict.fromkeys(undecided, "ACPT") | {"parked book": "PART"}
    reports = m.exported_reports(venue.pages(entity="XMAD", format="json"))
    assert reports.keys() == {"LARGE", "QUEUED"}
    assert reports["QUEUED"] == [m.event("XMAD", 9002, price="2")]
    (totals,) = venue.pages("/v1/trading-activity/export", entity="XMAD")
    assert b"<Nb>2</Nb>" in totals
    trades = venue.items("/v1/tape/trades", venue="XMAD")
    assert [trade["transaction_id"] for trade in trades] == ["Q1", "Q2"]


def test_a_waiting_set_takes_a_repeat_and_closes(upgrade):
    venue, waiting = upgrade.client("XAMS"), upgrade.stored.submissions
    assert venue.submit(upgrade.stored.sent["waiting 1"])["status"] == "ACTC"
    venue.accept(page("XAMS", 2))
    statuses = [venue.status(waiting[name]) for name in ("waiting 1", "waiting 3", "named")]
    assert statuses == ["ACPT", "ACPT", "ACTC"]
    assert m.exported_reports(venue.pages(entity="XAMS", format="json")) == {
        "PAGED": [m.event("XAMS", number) for number in (10, 11, 20, 21, 30, 31)]
    }
    venue.delete(f"/v1/page-sets/{waiting['named']['page_set']}").raise_for_status()
    assert venue.status(waiting["named"]) == "RJCT"


def test_what_was_sent_before_is_still_known(upgrade):
    venue, sent = upgrade.client("XETR"), upgrade.stored.sent
    assert venue.submit(sent["first"], RETRIED)["id"] == upgrade.stored.submissions["first"]["id"]
    assert venue.submit(sent["partly"], RETRIED)["code"] == "idempotency_key_reused"
    assert "the same content" in venue.submit(sent["loaded MIC"])["findings"][0]["message"]
    assert m.rules_of(upgrade.client("XPAR").submit(sent["page 1"])) == ["OBK-031"]


def test_old_records_are_corrected_and_pinned_links_do_not_move(upgrade):
    venue = upgrade.client("XETR")
    position = int(venue.get("/v1/order-book/export?entity=XETR").headers["Ledger-Position"])
    assert venue.cancel("XETR", ODD_ID).json()["ledger_position"] == position + 1
    venue.accept(m.xml(m.book("XETR", m.cancel("A"), m.new("A", m.event(number=20)))))
    venue.accept(m.xml(m.activity("XETR", m.day_total(count=9, isin=m.OTHER_ISIN))))
    active = venue.items("/v1/order-book/reports", entity="XETR", status="active")
    assert {r["report_id"]: r["version"] for r in active} == {"A": 3, "LATE": 1, "SIGNED": 1}
    assert len(venue.items("/v1/trading-activity/records", entity="XETR")) == 2
    assert ODD_ID not in {row["report_id"] for row in view_rows(upgrade.hub)}

    pinned = [q for q in upgrade.before if re.search(r"/export\?.*(cursor|as_of)=", q.address)]
    assert any("cursor=" in question.address for question in pinned)
    assert changes(upgrade.before, ask_again(upgrade.hub, upgrade.stored, pinned)) == []


def test_a_table_is_verified_by_the_edition_that_read_it(upgrade):
    hub, stored = upgrade.hub, upgrade.stored
    if stored.release == FIRST_RELEASE:
        pytest.skip("The first release took no tables.")
    both = t.Stored('t="inlineStr"|<v>0</v><is><t>O21</t></is>')
    rows = t.edited(t.example()[:2], venue="XHAM", sequence_number="21", order_id=both)
    upgrade.client("admin").accept(t.workbook(rows), entity="XHAM", report_id="today")
    clean = hub.mifir("verify", "--entity", "XHAM")
    assert clean.returncode == 0, clean.stdout + clean.stderr

    ids = [stored.submissions[name]["id"] for name in READ_DIFFERENTLY]
    set_edition = (
        "UPDATE submissions SET reading_edition = {} WHERE id IN ('" + "', '".join(ids) + "')"
    )
    hub.sql(set_edition.format(READING_EDITION))
    misread = hub.mifir("verify", "--entity", "XHAM")
    hub.sql(set_edition.format("NULL"))
    assert [id for id in ids if id not in misread.stdout] == [], misread.stdout


def test_a_signing_key_must_still_sign(upgrade, tmp_path):
    stored, file = upgrade.stored, tmp_path / "a.xml"
    file.write_bytes(m.simple_book("NEW1", "SIGNED TODAY", 2))
    assert upgrade.client("signer").post("/v1/submissions", content=b"<a/>").status_code == 401
    signed = upgrade.hub.mifir(
        "submit", file, "--private-key", stored.private_key, key=stored.keys["signer"]
    )
    assert signed.returncode == 0, signed.stdout + signed.stderr


def test_the_tape_goes_on_from_its_old_state(upgrade):
    reader = upgrade.client("subscriber")

    def send(mic, *records, **options):
        return upgrade.client(mic).accept(m.xml(m.tape(*records, **options)))

    def best():
        (ebbo,) = reader.items("/v1/tape/ebbo", isin=m.ISIN)
        return ebbo["bid"], ebbo["bid_volume"], ebbo["offer"]

    send("XETR", m.quote(price="10.10", size=2, at="09:01:00"))
    send("XAMS", m.quote("XAMS", price="10.19", at="09:01:00"))
    assert best() == ("10.1", "7", "10.2")
    send("XPAR", m.quote("XPAR"), report_id="better bid", cancels=True)
    assert best() == ("10.1", "2", "10.2")
    send("XAMS", m.instrument_status("XAMS", "HALT"), report_id="halt", cancels=True)
    assert reader.items("/v1/tape/halts") == []

    send("XPAR", m.quote("XPAR", None, "12", 1, isin=m.OTHER_ISIN, phase="SOAU"))
    assert reader.items("/v1/tape/auctions")[-1]["volume_weighted_price"] == "10.5"

    old = reader.items("/v1/tape/trades", venue="XETR")
    send("XETR", m.trade("T2"), m.trade("T2", "10.00", 100, "CANC"))
    (new,) = reader.items("/v1/tape/trades", venue="XETR")[len(old) :]
    assert (new["flags"], new["original_sequence"]) == (["CANC"], old[1]["sequence"])


def test_the_evidence_of_both_releases_verifies(upgrade, tmp_path):
    hub, venue = upgrade.hub, upgrade.client("XETR")
    today = venue.submit(m.xml(m.tape(m.trade("TODAY", isin=m.OTHER_ISIN), report_id="today")))
    (old_key,) = (a["body"] for q, a in upgrade.before.items() if q.address == "/v1/public-key")
    (tmp_path / "key").write_text(old_key["public_key"])
    (tmp_path / "receipt").write_bytes(venue.get(f"/v1/submissions/{today['id']}/receipt").content)
    for command in (
        ("receipt", "verify", tmp_path / "receipt", "--public-key", tmp_path / "key"),
        ("audit", "verify", "--head", upgrade.audit_head),
        ("tape", "verify"),
        ("verify",),
    ):
        result = hub.mifir(*command)
        assert result.returncode == 0, result.stdout + result.stderr
