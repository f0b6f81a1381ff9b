"""Matches a venue's codes with ours, where their meaning is obvious."""

from app.tabular.convert.notation import BOOLEANS
from app.tabular.fields.layout import Heading
from app.tabular.guessing.words import plain

# For each column, the words that stand for each of our codes, in the form that `plain` gives. A
# word such as "trade" is missing on purpose, because it could be a partial or a full execution.
_WORDS = {
    "side": {
        "BUYI": "buy bid buyer kauf kaufen achat acheter",
        "SELL": "ask offer seller verkauf verkaufen vente vendre",
    },
    "event_type": {
        "NEWO": "new neworder add added insert entry neu eingabe nouveau nouvelordre",
        "CAME": "cancel cancelled canceled cancellation cxl delete deleted storno stornierung "
        "loschung annulation annule",
        "REME": "modify modified modification amend amended amendment replace replaced anderung",
        "PARF": "partial partialfill partfill partiallyfilled teilausfuhrung executionpartielle",
        "FILL": "filled fullfill fullyfilled vollausfuhrung executiontotale",
        "EXPI": "expire expired expiry expiration verfall verfallen",
        "REMO": "reject rejected rejection abgelehnt ablehnung rejet rejete",
        "TRIG": "trigger triggered ausgelost declenche",
    },
    "validity_period": {
        "DAVY": "day gfd goodforday tag tagesgultig jour",
        "GTCV": "gtc goodtillcancel goodtillcancelled",
        "GTDV": "gtd goodtilldate",
        "GTTV": "gtt goodtilltime",
        "IOCV": "ioc immediateorcancel",
        "FOKV": "fok fillorkill",
    },
    "trading_capacity": {
        "DEAL": "principal ownaccount proprietary eigenhandel comptepropre",
        "MTCH": "matchedprincipal",
        "AOTC": "agency agent",
    },
    "order_type_classification": {"LMTO": "limit lmt limite", "STOP": "stoplimit stopmarket"},
    "order_status": {
        "ACTI": "active aktiv actif",
        "INAC": "inactive inaktiv inactif",
        "SUSP": "suspended",
    },
    "passive_or_aggressive": {
        "PASV": "passive passiv passif maker",
        "AGRE": "aggressive aggressiv agressif aggressor taker",
    },
}
_BOOLEAN_WORDS = {"true": "y yes j ja oui t", "false": "n no nein non f"}
# The pairs of letters for buying and selling. A is "ask" beside B, but "achat" beside V.
_SIDE_LETTERS = ("bs", "ba", "kv", "av")


def allowed_codes(heading: Heading) -> tuple[str, ...]:
    """Returns our codes for a column. There are none if it takes other values."""
    return ("true", "false") if heading.kind == "boolean" else heading.codes


def foreign_codes(heading: Heading, values: list[str]) -> list[str]:
    """Returns the codes among a column's values that are not ours. A cell may list several."""
    if heading.kind == "boolean":
        return [word for word in values if word.lower() not in BOOLEANS]
    codes = dict.fromkeys(code.strip() for text in values for code in text.split(","))
    return [code for code in codes if code and heading.codes and code not in heading.codes]


def obvious_codes(heading: Heading, codes: list[str]) -> dict[str, str]:
    """Returns our code for each of the venue's codes whose meaning is obvious."""
    words = _BOOLEAN_WORDS if heading.kind == "boolean" else _WORDS.get(heading.name, {})
    meanings = {word: ours for ours, texts in words.items() for word in texts.split()}
    meanings |= {ours.lower(): ours for ours in heading.codes}
    if heading.name == "side":
        meanings |= _side_letters({code.lower() for code in codes if len(code) == 1})
    return {code: meanings[plain(code)] for code in codes if plain(code) in meanings}


def _side_letters(letters: set[str]) -> dict[str, str]:
    """Returns the side of each letter, if all the pairs that hold these letters agree on it."""
    pairs = [pair for pair in _SIDE_LETTERS if letters <= set(pair)]
    places = {letter: {pair.index(letter) for pair in pairs} for letter in letters}
    return {
        letter: ("BUYI", "SELL")[min(found)] for letter, found in places.items() if len(found) == 1
    }
