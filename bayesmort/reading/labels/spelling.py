"""Labels as people spell them: one comparable form, and the words for totals and for the sexes."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.reading.labels.words import pattern, plain, says

TOTAL, UNKNOWN = "total", "unknown"

# Invisible characters go, and full-width ones become their ASCII twins.
_TYPED: dict[int, int | None] = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\xad"))
_TYPED |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OF = pattern("age", "sex", "month", "week")
_MARGINS = {
    kind: re.compile(rf"(0+ |{_OF} )?{pattern(kind)}( {_OF})?") for kind in (TOTAL, UNKNOWN)
}
_SEXES = {"female": "female", "male": "male", "both": TOTAL}
_WHOLE_NUMBER = re.compile(r"\d+\.0|\d(\.\d+)?[eE]\+\d\d")


def text(cell: Any) -> str:
    """A cell as tidy text: 2020.0 as 2020, a date in ISO form, nothing as the empty string."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_TYPED)
        if cell.startswith('="'):  # how spreadsheets are kept from stripping leading zeros
            cell = cell[2:].removesuffix('"')
        cell = " ".join(cell.split())
        return text(float(cell)) if _WHOLE_NUMBER.fullmatch(cell) else cell
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, dt.date | np.datetime64):
        return pd.Timestamp(cell).date().isoformat()
    if isinstance(cell, pd.Period) and cell.freqstr.startswith("W"):
        return cell.start_time.date().isoformat()
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


@lru_cache(maxsize=2**16)
def margin(label: str) -> str | None:
    """`TOTAL` or `UNKNOWN` if the label says so, as do "00 Riket" and "Age unknown"."""
    return next((kind for kind, form in _MARGINS.items() if form.fullmatch(plain(label))), None)


def sex_in(caption: str) -> str | None:
    """The one sex, or `TOTAL`, that a word of a caption names."""
    found = {sex(word) for word in plain(caption).split() if len(word) > 2 and not margin(word)}
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def sex(label: str) -> str | None:
    """One of "female", "male", `TOTAL` or `UNKNOWN`. The codes 1, 2 and 9 are those of ISO 5218."""
    if kind := margin(label):
        return kind
    if plain(label).isdecimal() and not label.isdecimal():  # such as the age "<1"
        return None
    if plain(label) in ("u", "9"):
        return UNKNOWN
    return next((name for key, name in _SEXES.items() if says(label, key)), None)
