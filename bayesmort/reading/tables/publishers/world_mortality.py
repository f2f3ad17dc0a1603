"""The World Mortality Dataset: countries by week, month or quarter in one file."""

import numpy as np

from bayesmort.reading.files.sheets import Sheet
from bayesmort.reading.labels.spelling import UNKNOWN
from bayesmort.reading.options import Options
from bayesmort.reading.tables.publishers.common import find_header, named
from bayesmort.reading.tables.table import Table, mapped

_LETTERS = {"weekly": "W", "monthly": "M", "quarterly": "Q"}


def deaths(book: list[Sheet], options: Options) -> Table | None:
    """`time` numbers the periods of a year, and `time_unit` says what they are."""
    sheet = book[0]
    top = find_header(sheet, "country name", "year", "time", "time unit", "deaths")
    if top is None:
        return None
    rows = named(sheet, top)
    letters = mapped(rows["time unit"], lambda unit: _LETTERS.get(unit.lower(), unit))
    numbers = mapped(rows["time"])
    numbers = np.where(numbers == "0", "99", numbers)  # 0 holds the deaths of unknown date
    years = mapped(rows["year"])
    periods = np.where(years == "0", UNKNOWN, years + "-" + letters + numbers)
    frame = rows[["deaths"]].assign(region=rows["country name"], date=periods)
    table = Table(frame, options, "World Mortality", {"date": "time"}, separator=sheet.separator)
    if "iso3c" in rows:
        frame["iso3c"], table.kinds["iso3c"] = rows["iso3c"], "place"
    return table
