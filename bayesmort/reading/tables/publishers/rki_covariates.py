"""The Robert Koch-Institut's covariates: deprivation, notified diseases and vaccination rates."""

import re

from bayesmort.errors import DataError
from bayesmort.reading.files.sheets import Sheet
from bayesmort.reading.labels.words import plain
from bayesmort.reading.options import Options, selection
from bayesmort.reading.tables.publishers.common import find_header, named
from bayesmort.reading.tables.table import Table, mapped, melted, rows_below

_DOSES = {"min1": "first", "voll": "full", "gi": "full", "boost": "booster", "boost1": "booster"}
_WEEK_HEADERS = re.compile(r"(year and )?week of notification|melde(jahr und )?woche")


def gisd(book: list[Sheet], options: Options) -> Table | None:
    """The index of socioeconomic deprivation by official key and year, without its quantiles."""
    sheet = book[0]
    top = find_header(sheet, "gisd score", "year")
    key = next((x for x in map(plain, sheet.head[top or 0]) if x.endswith(" id")), None)
    if top is None or key is None:
        return None
    frame = named(sheet, top, {key: "region", "year": "year", "gisd score": "deprivation"})
    return Table(frame, options, "GISD", separator=sheet.separator)


def survstat(book: list[Sheet], options: Options) -> Table | None:
    """Weeks down and regions or ages across. An empty cell, or no column, means no case."""
    sheet = book[0]
    titles = [bool(_WEEK_HEADERS.fullmatch(plain(row[0]))) for row in sheet.head[:-2]]
    top = titles.index(True) + 1 if any(titles) else 0
    if not top or sheet.head[top][0]:
        return None
    split = plain(sheet.head[top - 1][1])
    role = "age" if re.match("age|alter", split) else "sex" if split[:3] in ("sex", "ges") else ""
    across = {i: {role or "region": name} for i, name in enumerate(sheet.head[top]) if i and name}
    frame = melted(rows_below(sheet, top), {"week": 0}, across, "cases")
    frame["cases"] = frame["cases"].mask(mapped(frame["cases"]) == "", 0.0)
    if not re.search(r"\d{4}", sheet.head[top + 1][0]):
        in_name = re.findall(r"(?<!\d)20\d\d(?!\d)", sheet.file)
        years = options.select.get("year", in_name)
        if len(years) != 1:
            raise DataError(
                f"{sheet.file}: this SurvStat export does not say its year. Put the year in the "
                f"file's name, or give {selection('year', '2020')}."
            )
        frame["year"], options = years[0], options.without("year")
    return Table(frame, options, "SurvStat", absent_is_zero=True)


def vaccination(book: list[Sheet], options: Options) -> Table | None:
    """Percent vaccinated by state, as variables such as `vaccinated_full_60plus`."""
    sheet = book[0]
    top = find_header(sheet, "datum", "bundesland", "impfquote gesamt min1")
    if top is None:
        return None
    roles = {"datum": "date", "bundesland": "region"}
    for name in map(plain, sheet.head[top]):
        if match := re.fullmatch(r"impfquote (\w+) (\w+)", name):
            dose = _DOSES.get(match[2], match[2].replace("boost", "booster"))
            ages = "" if match[1] == "gesamt" else "_" + match[1].replace("bis", "to")
            roles[name] = f"vaccinated_{dose}{ages}"
    frame = named(sheet, top, roles)
    # Doses given by federal offices belong to no state and have no rate.
    frame = frame[mapped(frame["region"], lambda name: not name.startswith("Bund")).astype(bool)]
    kinds = dict.fromkeys(list(roles.values())[2:], "covariate")
    return Table(frame, options, "RKI vaccination rates", kinds=kinds, snapshots=True)
