"""Gill et al., Table 1 and Figures 2 and 3."""

from collections.abc import Iterator
from pathlib import Path

import bayesmort as bm
from benchmarks.papers.figure import TREND, Figure, figure

_TABLE = {
    ("linear-trend", 2): (4.54, 0.23),
    ("linear-trend", 3): (3.33, 0.20),
    ("linear-trend", 4): (2.90, 0.29),
    ("linear-trend", 5): (2.77, 0.32),
    ("linear-trend", 6): (2.71, 0.56),
    ("linear-trend", 7): (2.69, 0.78),
    ("linear-trend", 8): (2.70, 1.01),
    ("linear-trend", 9): (2.72, 1.24),
    ("mean", 4): (3.07, 2.43),
    ("mean", 5): (3.38, 2.86),
}
_COUNTRIES = "Our 31 countries have North Macedonia in place of France."
_FINAL = "The paper's 2021 is a sum of provisional weeks. Ours is final."


def figures(data: Path) -> Iterator[Figure]:
    """Errors by window, and the pandemic against history."""
    europe = bm.read(data / "tidy/europe_annual.csv")
    scores = bm.window_scores(europe, "1965:2019").set_index(["model", "years"])
    for (model, years), published in _TABLE.items():
        for measure, label, value in zip(
            ("mape", "bias"), ("MAPE", "Bias"), published, strict=True
        ):
            ours = scores.loc[(model, years), measure]
            yield figure(
                TREND,
                f"{label}, {model} over {years} years, %",
                value,
                ours,
                0.12 if model == "mean" or years in (3, 5, 7) else None,
                _COUNTRIES,
            )
    germany = bm.window_scores(europe.sel(region=["DE_TOT"]), "1965:2019", trend=[5], mean=[5])
    for row, published in zip(germany.itertuples(), (1.78, 2.29), strict=True):
        yield figure(TREND, f"MAPE in Germany, {row.model} over 5 years, %", published, row.mape)
    event = bm.against_history(europe, "2020:2021").set_index("region")
    for country, published in (("DK", 0.8), ("BG", 27)):
        yield figure(
            TREND,
            f"Mean excess in 2020 and 2021, {country}, %",
            published,
            event.loc[country, "p_score"],
            why=_FINAL,
        )
    yield figure(
        TREND,
        "Countries above all their past years",
        21,
        event["alert"].sum(),
        why=f"{_COUNTRIES} {_FINAL}",
    )
