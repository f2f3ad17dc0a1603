"""Wollschläger et al., Tables Z1 and Z3."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bayesmort as bm
from benchmarks.pages import MAIN_PANEL
from benchmarks.papers.figure import REGRESSION, Figure, figure

_CONTRASTS = {
    "male": 1.85,
    "65-74": 7.67,
    "75-84": 22.36,
    "85+": 93.26,
    "65-74 × male": 1.00,
    "75-84 × male": 0.83,
    "85+ × male": 0.61,
}
_VINTAGE = (
    "The paper had provisional deaths and populations, and an earlier deprivation "
    "index. Ours are final."
)
_SPLINE = (
    "The paper's ratios seem to refer to the columns of a spline basis, which span many degrees. "
    "Ours are for one degree of cold or heat."
)
_BOUNDS = (
    "The paper's intervals match the sum of 19 monthly bounds, which no real total has. "
    "Joint draws "
    "of the same model are four times narrower, and too narrow: see the validation."
)


def figures(data: Path) -> Iterator[Figure]:
    """Rate ratios, convergence and excess by state."""
    panel = bm.read(data / MAIN_PANEL)
    fit = bm.model("negative-binomial").fit(panel, "2015:2019", seed=1, progress=False)
    check = (
        bm.model("negative-binomial").fit(panel, "2015:2019", method="mle", seed=1).rate_ratios()
    )
    table = fit.rate_ratios()
    ratios = table.set_index(table["level"].where(table["level"] != "", table["term"]))[
        "rate_ratio"
    ]
    for level, published in _CONTRASTS.items():
        yield figure(REGRESSION, f"Rate ratio, {level}", published, ratios[level], 0.01 * published)
    for level, published in (("sine 1", 1.04), ("cosine 1", 1.02), ("trend", 0.99)):
        yield figure(
            REGRESSION, f"Rate ratio, {level.removesuffix(' 1')}", published, ratios[level], 0.01
        )
    yield figure(
        REGRESSION,
        "Rate ratio, deprivation",
        1.80,
        ratios["deprivation"],
        why="Our index is a later release, on another scale.",
    )
    yield figure(
        REGRESSION, "Rate ratio, below 18 °C", 0.83, ratios["temperature_cold"], why=_SPLINE
    )
    yield figure(
        REGRESSION, "Rate ratio, above 18 °C", 1.02, ratios["temperature_heat"], why=_SPLINE
    )
    gap = (check["rate_ratio"] / table["rate_ratio"] - 1).abs().max()
    yield figure(REGRESSION, "Maximum likelihood against NUTS, largest relative gap", np.nan, gap)
    yield figure(REGRESSION, "Largest R-hat (at most 1.01)", np.nan, fit.diagnostics().rhat)
    yield figure(
        REGRESSION,
        "Least bulk ESS per draw (at least 0.8)",
        np.nan,
        fit.diagnostics().ess_bulk / 4000,
    )

    expected = fit.predict("2020-01:2021-07")
    printed = bm.datasets.load("germany_states_wollschlaeger").set_index("region")
    ours = bm.excess(expected, "region").set_index("region").loc[printed.index]
    yield figure(
        REGRESSION,
        "Excess 2020-01 to 2021-07, all states",
        printed["excess"].sum(),
        ours["excess"].sum(),
        why=_VINTAGE,
    )
    yield figure(
        REGRESSION,
        "Correlation of the states' shares with the paper's",
        1,
        ours["share"].corr(printed["share"]),
        0.05,
        _VINTAGE,
    )
    monthly = (
        bm.excess(expected, "region", "step")
        .groupby("region")[["excess_lower", "excess_upper"]]
        .sum()
    )
    for state in ("Baden-Württemberg", "Nordrhein-Westfalen"):
        half = [
            np.ptp(each.loc[state, ["excess_lower", "excess_upper"]]) / 2
            for each in (printed, monthly, ours)
        ]
        yield figure(
            REGRESSION, f"Half width, {state}: sum of monthly bounds", half[0], half[1], why=_BOUNDS
        )
        yield figure(REGRESSION, f"Half width, {state}: joint draws", half[0], half[2], why=_BOUNDS)
