"""A past answer never changes; where a purge took part of it, the hub says so."""

import importlib
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations

from app.database.engine import create_engine
from app.intake.ledger import positions
from tests.support import messages as m

BOOK, TOTALS = "/v1/order-book/export", "/v1/trading-activity/export"


def position_at(client, moment):
    return client.get(BOOK, params={"as_of": moment.isoformat()}).headers["Ledger-Position"]


def test_an_instant_waits_for_the_change_that_is_dated_before_it(hub, venue):
    venue.accept(m.simple_book(venue.mic))
    engine = create_engine(hub.database_url)
    with ThreadPoolExecutor(1) as pool:
        with engine.begin() as connection:
            _, moment = positions.advance(connection, venue.mic)
            during = pool.submit(position_at, venue, moment)
            time.sleep(0.5)
        assert during.result() == position_at(venue, moment) == "2"
    engine.dispose()


def test_an_instant_is_answered_only_once_it_has_passed(venue):
    soon = datetime.now(UTC) + timedelta(seconds=0.3)
    assert position_at(venue, soon) == "0"
    assert datetime.now(UTC) >= soon
    refused = venue.get(BOOK, params={"as_of": (soon + timedelta(hours=1)).isoformat()})
    assert (refused.status_code, "future" in refused.json()["detail"]) == (422, True)


@pytest.fixture(scope="module")
def purged(new_module_hub):
    """Positions 1 to 3 are purged. 4 is a new report, 5 cancels an old one, and 6 is new."""
    hub = new_module_hub()
    client = hub.venue("XETR")
    client.accept(m.simple_book("XETR", "GONE"))
    client.accept(m.simple_book("XETR", "OLD", events=2))
    client.accept(m.xml(m.activity("XETR", m.day_total())))
    hub.sql(
        """SELECT add_order_month('2019-05-01');
        UPDATE order_blocks SET month = '2019-05-01';
        UPDATE order_report_parts SET month = '2019-05-01';
        UPDATE submissions SET received_at = '2019-05-09'"""
    )
    client.accept(m.simple_book("XETR", "NEW", events=3))
    client.cancel("XETR", "GONE").raise_for_status()
    client.accept(m.simple_book("XETR", "NEWER", events=4))
    link = client.get(BOOK, params={"page_size": 1}).links["next"]["url"]
    assert hub.mifir("purge", "--before", "2019-06", "--yes").returncode == 0
    return hub, client, link


def statuses(client, path, *queries):
    return [client.get(f"{path}?{query}").status_code for query in queries]


def test_answers_that_lost_something_to_a_purge_say_what(purged):
    _, client, link = purged
    problem = client.get(BOOK, params={"since": 4}).json()
    assert (problem["status"], problem["code"]) == (410, "purged")
    assert problem["purged"] == {"before": "2019-06", "position": 7, "report_ids": ["GONE"]}
    assert client.get(link).status_code == 410
    assert statuses(client, BOOK, "as_of=1", "as_of=6", "since=1&as_of=2") == [410] * 3
    assert statuses(client, TOTALS, "as_of=3", "since=2") == [410] * 2


def test_answers_that_a_purge_left_whole_go_on_working(purged):
    _, client, _ = purged
    assert len(client.pages(page_size=2)) == 4
    whole = ("since=5", "since=3&as_of=4", "as_of=4&report_id=NEW", "as_of=7")
    assert statuses(client, BOOK, *whole) == [200] * 4
    assert statuses(client, TOTALS, "as_of=2", "since=3", "as_of=3&from=2026-03-03") == [204] * 3


def test_the_upgrade_works_out_earlier_purges_and_countries(purged):
    hub, client, _ = purged
    hub.key("venue", "ZZZ9", country="FR")
    hub.key("venue", "ZZZ9")
    # As the first release left things: no traces, no position for the purge, two countries.
    hub.sql(
        """DROP TABLE purged_records, entity_countries;
        DELETE FROM ledger_positions WHERE position = 7;
        UPDATE keys SET country = 'DE' WHERE entities = '{ZZZ9}' AND country IS NULL"""
    )
    step = importlib.import_module("migrations.versions.0003_entity_countries_and_purge_traces")
    engine = create_engine(hub.database_url)
    with engine.begin() as connection, Operations.context(MigrationContext.configure(connection)):
        step.upgrade()
        assert connection.execute(sa.text("TABLE entity_countries")).all() == [("ZZZ9", "DE")]
    engine.dispose()
    assert statuses(client, BOOK, "as_of=1", "since=4", "since=1&as_of=2") == [410] * 3
    assert statuses(client, BOOK, "since=5", "since=3&as_of=4", "as_of=6") == [200] * 3
    assert statuses(client, TOTALS, "as_of=3", "since=4") == [410, 204]
    # Such a trace has no name to cancel, and from here on the name may be in use again.
    client.accept(m.simple_book("XETR", "OLD"))
    assert statuses(client, BOOK, "since=6", "since=7") == [410, 204]
    (entry, _) = hub.admin().items("/v1/audit", action="entity.country_changed")
    assert entry["details"] == {"from": "FR", "to": "DE", "cause": "upgrade"}
    assert hub.mifir("audit", "verify").returncode == 0
