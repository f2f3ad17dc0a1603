"""Any table as people lay it out: titles above, notes below, and headers in their own words."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from bayesmort.data.spelling import plain
from bayesmort.errors import DataError, listed, unknown
from bayesmort.io import dates, headers, wide
from bayesmort.io.headers import KEY_ROLES, TIME_ROLES, VALUE_ROLES
from bayesmort.io.numbers import is_number, is_numeric
from bayesmort.io.options import Options, mapping
from bayesmort.io.sheets import Sheet, text
from bayesmort.io.table import Table, distinct, ends_in_total, mapped, melted, rows_below

_KINDS = {"stratum": "stratum", "covariate": "covariate", "ignore": "remark", "remark": "remark"}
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


def from_rows(
    rows: pd.DataFrame, names: list[str], options: Options, place: str, holds: str | None = None
) -> Table:
    """Give each column its role, and turn periods or strata in the header into columns."""
    if rows.empty:
        raise DataError(f"{place} has a header but no rows. Check the export or the download.")
    chosen = _chosen_roles(names, options, place)
    roles = [chosen.get(i) or headers.role(name) for i, name in enumerate(names)]
    holds = options.columns.get("value") or holds or options.expect
    free = [name if role is None else "" for name, role in zip(names, roles, strict=True)]
    has_values = "value" in roles or holds in roles or "deaths" in roles
    across = {} if has_values else wide.keys_in_headers(free, {role for role in roles if role})
    if (
        not across and not set(roles) & {holds, "deaths", "population", "cases", "qx", "trend"}
    ) or (holds == "deaths" and "deaths" not in roles and "cases" not in roles):
        roles = [holds if role == "value" else role for role in roles]

    table = Table(pd.DataFrame(index=rows.index), options)
    candidates = defaultdict(list)
    for position, role in enumerate(roles):
        if position not in across and (names[position] or mapped(rows[position]).any()):
            candidates[role].append(position)
    columns: dict[str, int] = {}
    for role, positions in candidates.items():
        if role and role not in (*_KINDS, "value"):
            best = _best(role, [p for p in positions if p in chosen] or positions, rows, names)
            columns[role] = best
            positions.remove(best)
    for role, positions in candidates.items():
        for position in positions:
            name = headers.variable_name(names[position]) or f"column_{position + 1}"
            while name in (*columns, *TIME_ROLES, *KEY_ROLES, "time", "chain", "draw", "deaths"):
                name += "_"
            columns[name] = position
            if role in _KINDS or role in (*TIME_ROLES, "age", "sex", "region"):
                table.kinds[name] = "place" if role == "region" else _KINDS.get(role, "remark")
    table.headers = {name: names[position] for name, position in columns.items()}
    if across:
        table.frame = melted(rows, columns, across, holds)
        if odd := [names[p] for p in candidates[None] if is_numeric(rows[p])]:
            table.note(
                f"The columns {listed(odd)} are not like the others and are not read as {holds}.",
                loud=True,
            )
        table.layout = f"table with {' and '.join(next(iter(across.values())))} in columns"
    else:
        table.frame = rows[list(columns.values())].set_axis(list(columns), axis=1)
    return table


def _chosen_roles(names: list[str], options: Options, place: str) -> dict[int, str]:
    """The user's mapping, which may lead from header to role or from role to header."""
    positions = {plain(name): position for position, name in enumerate(names) if name}
    roles = (*TIME_ROLES, *KEY_ROLES, *VALUE_ROLES, "time")
    chosen = {}
    for header, role in options.columns.items():
        if plain(role) in positions and header in roles and role not in (*roles, *_KINDS):
            header, role = role, header
        if plain(header) in positions:
            known = role if role in _KINDS else headers.role(role)
            chosen[positions[plain(header)]] = known or headers.variable_name(role)
        elif header != "value":
            raise DataError(f"{place}: {unknown('column', header, filter(None, names))}")
    return chosen


def _best(role: str, positions: list[int], rows: pd.DataFrame, names: list[str]) -> int:
    """Of several columns for one role: the finest, and names before codes."""
    exact = [position for position in positions if plain(names[position]) == role]
    if len(positions) == 1 or (len(exact) == 1 and role in VALUE_ROLES):
        return (exact or positions)[0]
    if role in VALUE_ROLES or len(exact) > 1:
        first, second = (names[position] for position in (exact or positions)[:2])
        raise DataError(
            f"{rows.index[0][0]}: both {first!r} and {second!r} may hold the {role}. Remove or "
            f"rename one, or choose with {mapping(first, role)}."
        )

    def merit(position: int) -> tuple[int, bool]:
        is_code = re.search(r"(code|id|key|schluessel|ags|3c?|fips)$", plain(names[position]))
        return len(distinct(rows[position])[1]), not is_code

    return max(positions, key=merit)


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
