"""Both papers by Kuhbandner and Reitzner."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import bayesmort as bm
from bayesmort.data.summing import in_age_bands
from benchmarks.pages import MAIN_PANEL
from benchmarks.papers.figure import GERMANY, STATES, Figure, figure

_YEARS = {"2020": 981_557, "2021": 989_707, "2022": 998_241, "2023": 1_004_882}
_BY_AGE = {
    "0-14": (3521, 3479),
    "15-29": (3933, 3817),
    "30-39": (6607, 6585),
    "40-49": (15_303, 14_877),
    "50-59": (58_481, 57_705),
    "60-69": (117_111, 118_456),
    "70-79": (197_847, 190_335),
    "80-89": (377_425, 392_535),
    "90+": (201_161, 205_003),
}
_BY_MONTH = (
    35_879,
    34_110,
    36_983,
    32_383,
    32_083,
    30_388,
    31_704,
    31_422,
    29_761,
    31_797,
    31_618,
    33_647,
)
_OLDEST = (
    "The paper had exact ages above 89. We split 90+ by the population pyramid, "
    "which is rounded to thousands."
)
_LEAP = "This paper does not add the leap day to 2020; the states paper does, and so do we (0.27%)."
_SPLIT = (
    "Both split 90+ by the life table, but the paper does not say how, and the oldest ages decide "
    "the result. It also leaves out 2020's leap day."
)
_FEBRUARY = (
    "The paper's February carries a quarter of 2016's leap day. Ours is scaled to its 28 days."
)


def paper_model(data: Path, name: str = "life-table") -> bm.Model:
    """The life table 2017/19 with half the DAV 2004 R trend."""
    return bm.model(
        name,
        table=data / "destatis/periodensterbetafel-17-19.xlsx",
        trend=data / "dav/Germany_Annuities_DAV2004R_Trends.csv",
        multiplier=0.5,
        population=data / "tidy/germany_states_population_single_ages.csv",
        reference=data / "destatis/15_bevoelkerungsvorausberechnung_daten.csv",
    )


def state_totals(data: Path) -> xr.Dataset:
    """Monthly deaths by state, 2012 to 2023; the final figures reach further than those by age."""
    final = bm.read(data / "destatis/12613-0013_de_flat.csv", select={"sex": "total"})
    earlier = bm.read(data / MAIN_PANEL)[["deaths"]].sum(["age", "sex"])
    return bm.read(final[["deaths"]].combine_first(earlier).sel(time=slice("2012", "2023")))


def figures(data: Path) -> Iterator[Figure]:
    """Expected deaths by year, state, age and month, and the state factors."""
    model = paper_model(data)
    fit = model.replace(season_years=8).fit(state_totals(data), "2012:2019", seed=1)
    years = bm.excess(fit.predict("2020:2023"), period="year").set_index("period")["expected"]
    for year, published in _YEARS.items():
        yield figure(
            STATES, f"Expected deaths, {year}", published, years[year], 0.0025 * published, _OLDEST
        )
    factors = fit.factors().set_index("region")["factor"]
    for state, published in bm.datasets.load("germany_state_factors").itertuples(index=False):
        yield figure(STATES, f"State factor, {state}", published, factors[state], 0.008, _OLDEST)
    table = bm.excess(fit.predict("2020-04:2023-03"), "region", "pandemic_year").set_index(
        ["region", "period"]
    )
    for row in bm.datasets.load("germany_states").itertuples():
        ours = table.loc[(row.region, row.period), "expected"]
        yield figure(
            STATES,
            f"Expected, {row.region}, {row.period}",
            row.expected,
            ours,
            0.01 * row.expected,
            _OLDEST,
        )

    fine = bm.read(data / "tidy/germany_monthly_fine_ages.csv")
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        fit = model.replace(reference=None).fit(
            in_age_bands(fine, list(_BY_AGE)), "2016:2019", seed=1
        )
    expected = fit.predict("2020:2021")
    by_age = bm.excess(expected, "age", "year").set_index(["age", "period"])["expected"]
    for age, pair in _BY_AGE.items():
        for year, published in zip(("2020", "2021"), pair, strict=True):
            why = _SPLIT if age == "90+" else _LEAP if year == "2020" else ""
            yield figure(
                GERMANY, f"Expected, ages {age}, {year}", published, by_age[age, year], why=why
            )
    months = bm.excess(expected.sel(time="2021", age=slice("15-29", "70-79")), period="step")
    for row, published in zip(months.itertuples(), _BY_MONTH, strict=True):
        why = _FEBRUARY if row.period == "2021-02" else ""
        yield figure(
            GERMANY, f"Expected, ages 15-79, {row.period}", published, row.expected, why=why
        )
