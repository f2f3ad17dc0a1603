"""The rows that `select` asks for."""

import numpy as np

from bayesmort.errors import DataError, unknown
from bayesmort.reading.labels import headers, regions, spelling
from bayesmort.reading.labels.spelling import TOTAL, margin
from bayesmort.reading.tables.table import Table, distinct

# These are applied once totals and parts have been told apart.
LATE_SELECTIONS = ("age", "sex", "time")


def narrow(table: Table) -> dict[str, list[str]]:
    """Keep the rows that `select` asks for, and return the selections that have to wait."""
    waiting = {}
    for key, wanted in table.options.select.items():
        column = _column(table, key)
        if key in LATE_SELECTIONS or [margin(value) for value in wanted] == [TOTAL]:
            waiting[key if key in LATE_SELECTIONS else column or key] = wanted
            continue
        optional = key == "region" and table.options.regions_optional
        if column is None and optional:
            continue
        if column is None:
            names = [name for name in table.frame if name not in headers.VALUE_ROLES]
            raise DataError(f"{table.source}: {unknown('column to select by', key, names)}")
        places = [name for name, kind in table.kinds.items() if kind == "place"]
        keep = np.zeros(len(table.frame), dtype=bool)
        for value in wanted:
            for searched in [column, *places] if column == "region" else [column]:
                codes, labels = distinct(table.frame[searched])
                if found := regions.matches(value, labels):
                    keep |= np.isin(labels, found)[codes]
                    break
            else:
                if optional:
                    keep[:] = True
                    break
                known = sorted(distinct(table.frame[column])[1])
                raise DataError(f"{table.source}: {unknown(key, value, known)}")
        table.frame = table.frame[keep]
    return waiting


def _column(table: Table, key: str) -> str | None:
    by_header = {spelling.plain(header): name for name, header in table.headers.items()}
    names = (headers.variable_name(key), by_header.get(key), headers.role(key))
    return next((name for name in names if name in table.frame), None)
