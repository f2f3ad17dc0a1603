"""The role of each column of a plain table."""

import re
from collections import defaultdict

import pandas as pd

from bayesmort.errors import DataError, listed, unknown
from bayesmort.reading.labels import headers
from bayesmort.reading.labels.headers import KEY_ROLES, TIME_ROLES, VALUE_ROLES
from bayesmort.reading.labels.spelling import plain
from bayesmort.reading.options import Options, mapping
from bayesmort.reading.tables import wide
from bayesmort.reading.tables.table import Table, crossed, distinct, mapped, melted
from bayesmort.reading.tables.values import is_numeric

_KINDS = {"stratum": "stratum", "covariate": "covariate", "ignore": "remark", "remark": "remark"}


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
        _melt(table, rows, columns, across, holds, names)
    else:
        table.frame = rows[list(columns.values())].set_axis(list(columns), axis=1)
    if {"age_from", "age_to"} <= set(columns) and "age" not in columns:
        upper = mapped(table.frame["age_to"], lambda age: f"-{age}" if age.isdecimal() else "+")
        ages = mapped(table.frame["age_from"]) + upper
        table.frame = table.frame.drop(columns=["age_from", "age_to"]).assign(age=ages)
    return table


def _melt(
    table: Table,
    rows: pd.DataFrame,
    columns: dict[str, int],
    across: dict[int, wide.Keys],
    holds: str,
    names: list[str],
) -> None:
    people = wide.population_beside(names, across) if holds == "deaths" else []
    columns = {name: position for name, position in columns.items() if position not in people}
    table.frame = melted(rows, columns, across, holds)
    if people:
        table.frame["population"] = rows[people].to_numpy(dtype=object).ravel()
    table.layout = f"table with {' and '.join(next(iter(across.values())))} in columns"
    unnamed = [position for position in columns.values() if headers.role(names[position]) is None]
    told = {plain(header) for pair in table.options.columns.items() for header in pair}
    if odd := [names[p] for p in unnamed if plain(names[p]) not in told and is_numeric(rows[p])]:
        finding = f"The columns {listed(odd)} are not like the others and are not read as {holds}."
        table.note(finding, loud=True)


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

    if exact and role == "region":  # a "location" that occurs in every region is no finer region
        positions = [p for p in positions if p == exact[0] or not crossed(rows[p], rows[exact[0]])]

    def merit(position: int) -> tuple[int, bool, bool]:
        is_code = re.search(r"(code|id|key|schluessel|ags|3c?|fips)$", plain(names[position]))
        return len(distinct(rows[position])[1]), not is_code, not is_numeric(rows[position])

    return max(positions, key=merit)
