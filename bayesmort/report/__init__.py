"""One self-contained HTML page about a fit."""

import os
from importlib import metadata
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort import __version__, plots
from bayesmort.analysis.smoothing import smooth_excess
from bayesmort.core import display
from bayesmort.data import panel
from bayesmort.data.periods import Calendar
from bayesmort.fitting.fit import Fit
from bayesmort.geography.boundaries import read_boundaries
from bayesmort.plots import style
from bayesmort.report import pages, wording
from bayesmort.summaries.excess import excess_table
from bayesmort.summaries.totals import totals

_MANY_REGIONS = 30


def write_report(
    fit: Fit,
    expected: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    interval: float = 0.95,
    command: str | None = None,
    boundaries: Any = None,
) -> None:
    """Write the estimate, plots, tables, findings, diagnostics and assumptions to one HTML file.

    Parameters
    ----------
    fit
        The fit.
    expected
        Its prediction of the range to report on.
    path
        The file. It needs no other file and no network.
    interval
        The probability inside the equal-tailed intervals.
    command
        The command line that made the result, to show in place of Python code.
    boundaries
        A GeoJSON file of the regions, to show them on a map.
    """

    def table(by: str | None, period: str) -> pd.DataFrame:
        return excess_table(totals(expected, by, period, quiet=True, forecast=True), interval)

    total, calendar = table(None, "total"), Calendar.of(expected)
    figures = [
        pages.figure(
            "Observed and expected deaths",
            3.6,
            plots.observed_expected,
            expected,
            interval=interval,
        ),
    ]
    seen = bool(total["observed"].notna().any())
    measure, subject = ("p_score", "Excess") if seen else ("expected", "Expected deaths")
    if seen:
        figures.append(
            pages.figure(
                "Cumulative excess", 3.6, plots.cumulative_excess, expected, interval=interval
            )
        )
    if boundaries is not None and seen:
        areas, rows = read_boundaries(boundaries), table("region", "total")
        figures.append(pages.figure("Map of excess", 7, plots.map, rows, areas))
        if rows["observed"].count() >= _MANY_REGIONS:
            smooth = smooth_excess(expected, areas, interval=interval)
            figures.append(pages.figure("Map of smoothed excess", 7, plots.map, smooth, areas))
    tables = {"By year": wording.compact(table(None, "year"))}
    for dim in panel.strata(expected):
        if expected.sizes[dim] > 1:
            rows = table(dim, "total")
            tables[f"By {dim}"] = wording.compact(rows.drop(columns="period"))
            figures.append(
                pages.figure(
                    f"{subject} by {dim}", style.rows_height(len(rows)), plots.forest, rows, measure
                )
            )
    if seen and expected.sizes.get("region", 0) > 1 and len(calendar) > 1:
        period = "step" if len(calendar) <= 160 or calendar.per_year <= 12 else "month"
        height = style.rows_height(expected.sizes["region"]) + 0.3
        figures.append(
            pages.figure(
                "Excess by region and time", height, plots.heat_map, expected, period=period
            )
        )
    pages.write(
        "page.html",
        path,
        title=f"{'Excess' if seen else 'Expected'} deaths, {calendar.span.replace(':', ' to ')}",
        source=fit.data.attrs.get("source", "a table"),
        alerts=wording.alerts(fit),
        headline=wording.headline(total),
        caveats=wording.caveats(fit, expected, total),
        figures=figures,
        tables=tables,
        interval=f"{interval:.0%}",
        findings=panel.findings(fit.data),
        fit=fit,
        diagnostics=fit.diagnostics(),
        convergence=display.readable(fit.diagnostics().table.reset_index())
        if fit.method == "nuts"
        else None,
        assumptions=fit.model.assumptions(),
        recipe=command or wording.recipe(fit, expected),
        versions=", ".join(
            [
                f"bayesmort {__version__}",
                *(f"{n} {metadata.version(n)}" for n in ("pymc", "nutpie", "numpy")),
            ]
        ),
    )
