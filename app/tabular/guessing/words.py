"""Lists the headings that trading systems usually give their columns.

They are English, with the commonest German and French. A heading is compared after `phrase_of` has
written out its abbreviations, so `OrdQty`, `order_qty` and `Order quantity` are the same.
"""

import re
import unicodedata

# The ways to abbreviate each word. Words that name the same thing are treated alike.
_ABBREVIATIONS = {
    "price": "px prc pric",
    "quantity": "qty qnty quant size sz shares",
    "order": "ord ordr",
    "id": "identifier ref reference no nr num nbr nb number",
    "sequence": "seq",
    "currency": "ccy cur curr crncy",
    "time": "ts tstamp timestamp datetime tm",
    "execution": "exec executed",
    "transaction": "txn tx trans transact",
    "instrument": "instr inst security sec",
    "remaining": "rem remain",
    "limit": "lmt",
    "event": "evt",
    "message": "msg",
    "trade": "trd",
    "type": "typ",
}
_IN_FULL = {short: word for word, shorts in _ABBREVIATIONS.items() for short in shorts.split()}
# A heading with one of these words is over codes, and never over numbers or ids.
FLAG_WORDS = {"flag", "ind", "indicator"}
# These words do not help to tell which column a heading names.
_FILLERS = {
    *FLAG_WORDS,
    *("of", "the", "de", "d", "du", "l", "la", "code", "lei"),
    *("utc", "gmt", "cet", "local", "epoch", "ns", "us", "ms", "nanos", "micros", "millis"),
}
# A heading with one of these words is about something other than the event itself.
OTHER_SUBJECTS = frozenset(
    {
        *("fee", "commission", "settlement", "settle", "underlying", "basiswert", "leg", "parent"),
        *("previous", "prev", "old", "original", "orig", "contra", "counter", "counterparty"),
        *("aggressor", "routed", "route", "destination", "primary", "listing", "home", "base"),
        *("export", "exported", "extract", "load", "loaded", "file", "report", "batch", "updated"),
        *("expiry", "expire", "expires", "maturity", "valid", "priority", "last", "next"),
    }
)

# For each of our columns, the headings that name it.
USUAL_HEADINGS = {
    "time": "time eventtime transactiontime messagetime dateandtime zeit uhrzeit zeitstempel "
    "zeitpunkt datumzeit horodatage heure dateheure",
    "sequence_number": "sequence sequenceid seqno seqnum seqnr messagesequence messagesequenceid "
    "eventsequence eventsequenceid sequenz sequenznummer laufnummer laufendenummer lfdid "
    "folgenummer numerosequence",
    "venue": "mic segmentmic venuemic market marketid exchange tradingvenue segment borse "
    "handelsplatz marche place",
    "order_book": "book bookid orderbookid orderbuch buch carnet carnetordres",
    "isin": "instrument instrumentid instrumentisin symbol product wertpapier titre valeur",
    "order_id": "orderid orderref orderno ordernumber oid exchangeorderid venueorderid auftrag "
    "auftragsnummer auftragsid auftragsnr ordernummer ordre idordre numeroordre",
    "event_type": "event action orderevent orderaction actiontype messagetype executiontype "
    "ereignis ereignisart aktion vorgang evenement typeevenement",
    "side": "bs buysell buyorsell orderside bidask seite kv kaufverkauf sens achatvente",
    "limit_price": "limit orderprice orderlimit limitpreis limitkurs prixlimite courslimite limite",
    "stop_price": "stop triggerprice stoppreis stopkurs prixstop",
    "transaction_price": "tradeprice tradedprice executionprice fillprice lastprice matchprice "
    "ausfuhrungspreis ausfuhrungskurs prixexecution",
    "price_currency": "currency ordercurrency tradingcurrency wahrung waehrung whg devise monnaie",
    "initial_quantity": "orderquantity originalquantity origquantity totalquantity ordervolume "
    "auftragsmenge ordermenge quantiteinitiale",
    "remaining_quantity": "leaves leavesquantity remaining remainingvolume openquantity left "
    "quantityleft quantityremaining residualquantity outstandingquantity rest restmenge "
    "offenemenge reste quantiterestante",
    "displayed_quantity": "displayquantity displayed visible visiblequantity shown shownquantity "
    "sichtbar sichtbaremenge quantiteaffichee quantitevisible",
    "traded_quantity": "tradequantity fillquantity lastquantity matchquantity tradevolume "
    "executionquantity ausgefuhrtemenge ausfuhrungsmenge quantiteexecutee",
    "minimum_acceptable_quantity": "minquantity minimumquantity mindestmenge quantiteminimale",
    "transaction_id": "tradeid executionid matchid fillid dealid tvtic geschaftsnummer",
    "member": "firm firmid memberid memberfirm participant participantid submittingfirm "
    "teilnehmer mitglied membre adherent",
    "client": "clientid customer customerid kunde kundenid",
    "execution_within_firm": "executingtrader executiondecision executiondecisionmaker executor",
    "investment_decision": "investmentdecisionmaker investmentdecisionid anlageentscheidung",
    "trading_capacity": "capacity ordercapacity kapazitat handelskapazitat capacite",
    "validity_period": "tif timeinforce validity gultigkeit gueltigkeit validite",
    "validity_time": "expiretime expirytime validuntil gultigbis",
    "priority_time": "prioritytime priotime",
    "date_of_receipt": "receiptdate received receiveddate datereceived entrydate orderdate eingang "
    "eingangsdatum datereception",
    "order_type": "orderart auftragsart ordertyp typeordre",
    "direct_electronic_access": "dma",
    "liquidity_provision": "liquidityprovider lp",
    "passive_or_aggressive": "makertaker passiveaggressive",
    "trading_phase": "phase handelsphase",
    # These are the columns of daily totals.
    "day": "date tradedate tradingdate tradingday businessdate datum handelstag tag jour",
    "transactions": "trades tradecount idtrades idtransactions geschafte anzahlgeschafte",
    "turnover": "tradedvalue valuetraded umsatz capitaux",
    "currency": "wahrung waehrung whg devise monnaie",
    "suspended": "suspension ausgesetzt suspendu",
}
# These headings name the column only if no other heading does.
VAGUE_HEADINGS = {
    "limit_price": "price preis kurs prix cours",
    "initial_quantity": "quantity volume vol menge stuck stuckzahl anzahl quantite qte",
}


def plain(text: str) -> str:
    """Reduces a text to lower-case letters and digits without accents.

    >>> plain("Währung"), plain("B/S")
    ('wahrung', 'bs')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def words_of(heading: str) -> list[str]:
    """Splits a heading into plain words, and writes out those that are abbreviated.

    >>> words_of("LeavesQty"), words_of("ORD_REF (UTC)")
    (['leaves', 'quantity'], ['order', 'id', 'utc'])
    """
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading[:300])
    return [_IN_FULL.get(word, word) for word in map(plain, re.findall(r"[^\W_]+", spaced))]


def phrase_of(heading: str) -> str:
    """Returns a heading in the form in which the lists above have it."""
    words = "".join(word for word in words_of(heading) if word not in _FILLERS)
    return _IN_FULL.get(words, words.replace("timestamp", "time"))
