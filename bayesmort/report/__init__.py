"""One self-contained HTML page about a fit."""

import base64
import io
import os
from collections.abc import Callable
from importlib import metadata
from typing import Any

import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from bayesmort import __version__, plots
from bayesmort.core import display
from bayesmort.core.atomic import atomic
from bayesmort.data import panel
from bayesmort.data.periods import Calendar
from bayesmort.fitting.fit import Fit
from bayesmort.plots import style
from bayesmort.report import wording
from bayesmort.summaries.excess import excess_table
from bayesmort.summaries.totals import totals


def write_report(
    fit: Fit,
    expected: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    interval: float = 0.95,
    command: str | None = None,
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
    """

    def table(by: str | None, period: str) -> pd.DataFrame:
        return excess_table(totals(expected, by, period, quiet=True), interval)

    total, calendar = table(None, "total"), Calendar.of(expected)
    figures = [
        _figure(
            "Observed and expected deaths",
            3.6,
            plots.observed_expected,
            expected,
            interval=interval,
        ),
        _figure("Cumulative excess", 3.6, plots.cumulative_excess, expected, interval=interval),
    ]
    tables = {"By year": wording.compact(table(None, "year"))}
    for dim in panel.strata(expected):
        if expected.sizes[dim] > 1:
            rows = table(dim, "total")
            tables[f"By {dim}"] = wording.compact(rows.drop(columns="period"))
            figures.append(
                _figure(f"Excess by {dim}", style.rows_height(len(rows)), plots.forest, rows)
            )
    if expected.sizes.get("region", 0) > 1 and len(calendar) > 1:
        period = "step" if len(calendar) <= 160 or calendar.per_year <= 12 else "month"
        height = style.rows_height(expected.sizes["region"]) + 0.3
        figures.append(
            _figure("Excess by region and time", height, plots.heat_map, expected, period=period)
        )
    templates = Environment(loader=PackageLoader(__name__, "."), autoescape=True)
    page = templates.get_template("page.html").render(
        title=f"Excess deaths, {calendar.span.replace(':', ' to ')}",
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
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _figure(
    title: str, height: float, plot: Callable[..., Any], *arguments: Any, **options: Any
) -> tuple[str, str]:
    figure = Figure(figsize=(style.WIDTH, height), layout="constrained")
    plot(*arguments, ax=figure.subplots(), **options)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=170)
    return title, base64.b64encode(image.getvalue()).decode()
