"""Records app/openapi/examples.json from a running hub: `python -m tests.openapi.capture`.

Every GET is asked by itself, with the USUAL value of each parameter that it requires. A route that
needs others gets a line in ASKED. Lists are cut short, and ids and clocks are masked.
"""

import hashlib
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from app.access.request_signatures import sign_request
from app.access.signing import public_pem
from app.database.embedded import EmbeddedPostgres
from app.database.engine import create_engine
from app.database.migrate import migrate
from app.openapi.examples import EXAMPLES
from app.problems import Problem
from app.web.requests.dependencies import RateLimit
from app.web.responses.errors import as_problem, render
from tests.openapi.masks import masked
from tests.support import messages as m
from tests.support.hubs import Hub, new_database
from tests.support.requests import spanning
from tests.support.scans import ALERTS, SCANS, finished, wash_trade
from tests.support.tools import ROOT, eventually, run

ISIN, DAY = "XXDEMO000015", "2026-03-03"
USUAL = {"isin": ISIN, "entity": "XETR", "day": DAY, "at": f"{DAY}T09:00:03Z"}
ON_THE_DAY = {"entity": "XETR", "venue": "XETA", "from": DAY, "to": DAY}
MEMBER = "DEMO00FIRM0000000179"
ASKED = {
    "get_excerpt": {"lines": "29,30"},
    "get_depth": {"entity": "XETR", "venue": "XETA"},
    "get_timeline": ON_THE_DAY,
    "get_heat_map": ON_THE_DAY | {"points": 10},
    "get_neighbours": {"entity": "XETR", "venue": "XETA", "at": f"{DAY}T09:00:02Z"},
    "list_deliveries": {"entity": "XETR", "from": "2026-03-02", "to": DAY},
    "search": {"q": "demo"},
    "list_top_of_book": ON_THE_DAY,
    "get_order_life": ON_THE_DAY | {"order_id": "O11"},
    "list_events": ON_THE_DAY | {"limit": 1},
    "list_members": ON_THE_DAY,
    "get_participant_activity": {"participant": MEMBER, "from": DAY, "to": DAY},
    "list_participant_events": {"participant": MEMBER, "limit": 1},
    "list_order_book_trades": ON_THE_DAY,
    "list_sequence_gaps": {"entity": "XETR"},
    "export_order_book": {"entity": "XETR", "report_id": "EXAMPLE-CLIENT"},
    "export_activity": {"entity": "XETR", "from": DAY, "to": DAY},
    "get_transparency": {"year": 2026},
    "list_coverage": {"from": "2026-03-02", "to": DAY},
    "export_tape": {"feed": "trades"},
    "stream_tape": {"feed": "ebbo"},
    "get_schema": {"name": "auth.113.001.01.xsd"},
}
FILES = {path.name: path.read_bytes() for path in (ROOT / "examples").iterdir()}
_REQUEST_ID = "example-request"
_SIGNER, _SHOWN_KEY = (Ed25519PrivateKey.from_private_bytes(bytes([n] * 32)) for n in (1, 2))
_LONGEST_LIST = 3


class Recorder:
    def __init__(self, hub):
        self.examples, self.errors, self.digests = {}, {}, set()
        self.operations = {
            operation["operationId"]: operation | {"method": method, "path": path}
            for path, item in hub.client().read("/openapi.json")["paths"].items()
            for method, operation in item.items()
        }

    def send(self, client, name, /, body=None, headers=None, **given):
        operation = self.operations[name]
        query = {key: given[key] for key in given if f"{{{key}}}" not in operation["path"]}
        is_file = isinstance(body, bytes)
        request = client.build_request(
            operation["method"],
            operation["path"].format_map(given),
            params=query,
            headers={"X-Request-ID": _REQUEST_ID} | (headers or {}),
            **{"content" if is_file else "json": body},
        )
        self.digests.add(hashlib.sha256(request.content).hexdigest())
        return client.send(request)

    def show(self, client, name, status, /, body=None, headers=None, **given):
        """The first request of an operation is its example, and the first reply of each status."""
        response = self.send(client, name, body, headers, **given)
        assert response.status_code == status, f"{name}: {response.status_code} {response.text}"
        example = {"parameters": given} | ({"body": body} if isinstance(body, dict) else {})
        replies = self.examples.setdefault(name, example | {"replies": {}})["replies"]
        if status == 204:
            return None
        reply = response.json()
        if isinstance(reply, dict) and "items" in reply:
            reply["items"] = reply["items"][:_LONGEST_LIST]
        replies.setdefault(str(status), reply)
        return reply

    def show_error(self, response):
        """For every operation that has no example of its own with this status."""
        self.errors[str(response.status_code)] = response.json()

    def read_the_rest(self, admin, ids):
        for name, operation in self.operations.items():
            if operation["method"] != "get" or name in self.examples:
                continue
            parameters = {each["name"]: each for each in operation.get("parameters", ())}
            usual = USUAL | {"id": ids.get(operation["path"].partition("/{")[0])}
            given = {key: usual.get(key) for key in parameters if parameters[key].get("required")}
            if "application/json" not in operation["responses"]["200"]["content"]:
                self.examples[name] = {"parameters": given | ASKED.get(name, {}), "replies": {}}
                continue
            if "format" in parameters and parameters["format"]["schema"].get("default") != "json":
                given["format"] = "json"
            self.show(admin, name, 200, **given | ASKED.get(name, {}))


def _order_book(report_id, day, *changes):
    text = FILES["order-book.xml"].decode()
    for old, new in (("EXAMPLE-1", report_id), ("2026-03-02", day), *changes):
        text = text.replace(old, new)
    return text.encode()


def _submit(record, venue):
    """Gives the id of a rejected submission."""
    order, later = json.loads(FILES["client-order.json"]), {"Prefer": "respond-async"}
    for name, body in (("submit", order), ("submit_file", FILES["order-book.xml"])):
        rehearsed = record.send(venue, name, body, dry_run=True).json()
        record.show(venue, name, 201, body)
        record.examples[name]["replies"]["200"] = rehearsed
        venue.verdict(record.show(venue, name, 202, FILES["trading-activity.json"], later))
        rejected = record.show(venue, name, 422, FILES["order-book-with-faults.xml"])
    table = record.show(
        venue, "submit_file", 201, FILES["order-events.csv"], entity="XETR", report_id="TABLE-1"
    )
    record.show(venue, "get_table_options", 200, id=table["id"])
    record.show(venue, "submit_file", 201, FILES["daily-totals.csv"], entity="XETR")
    record.show(venue, "draft_table_mapping", 200, FILES["own-orders.csv"])
    mapping = {"mapping": FILES["own-orders.toml"].decode()}
    record.show(venue, "save_mapping", 200, mapping, name="own-orders")
    named = {"entity": "XETR", "report_id": "OWN-1", "mapping_name": "own-orders"}
    record.show(venue, "preview_mapping", 200, FILES["own-orders.csv"], **named)
    record.show(venue, "get_mapping", 200, name="own-orders")
    gapped = _order_book("EXAMPLE-GAP", "2026-03-04", ("<SeqNb>2<", "<SeqNb>5<"))
    record.show(venue, "submit_file", 201, gapped)
    paging = "</RptgPrd><MsgPgntn><PgNb>1</PgNb><LastPgInd>false</LastPgInd></MsgPgntn>"
    page = _order_book("EXAMPLE-PAGED", "2026-02-27", ("</RptgPrd>", paging))
    record.show(venue, "submit_file", 201, page)
    return rejected["submission"]["id"]


def _feed_the_tape(record, venue):
    auction = m.quote("XETA", None, "10.50", at="17:31:00", isin=ISIN, phase="SCAU")
    halt = m.instrument_status("XETA", "HALT", ISIN, at="17:30:00")
    outage = m.system_status("XETA", "OTAG") | {"TradgSysTp": "PATS"}
    for message in (
        FILES["quotes.xml"],
        FILES["trades.json"],
        *map(m.tape, (auction, halt, outage)),
    ):
        record.show(venue, "submit", 201, message)


def _request_data(record, hub, venue):
    """France asks three times, so that each ending is shown."""
    france, germany = hub.authority("FR"), hub.authority("DE")
    asking = {"venue": "XETR", "isins": [ISIN], "first_day": "2026-02-27", "last_day": DAY}
    asking["reason"] = "Suspected layering"
    granted, declined, withdrawn = (
        record.show(france, "create_request", 201, asking)["id"] for _ in range(3)
    )
    record.show(germany, "pass_on_request", 200, {"pseudonyms_only": True}, id=granted)
    record.show(venue, "declare_nil", 200, {"days": ["2026-02-27"]}, id=granted)
    record.show(germany, "decline_request", 200, {"reason": "Asked for twice"}, id=declined)
    record.show(france, "withdraw_request", 200, {"reason": "Case closed"}, id=withdrawn)
    record.show_error(record.send(germany, "pass_on_request", {}, id=declined))
    (event,) = france.items("/v1/order-book/events", entity="XETR", order_id="C1")
    question = {"pseudonym": event["record"]["OrdrData"]["ClntId"]["Prsn"]["Id"], "entity": "XETR"}
    record.show(germany, "resolve_pseudonym", 200, question | {"reason": "Case 2026/114"})
    return granted


def _scan(record, hub, venue):
    """Germany finds a wash trade, and escalates it. Returns the ids of the scan and the alert."""
    germany, day = hub.authority("DE"), "2026-02-26"
    events = wash_trade("XETR", day=day, isin=ISIN)
    venue.accept(spanning("XETR", day, day, m.new("EXAMPLE-WASH", *events)))
    period = {"from": day, "to": "2026-02-27"}
    scan = finished(germany, record.show(germany, "create_scan", 201, period))
    record.show(germany, "get_scan", 200, id=scan["id"])
    record.show(germany, "list_scans", 200)
    (alert,) = record.show(germany, "list_alerts", 200, status="open")["items"]
    review = {"decision": "escalated", "reason": "The member has given no reason for the trade."}
    record.show(germany, "review_alert", 201, review, id=alert["id"])
    record.show(germany, "get_alert", 200, id=alert["id"])
    return {SCANS: scan["id"], ALERTS: alert["id"]}


def _administer(record, hub, admin):
    record.show(admin, "load_reference_file", 201, FILES["instruments.csv"])
    wanted = {"role": "venue", "entities": ["XETR"], "name": "Xetra reporting"}
    key = record.show(admin, "create_key", 201, wanted)
    public_key = {"public_key": public_pem(_SIGNER.public_key())}
    record.show(admin, "set_public_key", 200, public_key, id=key["id"])
    signer = hub.client(key["key"])
    content = FILES["trading-activity.json"]
    digest = {"Content-Digest": m.content_digest(content)}
    request = signer.build_request("POST", "/v1/submissions", content=content, headers=digest)
    sign_request(request, _SIGNER, key["id"])
    record.show(admin, "get_signature", 200, id=signer.send(request).json()["id"])
    record.show(admin, "replace_key", 200, {"overlap_seconds": 86_400}, id=key["id"])
    record.show(admin, "revoke_key", 200, id=key["id"])
    rights = {"name": "analysts", "role": "authority", "country": "DE"}
    group = record.show(admin, "add_group", 201, rights)
    record.show(admin, "list_groups", 200)
    record.show(admin, "remove_group", 200, id=group["id"])
    user = hub.user("authority", country="DE").user
    for action in ("block_user", "unblock_user"):
        record.show(admin, action, 200, id=user.id)
    hub.key("venue", "APPA:One", country="DE")
    record.show(admin, "move_entity", 200, {"entity": "APPA:One", "country": "NL"})


def _take_back(record, venue):
    cancellation = {"entity": "XETR", "report_id": "EXAMPLE-GAP"}
    rehearsed = record.send(venue, "cancel_report", cancellation, dry_run=True).json()
    record.show(venue, "cancel_report", 201, cancellation)
    record.examples["cancel_report"]["replies"]["200"] = rehearsed
    record.show(venue, "cancel_report", 422, cancellation)
    another = cancellation | {"report_id": "TABLE-1"}
    record.show(venue, "cancel_report", 202, another, {"Prefer": "respond-async"})
    record.show(venue, "give_up_page_set", 204, id=venue.items("/v1/page-sets")[0]["id"])
    record.show(venue, "delete_mapping", 204, name="own-orders")


def _go_wrong(record, hub, venue):
    for response in (
        record.send(venue, "submit", b"<a/>", {"Content-Digest": m.content_digest(b"<b/>")}),
        record.send(hub.client(), "list_submissions"),
        record.send(venue, "list_keys"),
        record.send(venue, "export_order_book", entity="XPAR"),
        record.send(venue, "cancel_report", {"report_id": "R" * 2**21}),
        record.send(venue, "submit", b"<a/>", {"Content-Encoding": "br"}),
        record.send(venue, "list_submissions", limit=0),
    ):
        record.show_error(response)
    # These would need a flood or an outage, so the hub's own code makes them here.
    limit = RateLimit(100)
    with pytest.raises(Problem) as flood:  # noqa: PT012
        while True:
            limit.spend("key")
    for problem in (flood.value, as_problem(psycopg.OperationalError())):
        record.errors[str(problem.status)] = json.loads(render(problem, _REQUEST_ID).body)


def capture(hub):
    record, admin, venue = Recorder(hub), hub.admin(), hub.venue("XETR")
    _administer(record, hub, admin)
    ids = {"/v1/submissions": _submit(record, venue)}
    _feed_the_tape(record, venue)
    ids["/v1/requests"] = _request_data(record, hub, venue)
    ids["/v1/order-book/reports"] = venue.items("/v1/order-book/reports")[0]["id"]
    ids |= _scan(record, hub, venue)
    eventually(lambda: admin.items("/v1/tape/outages"))
    record.read_the_rest(admin, ids)
    _take_back(record, venue)
    _go_wrong(record, hub, venue)
    recorded = {"operations": record.examples, "errors": dict(sorted(record.errors.items()))}
    hub_key = record.examples["get_public_key"]["replies"]["200"]["public_key"]
    replacements = {
        hub.url: "http://127.0.0.1:8000",
        hub_key.split("\n")[1]: public_pem(_SHOWN_KEY.public_key()).split("\n")[1],
    }
    return masked(json.dumps(recorded, indent=1), record.digests, replacements) + "\n"


if __name__ == "__main__":
    with TemporaryDirectory() as folder, EmbeddedPostgres(Path(folder)) as postgres:
        engine = create_engine(url := new_database(postgres.url))
        migrate(engine)
        engine.dispose()
        running = Hub(url, folder, command=("serve", "--workers", "1")).start()
        try:
            EXAMPLES.write_text(capture(running))
        finally:
            running.stop()
    run(sys.executable, "-m", "app.generate", cwd=ROOT)
