"""The tape's live stream."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from tests.support import messages as m
from tests.support.hubs import new_database
from tests.support.published import valid_tree
from tests.support.tape import Tape, all_events, events
from tests.support.tools import eventually


def test_the_stream_filters_and_speaks_iso(tape):
    tape.quote("XETR")
    tape.send("XETR", tape.trade("1"))
    wanted = {"after": 0, "isin": tape.isin, "feed": "trades", "format": "xml"}
    sequence, data = next(events(tape.reader, params=wanted))
    assert valid_tree(data.encode(), "auth.124.001.01").findtext(".//{*}RptId") == str(sequence)


def test_a_subscriber_that_has_had_no_output_can_still_resume(tape):
    tape.quote("XETR")
    opening = next(all_events(tape.reader, params={"feed": "instrument-statuses"}))
    assert (opening["event"], json.loads(opening["data"])) == (
        "position",
        {"sequence": int(opening["id"])},
    )
    tape.send("XETR", m.instrument_status("XETR", "HALT", tape.isin))
    _, data = next(events(tape.reader, headers={"Last-Event-ID": opening["id"]}))
    assert json.loads(data)["status"] == "HALT"


def test_without_the_database_a_stream_stays_open_and_a_new_one_is_asked_to_retry(
    new_hub, postgres
):
    hub = new_hub(intake_workers=0)
    tape, name = Tape(hub), conninfo_to_dict(hub.database_url)["dbname"]
    stream = all_events(tape.reader)
    assert next(stream)["event"] == "position"
    with psycopg.connect(postgres, autocommit=True) as server:
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        server.execute(
            "SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = %s",
            [name],
        )
        reply = hub.client(tape.reader.key).get("/v1/tape/stream")
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert (reply.status_code, reply.headers["content-type"][:17]) == (200, "text/event-stream")
    assert reply.text.endswith("retry: 1000\n\n")
    tape.quote("XETR")
    assert tape.isin in next(stream)["data"]


def test_a_subscriber_is_told_when_a_restore_has_made_its_id_ambiguous(new_hub, postgres, cluster):
    if cluster:
        pytest.skip("a cluster's database cannot be copied in one statement")
    hub = new_hub(intake_workers=0)
    venue_key, reader_key = hub.key("venue", "XETR"), hub.key("subscriber")

    def send(running, *names):
        running.client(venue_key).accept(m.xml(m.tape(*map(m.trade, names))))

    send(hub, "A")
    hub.stop()
    restored = new_hub(new_database(postgres, conninfo_to_dict(hub.database_url)["dbname"]))

    def resumed(last_id, count):
        stream = all_events(restored.client(reader_key), headers={"Last-Event-ID": str(last_id)})
        return [
            (e["event"], int(e["id"]), json.loads(e["data"]).get("restored_after"))
            for e in itertools.islice(stream, count)
        ]

    # This subscriber had outputs 2 and 3, which came after the backup.
    assert resumed(3, 2) == [("position", 1, None), ("reset", 1, 1)]
    send(restored, "B", "C", "D")
    assert resumed(3, 3) == [("position", 3, None), ("reset", 3, 1), ("trades", 4, None)]
    assert resumed(1, 2) == [("position", 1, None), ("trades", 2, None)]


def test_a_subscriber_misses_nothing_when_a_replica_is_killed_under_load(new_hub):
    first = new_hub()
    replicas = [first, new_hub(first.database_url)]
    reader_key, seen = first.key("subscriber"), []

    def contribute(mic):
        clients = [replica.client(key) for key in [first.key("venue", mic)] for replica in replicas]
        for number in range(40):
            # Every tenth batch is large enough to be queued and published in steps.
            batch = [
                m.trade(f"{number}-{n}", venue=mic) for n in range(1200 if number % 10 == 5 else 3)
            ]
            turns = itertools.cycle(clients[:: 1 if number % 2 else -1])
            key = {"Idempotency-Key": str(number)}
            eventually(
                lambda turns=turns, batch=batch, key=key: (
                    next(turns).submit(m.xml(m.tape(*batch)), key)["status"] == "ACPT"
                )
            )

    total = 3 * (36 * 3 + 4 * 1200)
    with ThreadPoolExecutor(3) as pool:
        contributors = [pool.submit(contribute, mic) for mic in ("XETR", "XPAR", "XAMS")]
        for replica in replicas:
            resume = {"Last-Event-ID": str(seen[-1][0] if seen else 0)}
            with suppress(httpx.TransportError):
                for sequence, data in events(replica.client(reader_key), headers=resume):
                    seen.append((sequence, json.loads(data)))
                    if sequence == 500:
                        first.kill()
                    if sequence == total:
                        break
        for contributor in contributors:
            contributor.result()
    assert [sequence for sequence, _ in seen] == list(range(1, total + 1))
    assert len({(trade["venue"], trade["transaction_id"]) for _, trade in seen}) == total
    assert f"clean: {total:,} outputs" in replicas[1].mifir("tape", "verify").stdout
