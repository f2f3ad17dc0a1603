"""Any table as people lay it out: titles above, notes below, and headers in their own words."""

import re

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, listed
from bayesmort.reading.files.sheets import Sheet
from bayesmort.reading.labels import dates, headers
from bayesmort.reading.labels.numbers import is_number
from bayesmort.reading.labels.spelling import plain, text
from bayesmort.reading.options import Options, mapping
from bayesmort.reading.tables import wide
from bayesmort.reading.tables.roles import from_rows
from bayesmort.reading.tables.table import Table, ends_in_total, mapped, rows_below

_FOOTNOTE = re.compile(
    r"[#*©_]|\(c\)|\d\) |(sources?|notes?|quelle|stand|hinweis|anmerkung|exported|generated)\b",
    re.IGNORECASE,
)


def header_row(sheet: Sheet, options: Options) -> int | None:
    """The row that names most columns in known words; titles name few."""
    named = {plain(name) for pair in options.columns.items() for name in pair}
    scores = []
    for row in sheet.head:
        cells = [cell for cell in row if cell]
        known = sum(headers.role(c) not in (None, "remark") or plain(c) in named for c in cells)
        across = len(wide.keys_in_headers(row, set())) if not any(map(is_number, cells)) else 0
        comment = bool(cells) and cells[0].startswith("#")
        scores.append((known + bool(across)) * (len(cells) > 1) * (0.5 if comment else 1))
        if scores[-1] == 0 and any(scores) and sum(map(is_number, cells)) > len(cells) / 2 > 1:
            break
    return int(np.argmax(scores)) if any(scores) else None


def from_sheet(sheet: Sheet, options: Options) -> Table:
    """Find the table in a sheet."""
    top = header_row(sheet, options)
    if top is None:
        first = next((row for row in sheet.head if sum(map(bool, row)) > 1), sheet.head[0])
        raise DataError(
            f"{sheet.place} has no header that names a date or deaths; it begins with "
            f"{listed(filter(None, first))}. Add a header such as date,deaths, or name the "
            f"columns with {mapping('HEADER', 'deaths')}."
        )
    names, rows = list(sheet.head[top]), rows_below(sheet, top)
    if len(rows):  # files that were pasted together repeat their header
        lead = next(i for i, name in enumerate(names) if name)
        rows = rows[mapped(rows[lead]) != names[lead]]
    rows, footer = _without_footer(rows, names)
    units = _row_of_units(rows)
    rows = rows.iloc[1:] if units else rows
    names = wide.with_upper_headers(names, sheet.head[top - 1] if top else [])
    title = plain(" ".join(cell for row in sheet.head[:top] for cell in row))
    counts_people = re.search("population|bevoelkerung", title) and not re.search(
        "death|sterbe|storben", title
    )
    last_named = max(i for i, name in enumerate(names) if name)
    for column in rows.columns[last_named + 1 :]:
        if (spilled := mapped(rows[column], is_number).astype(bool)).any():
            raise DataError(
                f"{sheet.place}, row {rows.index[spilled][0][1]} has more cells than the header. "
                "Name every column, and put numbers with commas in quotation marks."
            )
    table = from_rows(rows, names, options, sheet.place, "population" if counts_people else None)
    table.separator = sheet.separator
    if units:
        table.note(f"The row of units below the header is skipped: {units[:60]!r}.")
    if headers.IN_THOUSANDS.search(f"{title} {plain(units)}"):
        table.note(
            "The title or the units speak of thousands or rates. The values are read as they "
            "stand; deaths and population must be numbers of people.",
            loud=True,
        )
    if footer:
        table.note(f"{len(footer)} rows below the table are skipped, from {footer[0][:60]!r}.")
    return table


def from_frame(frame: pd.DataFrame, options: Options, name: str = "the DataFrame") -> Table:
    """Take a DataFrame's columns and its index, if that has a name or holds dates."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    names = [" ".join(map(text, c)).strip() if isinstance(c, tuple) else text(c) for c in frame]
    index = pd.MultiIndex.from_product([[name], np.arange(len(frame)) + 1])
    rows = frame.set_axis(range(len(names)), axis=1).set_axis(index, axis=0)
    return from_rows(rows.dropna(how="all"), names, options, name)


def _row_of_units(rows: pd.DataFrame) -> str:
    """The first row's text, if it has words or nothing wherever the second has numbers or dates."""
    if len(rows) < 2:
        return ""
    first, second = ([text(cell) for cell in row] for row in rows.iloc[:2].to_numpy())
    above = [a for a, b in zip(first, second, strict=True) if is_number(b) or dates.parse(b)]
    wordy = len(above) > 1 and not any(
        re.match(r"\d+\b(?! ?[a-zA-Z])", cell) or dates.parse(cell) for cell in above
    )
    return " ".join(filter(None, first)) if wordy else ""


def _without_footer(rows: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    footer: list[str] = []
    for row in rows.to_numpy()[::-1]:
        cells = [cell for cell in map(text, row) if cell]
        dated = any(dates.parse(cell) for cell in cells)
        sparse = len(cells) <= max(1, sum(map(bool, names)) / 2)
        wordy = not dated and not any(map(is_number, cells)) and (sparse or " " in cells[0])
        if not (wordy or _FOOTNOTE.match(cells[0])):
            break
        footer.insert(0, " ".join(cells))
    if ends_in_total(rows.iloc[: len(rows) - len(footer)]):
        footer.insert(0, text(rows.iloc[-1 - len(footer), 0]))
    return rows.iloc[: len(rows) - len(footer)], footer
