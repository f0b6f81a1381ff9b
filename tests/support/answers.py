"""Every answer that a hub gives about its data, in a form that two releases can be compared in."""

import csv
import io
import json
import re
import zipfile
from itertools import islice, product
from typing import NamedTuple

import httpx
import pyarrow.parquet
from lxml import etree

from tests.support import messages as m
from tests.support.release_data import ODD_ID
from tests.support.releases import FIRST_RELEASE
from tests.support.tape import MESSAGES, events

_FORMATS = ("xml", "json", "csv", "parquet", "zip")
_HEADERS = ("content-type", "content-disposition", "ledger-position")
# Made anew for each reply.
_FRESH = ("BizMsgIdr", "CreDt", "SubmissnDtTm", "request_id")
_FOLLOWED_PAGES = 2
_STREAMED_EVENTS = 12


class Question(NamedTuple):
    key: str
    address: str


def record(hub, stored):
    """Follows cursors and links too, so that the questions hold those that this hub gave out."""
    clients = _clients(hub, stored)
    answers = {}
    for question in _questions(clients["admin"], stored):
        for _ in range(1 + _FOLLOWED_PAGES):
            answers[question], following = _ask(clients, question)
            if not following:
                break
            question = Question(question.key, following)
    return answers


def ask_again(hub, stored, questions):
    clients = _clients(hub, stored)
    return {question: _ask(clients, question)[0] for question in questions}


def differences(old, new, path=""):
    """What `new` has lost or altered. It may have more fields, but not more items."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            if name in new:
                yield from differences(value, new[name], f"{path}/{name}")
            else:
                yield f"{path}/{name} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif type(old) is not type(new) or old != new:
        yield f"{path} was {old!r:.300}, and is {new!r:.300}"


def view_rows(hub):
    """The typed columns: `body` was bytes that only the hub could open."""
    rows = hub.sql("SELECT (to_jsonb(event) - 'body')::text FROM active_order_events AS event")
    found = [json.loads(row, parse_float=str) for (row,) in rows]
    return sorted(found, key=lambda row: (row["entity"], row["report_id"], row["sequence_number"]))


def view_columns(hub):
    """In order, since `SELECT *` is read by position."""
    return hub.sql(
        """SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
        WHERE attrelid = 'active_order_events'::regclass AND attnum > 0 ORDER BY attnum"""
    )


def _clients(hub, stored):
    return {name: hub.client(key) for name, key in stored.keys.items()}


def ask(path, key="admin", **params):
    return Question(key, str(httpx.URL(f"/v1/{path}", params=params)))


def _questions_added_by_the_second_release(stored):
    day = {"from": m.DAY, "to": m.DAY}
    book = {"entity": "XSTU", "isin": m.ISIN}
    for key in ("DE", "IT", "pseudonyms"):
        for path in ("events", "days", "trades", "members", "timeline", "top-of-book"):
            yield ask(f"order-book/{path}", key, **book, **day)
        yield ask("order-book/events", key, entity="XSTU", limit=1)
        yield ask("order-book/neighbours", key, **book, at=f"{m.DAY}T09:30:00Z")
        yield ask("order-book/export", key, entity="XSTU", page_size=1)
        yield ask("order-book/export", key, entity="XSTU", format="csv")
        yield ask("search", key, q="SELL")
        yield ask("requests", key)
        yield ask("requests", key, limit=1)
    for request in stored.requests.values():
        yield ask(f"requests/{request['id']}", "IT")
    yield ask(f"requests/{stored.requests['in force']['id']}/days", "IT")
    for name in ("table", "mapped"):
        yield ask(f"submissions/{stored.submissions[name]['id']}/table-options")
    yield ask("order-book/export", entity="XFRA")
    yield ask("deliveries", **day)
    yield ask("deliveries", **day, limit=1)
    yield ask("instruments", q="societe")
    yield ask("reference/age")
    yield ask("reference/country", entity="APPA:TWO")


def _questions(admin, stored):
    if stored.release != FIRST_RELEASE:
        yield from _questions_added_by_the_second_release(stored)
    for submission in admin.items("/v1/submissions"):
        path = f"submissions/{submission['id']}"
        for part in ("", "/findings", "/advice", "/original", "/receipt", "/signature"):
            yield ask(path + part)
    partly = f"submissions/{stored.submissions['partly']['id']}"
    yield ask(f"{partly}/findings", format="csv")
    yield ask(f"{partly}/advice", format="json")
    yield ask(f"{partly}/excerpt", lines="3")
    yield ask(f"submissions/{stored.submissions['trades']['id']}/findings", limit=1)
    for report in admin.items("/v1/order-book/reports"):
        yield ask(f"order-book/reports/{report['id']}")
    ledgers = ("submissions", "page-sets", "order-book/reports", "trading-activity/records")
    for path, key in product((*ledgers, "tape/quality", "keys"), stored.keys):
        yield ask(path, key)

    day, book = {"from": m.DAY, "to": m.DAY}, {"entity": "XETR", "isin": m.ISIN}
    lists = {path: {} for path in (*ledgers, "keys", "tape/quality")} | {
        "order-book/events": {"entity": "XETR"},
        "order-book/top-of-book": book | day,
        "order-book/members": book | day,
        "order-book/sequence-gaps": book | day,
        "trading-activity/reconciliation": {"entity": "XETR"} | day,
        "coverage": day,
        **{f"tape/{feed}": {} for feed in (*MESSAGES, "halts", "outages")},
    }
    for path, params in lists.items():
        yield ask(path, **params)
        yield ask(path, **params, limit=1)
    for wanted in ({"report_id": ODD_ID}, {"order_id": "LIFE"}, {"client": m.MEMBER}, day):
        yield ask("order-book/events", "DE", entity="XETR", **wanted)
    yield ask("order-book/events", entity="XMAD", member=m.MEMBER, limit=1000)
    yield ask("order-book/reports", status="cancelled")
    yield ask("order-book/depth", **book, at=f"{m.DAY}T10:00:00Z")
    yield ask("order-book/order-life", **book, order_id="LIFE")
    yield ask("trading-activity/records", history=True)
    yield ask("trading-activity/transparency", isin=m.ISIN, **day)
    yield ask("tape/ebbo", isin=m.ISIN, at=f"{m.DAY}T09:00:00.5Z")
    yield ask("reference")
    yield ask("public-key")

    then = stored.submissions["partly"]["received_at"]
    for path in ("order-book/export", "trading-activity/export"):
        for form in _FORMATS:
            yield ask(path, "DE", entity="XETR", format=form)
        for form in ("xml", "json", "zip"):
            yield ask(path, entity="XETR", format=form, page_size=1)
        position = stored.submissions["totals"]["ledger_position"]
        for past in ({"as_of": 1}, {"as_of": then}, {"as_of": position}, {"since": 1}):
            yield ask(path, entity="XETR", envelope=False, **past)
    for entity in ("XPAR", "XAMS", "NEW1", "NCA:DE"):
        yield ask("order-book/export", entity=entity)
    yield ask("order-book/export", entity="XMAD", format="json", page_size=1000)
    yield ask("order-book/export", "DE", entity="XETR", as_authority=True)
    yield ask("order-book/export", "FR", entity="XETR")
    for feed, form in product(MESSAGES, _FORMATS[:3]):
        yield ask("tape/export", "subscriber", feed=feed, format=form)
    for form in ("flat", "json", "xml"):
        yield ask("tape/stream", "subscriber", format=form, after=0)
    # Reading adds to the trail, so it is asked from a fixed place: a cursor.
    start = admin.read("/v1/audit", limit=1)["next"]
    yield ask("audit", cursor=start, limit=5000)


def _ask(clients, question):
    """The answer, and the address of its next page."""
    client, url = clients[question.key], httpx.URL(question.address)
    if url.path == "/v1/tape/stream":
        streamed = islice(events(client, params=url.params), _STREAMED_EVENTS)
        body = [[number, _message(data.encode())] for number, data in streamed]
        return {"status": 200, "body": body}, None
    response = client.get(url)
    if response.is_error:
        return {"status": response.status_code, "code": response.json()["code"]}, None
    is_evidence = url.path.endswith(("/original", "/receipt"))
    body = response.content if is_evidence else _body(response)
    following = None
    if link := response.links.get("next"):
        following = httpx.URL(link["url"]).raw_path.decode()
    elif isinstance(body, dict) and (cursor := body.pop("next", None)):
        following = str(url.copy_set_param("cursor", cursor))
    headers = {name: response.headers[name] for name in _HEADERS if name in response.headers}
    answer = {"status": response.status_code, "body": body, "goes on": bool(following)}
    return answer | headers, following


def _body(response):
    content = response.content
    if content.startswith(b"PAR1"):
        table = pyarrow.parquet.read_table(io.BytesIO(content))
        types = {column.name: str(column.type) for column in table.schema}
        # As text, because Python's own times would drop the nanoseconds.
        return {name: [types[name], str(table[name].combine_chunks())] for name in types}
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {name: _member(name, archive.read(name)) for name in archive.namelist()}
    if response.headers.get("content-type", "").startswith("text/csv"):
        return list(csv.DictReader(io.StringIO(content.decode(), newline="")))
    return _message(content) if content else None


def _member(name, content):
    if name.endswith(".xml"):
        return _message(content)
    # The checksums cover each page's fresh header.
    return re.sub(r"\b[0-9a-f]{32,}\b", "", content.decode())


def _message(content):
    """An ISO message's elements are listed, since one that is added alters a record too."""
    if content.startswith(b"<"):
        return [
            (element.tag, dict(element.attrib), None if len(element) else element.text)
            for element in etree.fromstring(content).iter()
            if etree.QName(element).localname not in _FRESH
        ]
    value = json.loads(content, parse_float=str)
    return list(_leaves(value)) if "Document" in value else value


def _leaves(value, path=""):
    if not isinstance(value, dict | list):
        yield path, value
        return
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if name not in _FRESH:
            yield from _leaves(inner, f"{path}/{name}")
