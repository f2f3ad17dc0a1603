"""What a column holds, judged by its English or German header."""

import re

from bayesmort.reading.labels.spelling import plain

TIME_ROLES = ("date", "year", "quarter", "month", "week", "day")
KEY_ROLES = ("region", "age", "sex")
VALUE_ROLES = (
    "deaths",
    "population",
    "cases",
    "temperature",
    "deprivation",
    "influenza",
    "qx",
    "trend",
)

_PLACES = (
    "region|country|state|province|county|district|municipality|canton|area|location|entity|geo"
    "|jurisdiction|nuts ?[0-3]?|land|bundesland|bundeslaender|kreis|kreise|landkreis|gemeinde"
    "|kanton|gebiet|bezirk"
)
# Patterns for `plain` headers. "value" holds whatever is being read; "remark" is never a stratum.
_PATTERNS = {
    "date": r"date|dates|time|period|time period|timestamp|datum|zeit|zeitraum|stichtag"
    r"|(sterbe|melde|wochen)datum|date of death|(death|ref|reference|start|end|ending) ?date"
    r"|(week|month|period) ?(start|starting|beginning|commencing|end|ending|ended)( ?date)?"
    r"|wochen(beginn|anfang|ende)",
    "year": r"((iso|mmwr|epi|calendar) ?)?year|yr|year of death|(sterbe|kalender|berichts)?jahre?",
    "quarter": r"(year ?)?quarter|quartale?",
    "month": r"(year ?)?month( name| of death| code)?|(sterbe|jahr ?)?monate?",
    "week": r"((iso|mmwr|epi|calendar|year) ?)?week( ?(number|no|num|of death))?|wk|kw"
    r"|(kalender|sterbe|melde)?wochen?",
    "day": r"day|day of month|tag",
    "region": rf"({_PLACES}) ?(name|label|code|id|key|schluessel)?|ags|iso ?3c?|fips"
    r"|jurisdiction of occurrence",
    "age": r"ages?( ?(group|groups|grp|band|class|category|range|years|in years))?"
    r"|\w+ year age groups?|age at (time of )?death"
    r"|alter( in jahren)?|alters(gruppen?|klassen?|jahre?)",
    "age_from": r"age ?(from|start|lower|min)|alter von",
    "age_to": r"age ?(to|end|upper|max)|alter bis",
    "sex": r"sex|gender|geschlecht",
    "deaths": r"((number|no|num|n|total|all cause|observed|weekly|monthly|daily)( of)? )?deaths?"
    r"( (count|counts|total|all causes?))?|all causes?|todesfaelle"
    r"|(anzahl (der )?)?(sterbefaelle|gestorbenen?|verstorbenen?|tote)|sterbefallzahl",
    "population": r"(total |mid year )?population( size)?|pop|inhabitants|einwohner(zahl)?|ewz"
    r"|bevoelkerung(sstand|szahl)?",
    "cases": r"(new )?cases|faelle|fallzahl(en)?",
    "temperature": r"(mean |average |avg )?temp(erature)?( c)?|tmean|(luft|mittel)?temperatur( c)?",
    "deprivation": r"deprivation( index)?|gisd( score)?",
    "influenza": r"influenza|flu|grippe",
    "qx": r"q ?x?|sterbewahrscheinlichkeit",
    "trend": r"trend",
    "value": r"value|obs value|outcome|observed|counts?|number|n|anzahl|wert",
    "remark": r"(obs )?(flags?|status)|(foot)?notes?|comments?|remarks?|source|quelle|provisional"
    r"|(an|be)merkung(en)?|hinweis|kommentar|fussnote|id|index|nr|lfd nr|unnamed \d+|",
}
_ROLES = {name: re.compile(pattern) for name, pattern in _PATTERNS.items()}
IN_THOUSANDS = re.compile(r"thousand|tausend|\btsd\b|\b1 ?000\b|\b000s\b|million|\b(per|je) 10")


def role(header: str) -> str | None:
    """The role that a header names, if any. A unit or footnote in brackets is ignored."""
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", header)
    for text in (header, bare if bare and not IN_THOUSANDS.search(plain(header)) else header):
        for name, pattern in _ROLES.items():
            if pattern.fullmatch(plain(text)):
                return name
    return None


def variable_name(header: str) -> str:
    """A header as the name of a variable or a stratum."""
    return plain(header).replace(" ", "_")
