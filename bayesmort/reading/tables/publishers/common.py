"""What the publishers' readers share."""

from collections.abc import Mapping

import pandas as pd

from bayesmort.errors import DataError, unknown
from bayesmort.reading.files.sheets import Sheet
from bayesmort.reading.labels.regions import country
from bayesmort.reading.labels.spelling import TOTAL, margin, text
from bayesmort.reading.labels.words import plain
from bayesmort.reading.options import Options
from bayesmort.reading.tables.table import ends_in_total, rows_below


def find_header(sheet: Sheet, *needed: str) -> int | None:
    """The first row that holds all of some `plain` names."""
    for position, row in enumerate(sheet.head):
        if set(needed) <= set(map(plain, row)):
            return position
    return None


def body(sheet: Sheet, top: int) -> pd.DataFrame:
    """The rows under a header, without closing notes, which fill one cell or two."""
    rows = rows_below(sheet, top)
    stop = len(rows)
    least = min(3, sum(map(bool, sheet.head[top])))
    while stop and sum(bool(text(cell)) for cell in rows.iloc[stop - 1]) < least:
        stop -= 1
    if not stop:
        raise DataError(f"{sheet.place} has a header but no rows. Check the download.")
    return rows.iloc[: stop - ends_in_total(rows.iloc[:stop])]


def named(sheet: Sheet, top: int, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """`body` under `plain` headers; `columns` keeps only some and gives them their roles."""
    rows = body(sheet, top).set_axis([plain(name) for name in sheet.head[top]], axis=1)
    rows = rows.loc[:, ~rows.columns.duplicated()]
    if columns is None:
        return rows
    return rows[[name for name in columns if name in rows]].rename(columns=dict(columns))


def one_of(options: Options, key: str, known: list[str], default: str, place: str) -> str:
    """The single value that the user selects for a key, by some of its words, or the default."""
    wanted = options.select.get(key, [default])
    asked = plain(" ".join(wanted))  # the command line splits a value at its commas
    found = [name for name in known if plain(name) == asked]
    found = found or [name for name in known if f" {asked} " in f" {plain(name)} "]
    if len(found) > 1:
        raise DataError(f"{place}: the {key} may be {' or '.join(map(repr, found))}. Name one.")
    if not found:
        raise DataError(f"{place}: {unknown(key, ', '.join(wanted), known)}")
    return found[0]


def asks_for_nation(options: Options, code: str = "DEU") -> bool:
    """Whether the selection is the total over regions, by that word or by the country's name."""
    wanted = options.select.get("region", [])
    return len(wanted) == 1 and (margin(wanted[0]) == TOTAL or country(wanted[0]) == code)
