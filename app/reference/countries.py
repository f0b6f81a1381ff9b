"""Says which countries form the EEA, and which trading venues are in a set of countries."""

from collections.abc import Collection

from app.reference.data import Reference

# MiFIR's "Union" takes in Iceland, Liechtenstein and Norway, by the EEA Agreement.
_EU = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK"
EEA = frozenset({*_EU.split(), "IS", "LI", "NO"})


def is_venue_in(countries: Collection[str], mic: str, reference: Reference) -> bool:
    """Tells whether the MIC list has this code as a trading venue in one of the countries."""
    return mic not in reference.non_venues and reference.country_of(mic) in countries
