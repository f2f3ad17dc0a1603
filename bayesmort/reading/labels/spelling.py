"""Labels as people spell them: one comparable form, and the words for totals and for the sexes."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

TOTAL, UNKNOWN = "total", "unknown"

# Invisible characters go, and full-width ones become their ASCII twins.
_TYPED: dict[int, int | None] = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\xad"))
_TYPED |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_WHOLE_NUMBER = re.compile(r"\d+\.0|\d(\.\d+)?[eE]\+\d\d")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_TOTALS = re.compile(
    r"(grand |sub ?)?totals?|totale|tot|totaal|sum|summe|overall|insgesamt|gesamt|zusammen"
    r"|.* all ages"
    r"|alle?( (ages?|age groups|sexes|persons|people|regions|states|causes?|altersgruppen))?"
)
_UNKNOWNS = re.compile(
    r"(age |alter )?(unk|unknown|unbekannt|not stated|not specified|unspecified|ohne angabe)"
    r"( age| alter)?"
)
_SEXES = {
    "female": "f w female females woman women girls weiblich frau frauen femme femmes mujeres 2",
    "male": "m male males man men boys maennlich mann maenner homme hommes hombres 1",
    TOTAL: "t b both bothsexes persons people beide",
    UNKNOWN: "u 9",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}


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
def plain(text: str) -> str:
    """Lower-case words without accents or punctuation: "Thüringen (TH)" as "thueringen th"."""
    folded = unicodedata.normalize("NFKC", text).casefold().translate(_UMLAUTS)
    letters = (c for c in unicodedata.normalize("NFKD", folded) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def margin(text: str) -> str | None:
    """`TOTAL` or `UNKNOWN` if the label says so."""
    if _TOTALS.fullmatch(plain(text)):
        return TOTAL
    return UNKNOWN if _UNKNOWNS.fullmatch(plain(text)) else None


def sex(text: str) -> str | None:
    """One of "female", "male", `TOTAL` or `UNKNOWN`. The codes 1, 2 and 9 are those of ISO 5218."""
    return margin(text) or _SEX_OF.get(plain(text).replace(" ", ""))
