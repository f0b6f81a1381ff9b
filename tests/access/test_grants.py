"""Walks every route with an asking key and a pseudonyms-only key, before, during and after."""

import base64
import io
import re
import zipfile
from contextlib import suppress
from itertools import product

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support import messages as m
from tests.support.openapi import DOCUMENT
from tests.support.requests import PERSON, ask, asking, on_day, person, spanning, step
from tests.support.scans import ALERTS, run_scan, wash_trade

BEFORE, AFTER = "2026-02-27", "2026-03-03"
OTHERS = ("FR19620604JEAN#COCTE", "PL44051401359", "ITRCCMNL83S18D969H")
PERSONS = (PERSON, *OTHERS)
# Everything that the request does not cover holds one of these.
OUTSIDE = ("OUTSIDE", "77.77", "98765.43")


@pytest.fixture(scope="module")
def world(hub):
    owner = hub.venue("XETR", "XFRA")

    def pair(number, name, day=m.DAY, isin=m.ISIN, venue="XETR", price="77.77", **tags):
        own = {"order": f"{name}-{number}", "price": price, "ClntId": person()} | tags
        trade = m.fill(40, price, f"{name}-TRADE-{number}")
        return [
            on_day(venue, number, day, isin, **own),
            on_day(venue, number + 1, day, isin, kind="PARF", left=60, TxData=trade, **own),
        ]

    strategy = m.event("XETR", 20, order="OUTSIDE-LEG", price="77.77")
    strategy["OrdrIdData"]["FinInstrm"] = {"StrtgyInstrms": [m.ISIN, m.OTHER_ISIN]}
    events = [
        *pair(1, "OUTSIDE", BEFORE),
        *pair(3, "INSIDE", price="43.21", ExctgPrsn={"Algo": OTHERS[0]}),
        *pair(5, "OUTSIDE", isin=m.OTHER_ISIN),
        *pair(7, OTHERS[1], price="43.21"),
        *pair(9, "OUTSIDE", venue="XFRA"),
        strategy,
        *wash_trade("XETR", 21, name="INSIDE", price="43.21"),
        *wash_trade("XETR", 25, isin=m.OTHER_ISIN, name="OUTSIDE", price="77.77"),
        *pair(30, "OUTSIDE", AFTER),
    ]
    warned = on_day("XETR", 40, AFTER, ClntId=person(f" {PERSON}"), order="OUTSIDE")
    reports = m.new(f"BOOK {OTHERS[2]}", *events), m.new("OUTSIDE-REPORT", warned)
    named = {"Content-Disposition": f'attachment; filename="OUTSIDE-{PERSON}.xml"'}
    submission = owner.accept(spanning("XETR", BEFORE, AFTER, *reports), headers=named)
    assert any(PERSON in (finding["value"] or "") for finding in submission["findings"])
    owner.accept(m.xml(m.activity("XETR", m.day_total(turnover="98765.43"))))
    page = m.xml(m.book("XETR", m.new("OUTSIDE-PAGE", m.event()), page=1))
    mapping = {"mapping": f'persons = ["{PERSON}", "OUTSIDE"]'}
    owner.put("/v1/mappings/daily?entity=XETR", json=mapping).raise_for_status()
    ids = {
        "submissions": submission["id"],
        "page-sets": owner.submit(page, page_set=f"OUTSIDE {PERSON}")["page_set"],
        "reports": owner.items("/v1/order-book/reports")[0]["id"],
        **dict.fromkeys(("keys", "groups", "users"), submission["sender"]),
    }
    german = hub.authority("DE")
    return owner, german, ids | scanned(german)


def readable(response):
    """All that a reply holds, unpacked: a file's dictionaries and its cursors too."""
    content, kind = response.read(), response.headers.get("content-type", "")
    parts = [str(response.headers), content.decode(errors="replace")]
    if kind == "application/zip":
        archive = zipfile.ZipFile(io.BytesIO(content))
        parts += [archive.read(name).decode() for name in archive.namelist()]
    if kind.endswith("parquet"):
        texts = [f.name for f in pq.read_schema(io.BytesIO(content)) if f.type == "string"]
        table = pq.read_table(io.BytesIO(content), read_dictionary=texts, use_threads=False)
        chunks = [chunk for name in texts for chunk in table[name].chunks]
        numbers = table.select([f.name for f in table.schema if pa.types.is_decimal(f.type)])
        parts += [str(numbers.to_pydict()), *(str(c.dictionary.to_pylist()) for c in chunks)]
    for cursor in re.findall(r'(?:"next":"|cursor=)([\w-]+)', " ".join(parts)):
        with suppress(ValueError):
            parts.append(base64.urlsafe_b64decode(cursor + "==").decode())
    return "\n".join(parts)


def questions(declared):
    """Each parameter is tried with values inside and outside the request."""
    base = {"entity": "XETR", "feed": "trades", "lines": ",".join(map(str, range(1, 200)))}
    needed = {"isin": m.ISIN, "at": f"{m.DAY}T23:00:00Z", "order_id": "INSIDE-3"}
    needed["participant"] = m.MEMBER
    base |= {name: v for name, v in needed.items() if declared.get(name, {}).get("required")}
    base |= {"from": m.DAY} if "phase" in declared else {}
    yield {name: value for name, value in base.items() if name in declared}
    changes = [
        *({"format": format} for format in ("json", "csv", "parquet", "zip")),
        *({"at": f"{day}T23:00:00Z", "price": "77.77"} for day in (BEFORE, m.DAY, AFTER)),
        *(
            {"q": "side"},
            {"q": PERSON[:8]},
            {"isin": m.OTHER_ISIN},
            {"other_legs": m.OTHER_ISIN, "isin": m.ISIN},
        ),
        *({"from": BEFORE, "to": AFTER}, {"price": "43.21"}, {"venue": "XFRA"}, {"entity": None}),
        *({"order_id": name} for name in ("OUTSIDE-1", "OUTSIDE-5", f"{OTHERS[1]}-7")),
        *({"participant": PERSON}, {"participant": OTHERS[0]}),
        *({"client": PERSON}, {"report_id": "OUTSIDE-REPORT"}, {"pseudonymise": False}),
        *({"as_of": 1}, {"since": 0}, {"limit": 1}, {"page_size": 1}, {"as_authority": True}),
    ]
    for change in changes:
        if change.keys() <= declared.keys():
            yield {k: v for k, v in (base | change).items() if k in declared and v is not None}


def scanned(client):
    """Scans all that this key may read. Returns the ids of the scan and of an alert, if any.

    The alert is the one outside the request, if the scan found that.
    """
    scan = run_scan(client, BEFORE, AFTER)
    alerts = sorted(client.items(ALERTS, scan=scan["id"]), key=lambda a: a["isin"] == m.ISIN)
    return {"scans": scan["id"]} | ({"alerts": alerts[0]["id"]} if alerts else {})


def walk(client, ids):
    """Each operation's replies, less what was sent in the question itself."""
    bodies = {
        "submit": {"content": m.xml(m.book("XETR", m.cancel("none")))},
        "cancel_report": {"json": {"entity": "XETR", "report_id": "none"}},
        "create_key": {"json": {"role": "admin"}},
        "create_request": {"json": asking("XLON")},
        "resolve_pseudonym": {
            "json": {"pseudonym": ids["pseudonym"], "entity": "XETR", "reason": "?"}
        },
        "decline_request": {"json": {"reason": "?"}},
        "save_mapping": {"json": {"mapping": "# Another"}},
        "declare_nil": {"json": {"days": [m.DAY]}},
        "create_scan": {"json": {"from": BEFORE, "to": BEFORE, "entities": ["XETR"]}},
        "review_alert": {"json": {"decision": "dismissed", "reason": "?"}},
    }
    seen = {}
    for path, item in DOCUMENT["paths"].items():
        url = re.sub(r"([\w-]+)/\{id\}", lambda found: f"{found[1]}/{ids[found[1]]}", path)
        url = url.replace("mappings/{name}", "mappings/daily")
        for method, operation in item.items():
            name, texts = operation["operationId"], []
            declared = {p["name"]: p for p in operation.get("parameters", []) if p["in"] == "query"}
            body = bodies.get(name, {"json": {}}) if method in ("post", "put") else {}
            for query in questions(declared):
                with client.stream(method, url, params=query, **body) as response:
                    assert response.status_code < 500
                    is_endless = "event-stream" in response.headers.get("content-type", "")
                    text = "" if is_endless else readable(response)
                echo = f'"order_id":"{query.get("order_id")}","events":[]'
                unknown = f'{{"participant":"{query.get("participant")}","roles":[]'
                texts.append(text.replace(echo, "").replace(unknown, ""))
            seen[name] = "\n".join(texts)
    return seen


def holding(seen, *marks):
    return {name for (name, text), mark in product(seen.items(), marks) if mark in text}


ORDER_ROUTES = {"list_events", "export_order_book", "get_depth", "get_order_life"}
ORDER_ROUTES |= {"list_top_of_book", "list_order_book_trades", "get_timeline", "search"}
ORDER_ROUTES |= {"get_heat_map"}
ORDER_ROUTES |= {"list_alerts", "get_alert", "review_alert", "get_alert_evidence"}
ORDER_ROUTES |= {"get_participant_activity", "list_participant_events"}


def test_nothing_outside_a_request_is_shown_before_during_or_after(hub, world):
    _, german, ids = world
    asker = hub.authority("FR")
    limited = hub.client(hub.key("authority", country="FR", pseudonyms_only=True))
    request = ask(asker, "XETR", reason=f"Trading by {PERSON}")
    shown = german.items("/v1/order-book/events", pseudonymise=True)[0]["client"]
    hidden = [*OUTSIDE, ids["submissions"], ids["page-sets"], ids["reports"]]
    hidden += [ids["scans"], ids["alerts"]]
    ids = ids | {"requests": request["id"], "pseudonym": shown}
    # The asker wrote the reason itself.
    own_words = {"list_requests", "get_request"}
    # Or the questions could be the wrong ones. Its own authority could decline or give up, too.
    untouched = {"requests": ids["reports"], "page-sets": ids["reports"]}
    assert holding(walk(german, ids | untouched), *OUTSIDE) >= {*ORDER_ROUTES, "get_mapping"}

    own = {asker: ids, limited: ids}

    def check(is_in_force):
        for client in (asker, limited):
            # After the request, the keys ask again for the scan and alert that they had during it.
            if is_in_force:
                own[client] = ids | scanned(client)
            seen = walk(client, own[client])
            assert holding(seen, *hidden) == set()
            assert holding(seen, "INSIDE-3", "43.21") == (ORDER_ROUTES if is_in_force else set())
            assert holding(seen, m.MEMBER) >= ({"list_members"} if is_in_force else set())
            named = holding(seen, *PERSONS) - (own_words if client is asker else set())
            assert bool(named) == (is_in_force and client is asker), named

    check(False)
    step(german, request, "pass-on")
    check(True)
    query = {"entity": "XETR", "page_size": 1}
    link = asker.get("/v1/order-book/export", params=query).links["next"]["url"]
    assert asker.get(link).status_code == 200
    step(asker, request, "withdraw", reason="Done")
    check(False)
    assert asker.get(link).status_code == 404


@pytest.mark.parametrize("limit", ["request", "authority's key", "venue's key"])
def test_a_limit_to_pseudonyms_gives_no_persons_id_by_any_route(hub, world, limit):
    _, german, ids = world
    if limit == "request":
        client = hub.authority("NL")
        request = step(german, ask(client, "XETR"), "pass-on", pseudonyms_only=True)
    else:
        scope = ("venue", "XETR") if limit == "venue's key" else ("authority",)
        client = hub.client(hub.key(*scope, country="DE", pseudonyms_only=True))
        request = ask(german, "XETR", reason=f"Trading by {PERSON}")
    shown = client.items("/v1/order-book/events", entity="XETR")[0]["client"]
    seen = walk(client, ids | scanned(client) | {"requests": request["id"], "pseudonym": shown})
    assert holding(seen, *PERSONS) == set()
    assert holding(seen, shown) == ORDER_ROUTES - {
        "list_top_of_book",
        "get_timeline",
        "get_heat_map",
    }
