"""Numbers as files spell them: decimal commas, thousands marks, flags, missing and hidden cells."""

import re
from dataclasses import dataclass

import numpy as np

from bayesmort.reading.labels.spelling import text
from bayesmort.reading.labels.words import says

_MISSING = re.compile(
    r"|:.{0,6}|\.+|…|[x/*?]|n\.?/?a\.?|#n/?[av]|<na>|nan|\[[a-z]\]",
    re.IGNORECASE,
)
DASHES = ("-", "–", "—", "--")
_BELOW = re.compile(r"(<|<=|≤) ?(\d+)")
_FLAGGED = re.compile(r"(.*\d)(?: ([bcdefinprsuvz]{1,4})| ?[(\[]([a-z]{1,4})[)\]]| ?(\*+))")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_FORMS = {
    point: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}|\d+)(\{point}\d*)?|\{point}\d+)"
        r"([eE][+-]?\d+)?"
    )
    for point, mark in (".,", ",.")
}


@dataclass
class Number:
    """One spelling, with its value for each decimal mark under which it is a number."""

    readings: dict[str, float]
    flags: str = ""
    below: float = np.nan


def number(content: object) -> Number:
    """Read one cell. Text that is no number has no readings."""
    if isinstance(content, int | float | np.number):
        return Number(dict.fromkeys(".,", float(content)))
    spelled, flags = text(content), ""
    in_words = not spelled[:1].isdigit() and says(spelled, "missing")
    if in_words or _MISSING.fullmatch(spelled) or spelled in DASHES:
        return Number(dict.fromkeys(".,", np.nan))
    if below := _BELOW.fullmatch(spelled):
        return Number(dict.fromkeys(".,", np.nan), below=int(below[2]) + (below[1] != "<"))
    if flagged := _FLAGGED.fullmatch(spelled):
        spelled, flags = flagged[1], flagged[2] or flagged[3] or "*"
    spelled = _GROUPING.sub("", spelled).replace("−", "-")
    readings = {
        point: float(spelled.replace(mark, "").replace(point, "."))
        for point, mark in (".,", ",.")
        if _FORMS[point].fullmatch(spelled)
    }
    return Number(readings, flags)


def is_number(content: object) -> bool:
    """Whether a cell holds a number, as opposed to text or nothing."""
    return any(value == value for value in number(content).readings.values())
