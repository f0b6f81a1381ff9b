"""Messages for tests, and an XML form of them written apart from the product's own writer."""

import base64
import copy
import hashlib
import json
import re
from xml.sax.saxutils import escape

from app.demo.order_flow import isin_of, lei_of

PREFIX = "urn:iso:std:iso:20022:tech:xsd:"
ISIN, OTHER_ISIN, MEMBER, DAY = isin_of(1), isin_of(2), lei_of(1), "2026-03-02"
TYPES = {
    "OrdrBookRpt": "auth.113.001.01",
    "FinInstrmRptgEqtyTradgActvtyRpt": "auth.040.001.01",
    "FinInstrmStsRpt": "auth.120.001.01",
    "TradgSysStsRpt": "auth.121.001.01",
    "PreTradInptMktDataRpt": "auth.122.001.01",
    "PstTradMktDataRpt": "auth.124.001.01",
}


def records_in(tree, tag):
    """Each record as its elements' names, attributes and text, character for character."""
    return [
        [
            (e.tag.rpartition("}")[2], dict(e.items()), "" if len(e) else e.text or "")
            for e in record.iter()
        ]
        for record in tree.iter(f"{{*}}{tag}")
    ]


def _xml(tag, value, between):
    if isinstance(value, list):
        return "".join(_xml(tag, item, between) for item in value)
    if isinstance(value, dict) and "amt" in value:
        return f'<{tag} Ccy="{value["Ccy"]}">{value["amt"]}</{tag}>{between}'
    if isinstance(value, dict):
        inner = between + "".join(_xml(*member, between) for member in value.items())
    elif isinstance(value, bool):
        inner = json.dumps(value)
    else:
        inner = value if tag in ("Envlp", "Sgntr") else escape(value, {"\r": "&#13;"})
    return f"<{tag}>{inner}</{tag}>{between}"


def xml(message, between="\n"):
    """An element a line."""
    namespace = PREFIX + TYPES[next(iter(message["Document"]))]
    text = _xml("Document", message["Document"], between).replace(">", f' xmlns="{namespace}">', 1)
    if "AppHdr" in message:
        header = _xml("AppHdr", message["AppHdr"], between)
        header = header.replace(">", f' xmlns="{PREFIX}head.001.001.01">', 1)
        parts = f"<Hdr>{header}</Hdr><Pyld>{text}</Pyld>"
        text = f'<BizData xmlns="{PREFIX}head.003.001.01">{parts}</BizData>'
    return text.encode()


def as_json(message):
    return json.dumps(message, indent=1, ensure_ascii=False).encode()


def money(amount, currency="EUR"):
    return {"MntryVal": {"Amt": {"amt": str(amount), "Ccy": currency}}}


def units(quantity):
    return {"Unit": str(quantity)}


def event(
    venue="XETR",
    number=1,
    kind="NEWO",
    *,
    order=None,
    at=None,
    side="BUYI",
    price="10.50",
    left=100,
    **tags,
):
    """A faultless order event. A tag of its main components can be set, or dropped by None."""
    parts = [
        (
            "OrdrBookId SeqNb Prty TmStmp TradVn FinInstrm OrdrId DtOfRct "
            "VldtyPrd OrdrRstrctn VldtyDtTm EvtTp"
        ),
        (
            "SubmitgNtty DrctElctrncAccs ClntId ExctgPrsn TradgCpcty LqdtyPrvsnActvty "
            "OrdrClssfctn OrdrPrics InstrData TxData"
        ),
        ("BuySellInd OrdrVldtySts OrdrSts InitlQty RmngQty DispdQty"),
    ]
    at = at or f"09:00:00.{number:09}"
    known = {
        "OrdrBookId": "MAIN",
        "SeqNb": str(number),
        "TmStmp": at if "T" in at else f"{DAY}T{at}Z",
        "TradVn": venue,
        "FinInstrm": {"Id": ISIN},
        "OrdrId": order or f"O{number}",
        "DtOfRct": min(DAY, at[:10]) if re.match(r"(19|2\d)\d\d-\d\d-\d\dT", at) else DAY,
        "VldtyPrd": {"VldtyPrdCd": "GTCV"},
        "EvtTp": {"Cd": kind},
        "SubmitgNtty": MEMBER,
        "DrctElctrncAccs": False,
        "ExctgPrsn": {"Algo": "A1"},
        "TradgCpcty": "DEAL",
        "LqdtyPrvsnActvty": False,
        "OrdrClssfctn": {"OrdrTp": "LIMIT" if price else "MARKET", "OrdrTpClssfctn": "LMTO"},
        "OrdrPrics": {"LmtPric": money(price)} if price else None,
        "BuySellInd": side,
        "OrdrVldtySts": "ACTI",
        "InitlQty": units(left if kind == "NEWO" else 100),
        "RmngQty": units(left),
        "DispdQty": units(left),
    } | tags
    assert set(known) <= set(" ".join(parts).split())

    def component(order):
        return {tag: known[tag] for tag in order.split() if known.get(tag) is not None}

    known.setdefault("InstrData", component(parts[2]))
    return {"OrdrIdData": component(parts[0]), "OrdrData": component(parts[1])}


def fill(quantity, price, transaction):
    return {"TxPric": {"Pric": money(price)}, "TraddQty": units(quantity), "TxId": transaction}


def new(report_id, *events):
    return {"New": {"RptId": report_id, "Ordr": list(events)}}


def cancel(report_id):
    return {"Cxl": {"RptId": report_id}}


def header(entity, period=None, **more):
    kind, _, name = entity.partition(":")
    named = {"NtlCmptntAuthrty": name} if kind == "NCA" else {"Othr": {"Id": name, "Tp": kind}}
    return {
        "RptgNtty": named if name else {"MktIdCd": entity},
        "RptgPrd": period or {"Dt": DAY},
    } | more


def book(entity, *reports, page=None, last=False, period=None, **more):
    pagination = {"MsgPgntn": {"PgNb": str(page), "LastPgInd": last}} if page is not None else {}
    content = {"RptHdr": header(entity, period, **pagination, **more), "OrdrRpt": list(reports)}
    return {"Document": {"OrdrBookRpt": content}}


def simple_book(entity, report_id="R", events=1):
    return xml(book(entity, new(report_id, *(event(entity, n + 1) for n in range(events)))))


def total(count, turnover, currency="EUR"):
    return {"Nb": str(count), "Vol": {"amt": str(turnover), "Ccy": currency}}


def day_total(venue="XETR", count=3, turnover="300.00", day=DAY, isin=ISIN, **tags):
    figures = total(count, turnover)
    record = {
        "TechRcrdId": None,
        "Id": isin,
        "RptgDt": day,
        "TradgVn": venue,
        "Sspnsn": False,
        "TxsExctd": figures,
        "TxsExctdExclgPreTradWvr": figures,
        "TxsExctdExclgPstTradLrgInScaleWvr": figures,
    } | tags
    return {tag: copy.deepcopy(value) for tag, value in record.items() if value is not None}


def activity(entity, *records, period=None):
    content = {"RptHdr": header(entity, period), "EqtyTrnsprncyData": list(records)}
    return {"Document": {"FinInstrmRptgEqtyTradgActvtyRpt": content}}


def app_header(message_type="auth.113.001.01"):
    party = {"OrgId": {"Nm": "Desk"}}
    created = f"{DAY}T18:00:00Z"
    return {"Fr": party, "To": party, "BizMsgIdr": "1", "MsgDefIdr": message_type, "CreDt": created}


def rules_of(submission):
    return [finding["rule"] for finding in submission["findings"]]


def exported_reports(pages):
    """JSON pages as {RptId: events}, joining a report that spans pages."""
    reports = {}
    for page in pages:
        for report in json.loads(page)["Document"]["OrdrBookRpt"]["OrdrRpt"]:
            reports.setdefault(report["New"]["RptId"], []).extend(report["New"]["Ordr"])
    return reports


def quote(
    venue="XETR",
    side="BUYI",
    price="10.00",
    size=100,
    at="09:00:00",
    *,
    isin=ISIN,
    currency="EUR",
    phase="COTR",
    **tags,
):
    time = at if "T" in at else f"{DAY}T{at}Z"
    record = {
        "ISIN": isin,
        "MptyBookInd": None,
        "BuySellInd": side,
        "Pric": price and money(price, currency),
        "Qty": price and units(size),
        "TradgVn": venue,
        "PblctnDtTm": time,
        "UpdDtTm": time,
        "TradgSys": {"Tp": "CLOB"} | ({"Phs": phase} if phase else {}),
    } | tags
    return {tag: value for tag, value in record.items() if value is not None}


def trade(
    trade_id="T1", price="10.00", size=100, *flags, venue="XETR", isin=ISIN, at="09:00:00", **tags
):
    time = at if "T" in at else f"{DAY}T{at}Z"
    record = {
        "ISIN": isin,
        "TradgDtTm": time,
        "TradgVn": {"MktIdCd": venue},
        "TxId": trade_id,
        "NbOfTxs": None,
        "TradgSysTp": "CLOB",
        "Pric": money(price),
        "Qty": units(size),
        "NtnlAmt": None,
        "Cntrbtr": {"PblctnDtTm": time, "PblctnVnId": venue},
        "PstTradData": [{"Eqts": flag} for flag in flags] or None,
    } | tags
    return {tag: value for tag, value in record.items() if value is not None}


def instrument_status(venue, status, isin=ISIN, at="09:00:00"):
    return {
        "Instrm": {"ISIN": isin},
        "Sts": status,
        "StsStartDtTm": f"{DAY}T{at}Z",
        "TradgVn": venue,
    }


def system_status(venue, status, at="09:00:00"):
    return {"TradgVn": venue, "TradgSysTp": "CLOB", "Sts": status, "StsStartDtTm": f"{DAY}T{at}Z"}


_TAPE_MESSAGES = {
    "UpdDtTm": ("PreTradInptMktDataRpt", "InptDataRpt", "PreTradInpt"),
    "Cntrbtr": ("PstTradMktDataRpt", "PstTradRpt", "PstTrad"),
    "Instrm": ("FinInstrmStsRpt", "InstrmRpt", "Instrm"),
    "Sts": ("TradgSysStsRpt", "TradgSysRpt", "TradgSys"),
}


def tape(*records, report_id="R", cancels=False, entity=None):
    """The message for these records; with `cancels`, a `Cxl` of that type instead."""
    root, report, tag = next(tags for mark, tags in _TAPE_MESSAGES.items() if mark in records[0])
    content = cancel(report_id) if cancels else {"New": {"RptId": report_id, tag: list(records)}}
    return {
        "Document": {root: ({"RptHdr": header(entity)} if entity else {}) | {report: [content]}}
    }


def content_digest(content, algorithm="sha-256"):
    digest = hashlib.new(algorithm.replace("-", ""), content).digest()
    return f"{algorithm}=:{base64.b64encode(digest).decode()}:"
