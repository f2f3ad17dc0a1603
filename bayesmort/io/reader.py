"""`read`."""

from typing import Any

import xarray as xr

from bayesmort.data import panel
from bayesmort.io import sources
from bayesmort.io.cube import cube
from bayesmort.io.options import Options
from bayesmort.io.records import records


def read(
    source: Any, *, select: Any = None, columns: Any = None, frequency: Any = None, **rest: Any
) -> xr.Dataset:
    """Read a table of deaths."""
    options = Options.of(select, columns, frequency, **rest)
    table = sources.load(source, options)
    if isinstance(table, xr.Dataset):
        table = sources.as_table(table, options)
    data = cube(table, records(table))
    data.attrs = {**table.attrs, **data.attrs, "source": table.source}
    for finding, loud in table.findings:
        panel.note(data, finding, loud=loud)
    return panel.validate(data) if "deaths" in data else data
