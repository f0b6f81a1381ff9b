"""Warns about likely typing mistakes in the entities of a new key.

Most entities are market identifier codes (MICs), which are looked up in ISO's list. A doubtful
entity is never refused, because our copy of that list may be old.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from string import ascii_uppercase, digits

from app.iso20022.model.structure import either
from app.reference.codes import countries
from app.reference.data import Reference

_MOST_SUGGESTIONS = 3
# People often write UK and EL, but the codes in ISO 3166 are GB and GR.
_MISTAKEN_COUNTRIES = {"UK": "GB", "EL": "GR"}


def entity_warnings(
    entities: Iterable[str], country: str | None, reference: Reference
) -> list[str]:
    """Returns a sentence for each doubt. `country` is where the key says that its entities are."""
    return [
        warning for entity in entities for warning in _warnings_about(entity, country, reference)
    ]


def _warnings_about(entity: str, country: str | None, reference: Reference) -> Iterator[str]:
    kind, colon, name = entity.partition(":")
    if colon:
        if kind == "NCA" and name not in countries():
            meant = [f"NCA:{_MISTAKEN_COUNTRIES[name]}"] if name in _MISTAKEN_COUNTRIES else []
            yield f"{entity} names no ISO 3166 country.{_did_you_mean(meant)}"
        return
    market = reference.markets.get(entity)
    if market is None:
        unlisted = f"{entity} is not in the MIC list of {reference.published}."
        yield unlisted + _did_you_mean(_likely_mics(entity, country, reference))
        return
    if market.expired and market.expired < datetime.now(UTC).date():
        operator = [market.operating_mic] if _is_current(market.operating_mic, reference) else []
        yield f"{entity} expired on {market.expired}.{_did_you_mean(operator)}"
    if country and (listed := reference.country_of(entity)) and listed != country:
        yield f"{entity} is listed in {listed}, whose authority reads it, and not in {country}."


def _did_you_mean(names: list[str]) -> str:
    return f" Did you mean {either(names)}?" if names else ""


def _is_current(mic: str, reference: Reference) -> bool:
    """Tells whether the MIC is in the list and has no expiry date."""
    return mic in reference.markets and not reference.markets[mic].expired


def _likely_mics(typed: str, country: str | None, reference: Reference) -> list[str]:
    """Suggests current MICs that the user may have meant to type.

    It first tries swapping two neighbouring characters, and then changing one character. MICs in
    the key's country come first, and operating MICs come before their segments.
    """

    def unlikeliness(mic: str) -> tuple[bool, bool, str]:
        market = reference.markets[mic]
        return market.country != country, market.operating_mic != mic, mic

    positions = range(len(typed))
    swapped = {typed[:n] + typed[n : n + 2][::-1] + typed[n + 2 :] for n in positions}
    changed = {
        typed[:n] + other + typed[n + 1 :] for n in positions for other in ascii_uppercase + digits
    }
    for candidates in (swapped, changed):
        if matches := [mic for mic in candidates if _is_current(mic, reference)]:
            return sorted(matches, key=unlikeliness)[:_MOST_SUGGESTIONS]
    return []
