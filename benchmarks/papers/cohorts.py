"""Rockenfeller et al., Tables 1, 2, B.8 and B.9."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import bayesmort as bm
from bayesmort.data.summing import in_age_bands, summed
from benchmarks.papers.figure import COHORTS, Figure, figure

_RATES = {
    "0-29": 3.113e-4,
    "30-39": 6.135e-4,
    "40-49": 1.620e-3,
    "50-59": 4.399e-3,
    "60-69": 0.0109,
    "70-79": 0.02702,
    "80-89": 0.07753,
    "90+": 0.2316,
}
_TRAINING = {"constant": 2014, "exponential": 2000}
_YEARS = {"constant": (-34_381, -14_055, 9672), "exponential": (-40_458, -18_471, 6992)}
_SEASONS = {"constant": (-31_394, 14_526), "exponential": (-22_041, 27_594)}
_WEEKS = "The paper sums 52 calendar weeks. We scale calendar years to 364 days."
_PROJECTED = "For 2021 the paper used a projected population. Ours is the observed one."
_SEASON = (
    "The paper does not say which year's population a season takes, or what it does with a "
    "week 53. "
    "We take the end of the first year, and run from week 40 to week 20: 34 weeks in 2020/21."
)


def cohort_model(data: Path, curve: str) -> bm.Model:
    """The paper's model, with the population at the end of the year."""
    pyramid = bm.read(data / "destatis/15_bevoelkerungsvorausberechnung_daten.csv")
    # The pyramid stops at 99, which the paper takes as the end of life.
    return bm.model(
        f"cohort-{curve}",
        population=pyramid.assign_coords(age=[*pyramid["age"].values[:-1], "99+"]),
    )


def in_cohorts(panel: xr.Dataset) -> xr.Dataset:
    """The paper's eight age cohorts, both sexes together."""
    return in_age_bands(summed(panel, "sex") if "sex" in panel.dims else panel, list(_RATES))


def figures(data: Path) -> Iterator[Figure]:
    """Rates, and excess by year and flu season."""
    monthly = in_cohorts(bm.read(data / "tidy/germany_monthly_fine_ages.csv"))
    for curve, first in _TRAINING.items():
        fit = cohort_model(data, curve).fit(monthly, (first, 2019), seed=1)
        if curve == "constant":
            for age, published in _RATES.items():
                ours = fit.estimates["rate"].sel(age=age).item()
                yield figure(
                    COHORTS, f"Constant rate, ages {age}", published, ours, 0.01 * published, _WEEKS
                )
        table = bm.excess(fit.predict("2019:2021"), period="year")
        for row, published in zip(table.itertuples(), _YEARS[curve], strict=True):
            tolerance, why = (None, _PROJECTED) if row.period == "2021" else (2500, _WEEKS)
            yield figure(
                COHORTS, f"Excess {row.period}, {curve}", published, row.excess, tolerance, why
            )

    workbooks = sorted(data.glob("destatis/sonderauswertung*.xlsx"))
    parts = [
        bm.read(path, frequency="week", select={"sex": "total", "region": "total"})
        for path in workbooks
    ]
    weekly = in_cohorts(bm.read(parts[1].combine_first(parts[0])))
    for curve, first in _TRAINING.items():
        fit = (
            cohort_model(data, curve)
            .replace(part="flu_season")
            .fit(weekly, f"{first}-W40:2020-W20", seed=1)
        )
        for year, published in zip((2019, 2020), _SEASONS[curve], strict=True):
            ours = bm.excess(fit.predict(f"{year}-W40:{year + 1}-W20"))["excess"].item()
            yield figure(
                COHORTS,
                f"Excess, flu season {year}/{year - 1999}, {curve}",
                published,
                ours,
                why=_SEASON,
            )
