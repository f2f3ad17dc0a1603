"""Results in plain words, for the report and the command line."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.periods import Calendar
from bayesmort.fitting.fit import Fit

_COVARIATES = {
    "observed": "Covariates are as observed, so deaths that go with the actual weather count "
    "as expected.",
    "typical": "Covariates are typical for the season, so deaths from unusual weather count "
    "as excess.",
}


def headline(total: pd.DataFrame) -> str:
    """The one row of `excess` as three sentences."""
    row, level = total.iloc[0], f"{total.attrs['interval']:.0%}"
    if pd.isna(row["observed"]):
        return (
            f"No deaths are observed in this range yet. {row['expected']:,.0f} are expected, with "
            f"a {level} interval from {row['expected_lower']:,.0f} to {row['expected_upper']:,.0f}."
        )
    sides = "more" if row["excess"] >= 0 else "fewer"
    unclear = row["excess_lower"] <= 0 <= row["excess_upper"]
    return (
        f"{row['observed']:,.0f} people died where {row['expected']:,.0f} deaths were expected: "
        f"{abs(row['excess']):,.0f} {sides} ({row['p_score']:+.1f}%). The {level} interval of the "
        f"excess runs from {row['excess_lower']:z,.0f} to {row['excess_upper']:z,.0f}. "
        + (
            "It includes zero, so under this model an ordinary period could give this total too."
            if unclear
            else "It excludes zero: under this model, that is more than ordinary variation."
        )
    )


def alerts(fit: Fit) -> list[str]:
    """What a reader must know before any number."""
    found = ["SIMULATED DATA. No real deaths are shown."] if "simulated" in fit.data.attrs else []
    return (
        found if fit.diagnostics().converged else [*found, f"The model {fit.diagnostics().verdict}"]
    )


def caveats(fit: Fit, expected: xr.Dataset, total: pd.DataFrame) -> list[str]:
    """What the headline figure means."""
    said = []
    if fit.model.independent_cells and fit.data.attrs["frequency"] != "year":
        said.append(
            "This model takes cells as independent, which makes the intervals of totals too narrow."
        )
    kind = expected.attrs["covariates"]
    if fit.model.seasonal_variables and kind in _COVARIATES:
        said.append(_COVARIATES[kind])
    row = total.iloc[0]
    if row["missing_cells"] and pd.notna(row["observed"]):
        said.append(
            f"{row['missing_cells']:,} missing counts are left out of observed and expected deaths "
            "alike."
        )
    said += json.loads(expected.attrs.get("assumed", "[]"))
    if fit.approximate:
        said.append(f"The intervals are approximate ({fit.method}).")
    if pd.isna(row["observed"]):
        return said
    return [
        *said,
        "Excess deaths are a difference from a baseline. They do not say what caused it.",
    ]


def compact(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `excess` as text, with each interval beside its estimate."""

    def with_interval(name: str, digits: int) -> list[str]:
        columns = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        pattern = "{0:z,.{3}f} ({1:z,.{3}f} to {2:z,.{3}f})"
        return ["" if pd.isna(row[0]) else pattern.format(*row, digits) for row in columns]

    shown = table.iloc[:, : table.columns.get_loc("observed")].astype(str)
    if "period" in shown:
        shown["period"] = shown["period"].where(~table["partial"], shown["period"] + " (part)")
    for name in ("observed", "expected"):
        shown[name] = ["" if pd.isna(value) else f"{value:,.0f}" for value in table[name]]
    unseen = table["observed"].isna()
    shown["expected"] = shown["expected"].mask(
        unseen, np.array(with_interval("expected", 0), object)
    )
    if unseen.all():
        return shown.drop(columns="observed")
    shown["excess"], shown["% of expected"] = (
        with_interval("excess", 0),
        with_interval("p_score", 1),
    )
    if table["per_100k"].notna().any():
        shown["per 100,000"] = with_interval("per_100k", 0)
    if table["missing_cells"].any():
        shown["missing counts"] = table["missing_cells"].astype(str)
    return shown


def recipe(fit: Fit, expected: xr.Dataset) -> str:
    """Python code that repeats the analysis from the saved fit."""
    settings = fit.settings
    given = {
        name: getattr(settings, name)
        for name in ("method", "seed", "draws", "chains", "tune", "target_accept")
    }
    arguments = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
    kind = expected.attrs["covariates"]
    covariates = (
        "{...}" if kind == "counterfactual" else repr(kind.replace("partly typical", "observed"))
    )
    return (
        "import bayesmort as bm\n\n"
        'saved = bm.load("fit.nc")  # from fit.save("fit.nc"); holds the data and the model\n'
        f"fit = saved.model.fit(saved.data, {fit.train!r}, {arguments})\n"
        f"bm.excess(fit.predict({Calendar.of(expected).span!r}, "
        f"covariates={covariates}))"
    )
