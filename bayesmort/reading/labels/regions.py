"""Names and codes of regions, so that DE, DEU and Germany, or 09 and Bayern, find each other."""

from collections.abc import Iterable
from functools import cache

import pycountry

from bayesmort.data.regions import STATE_NAMES
from bayesmort.reading.labels.spelling import plain

_STATE_OF = {
    plain(spelling): names[0]
    for key, names in enumerate(STATE_NAMES, start=1)
    for spelling in (*names, str(key), f"DE-{names[1]}")
}
# What Eurostat, the Human Mortality Database and World Mortality use in place of ISO 3166.
_OTHER_COUNTRY_NAMES = {
    "AUS": ["AUS2"],
    "BIH": ["Bosnia"],
    "CZE": ["Czech Republic"],
    "DEU": ["DEUTNP", "DE_TOT", "Deutschland"],
    "FRA": ["FRATNP"],
    "GBR": ["UK"],
    "GRC": ["EL"],
    "NZL": ["NZL_NP"],
    "RUS": ["Russia"],
    "TUR": ["Turkey"],
    "XKX": ["XK", "XKX", "Kosovo"],
}


@cache
def _country_codes() -> dict[str, str]:
    fields = ("alpha_2", "alpha_3", "name", "common_name", "official_name")
    codes = {
        plain(name): entry.alpha_3
        for entry in pycountry.countries
        for field in fields
        if (name := dict(entry).get(field))
    }
    return codes | {plain(n): code for code, names in _OTHER_COUNTRY_NAMES.items() for n in names}


def country(label: str) -> str | None:
    """The three-letter code of the country that a name or code stands for."""
    return _country_codes().get(plain(label))


def german_state(label: str) -> str | None:
    """The name of the German state that a name, abbreviation or official key stands for."""
    return _STATE_OF.get(_key(label))


def are_countries(labels: Iterable[str]) -> bool:
    """Whether there are several labels and nearly all name countries, unlike states' codes."""
    known = [bool(country(label)) for label in labels]
    return len(known) > 1 and sum(known) > 0.8 * len(known)


def matches(label: str, among: Iterable[str]) -> list[str]:
    """The labels that name the same region; the closest kind of likeness decides."""
    among = list(among)
    for identify in (str, _key, country, german_state):
        wanted = identify(label)
        if wanted and (found := [other for other in among if identify(other) == wanted]):
            # Eurostat has DE_TOT beside DE, for East and West together before 1991.
            return [other for other in found if other != "DE_TOT"] or found
    return []


def enclosing_country(labels: Iterable[str]) -> str | None:
    """The one country's name that stands among names of smaller regions, if there is one."""
    labels = list(labels)
    if world := [label for label in labels if plain(label) == "world"]:
        return world[0]
    states = [label for label in labels if not label.isdigit() and german_state(label)]
    rest = [label for label in labels if label not in states]
    if len(rest) == 1 and country(rest[0]) == "DEU" and not all(map(country, labels)):
        return rest[0]
    names = {plain(label): label for label in labels}
    for label in labels:
        code = country(label)
        parts = _subdivisions(code) & set(names) - {plain(label)} if code else set()
        if len(parts) >= 2 and not all(country(names[part]) for part in parts):
            return label
    return None


def _subdivisions(code: str) -> set[str]:
    entry = pycountry.countries.get(alpha_3=code)
    parts = pycountry.subdivisions.get(country_code=entry.alpha_2) if entry else None
    return {plain(part.name.split("[")[0]) for part in parts or ()}


def _key(label: str) -> str:
    # Spreadsheets strip the leading zeros of keys.
    return str(int(label)) if label.isdecimal() else plain(label)
