"""The default model's targets. docs/validation.md has the figures."""

import pytest

import bayesmort as bm
from benchmarks import validation, years_ahead

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")]


def test_intervals_hold_on_the_main_panel(germany):
    scores = bm.backtest("default", germany, 5, "2005:2019", horizons=(1, 3), progress=False).scores
    first, third = (scores[scores["horizon"] == ahead].set_index("level") for ahead in (1, 3))
    levels = ["cell", "region_year", "national_step", "national_year"]
    # Misses cluster in years, so with 15 of them a coverage has a standard error of about 0.02.
    for scores in (first, third):
        assert (scores["coverage_95_upper"][levels] >= 0.95).all()
        assert (scores["coverage_95"][levels] >= 0.86).all()
    assert first["coverage_80"][["cell", "national_step"]].between(0.74, 0.88).all()
    assert (
        first["interval_score"][levels] <= [1.05 * score for score in (35.7, 11.7, 27.8, 11.3)]
    ).all()
    assert first["mape"]["national_year"] <= 1.6 and first["mape"]["region_year"] <= 1.8


def test_years_ahead_beat_lee_carter(shared):
    cases = years_ahead.annual_cases(shared)
    ours, theirs = (
        years_ahead.pooled(years_ahead.forecasts(name, cases, length, years_ahead.ANNUAL))
        for name, length in (("default", 5), ("lee-carter", 30))
    )
    # The measured ratios are 0.84, 0.67 and 0.56, and a seed moves them by a few percent.
    ratios = (ours["score"] / theirs["score"])[["years 1 to 3", "year 5", "year 7"]]
    assert (ratios < [0.95, 0.8, 0.65]).all()
    # The coverages of docs/validation.md, less three standard errors of a share of 98.
    for column, known in (
        ("covered_95", [0.98, 0.98, 0.92, 0.93]),
        ("covered_80", [0.92, 0.95, 0.79, 0.81]),
    ):
        assert (ours[column] >= [p - 3 * (p * (1 - p) / 98) ** 0.5 for p in known]).all()


def test_intervals_hold_on_weekly_countries(shared):
    europe = validation.countries(bm.read(shared / validation.WEEKLY, select={"sex": "total"}), 7)
    scores = validation.pooled("default", europe, test_years="2018:2019").scores
    # Weeks are many; of 60 years, a calibrated interval misses more than 9 in under 0.1% of runs.
    assert 0.92 <= scores["coverage_95"][0] <= 0.98 and scores["coverage_95"][1] >= 51 / 60


def test_simulated_truth_is_recovered_at_the_nominal_rate():
    # Of 60 panels, a calibrated 95% interval misses more than 9 with a probability under 0.1%.
    coverage = validation.simulation_coverage(60)
    independent = "Planted excess, `negative-binomial`"
    assert (coverage.drop(independent)["95%"] >= 51 / 60).all()
    assert 0.3 < coverage.loc["Planted excess, `default`", "50%"] < 0.7
    assert coverage.loc[independent, "95%"] < 0.7
