"""The default model's targets. docs/validation.md has the figures."""

import pytest

import bayesmort as bm
from benchmarks import validation

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")]


def test_intervals_hold_on_the_main_panel(germany):
    scores = bm.backtest(
        "default", germany, 5, "2005:2019", horizons=(1, 3), draws=1000, progress=False
    ).scores
    first, third = (scores[scores["horizon"] == ahead].set_index("level") for ahead in (1, 3))
    levels = ["cell", "region_year", "national_step", "national_year"]
    assert first["coverage_95"][levels[:3]].between(0.92, 0.98).all()
    assert first["coverage_95"]["national_year"] >= 13 / 15
    assert (
        first["interval_score"][levels] <= [1.05 * score for score in (35.7, 11.7, 27.8, 11.3)]
    ).all()
    assert first["mape"]["national_year"] <= 1.5 and first["mape"]["region_year"] <= 1.7
    assert (third["coverage_95"][levels] >= 0.9).all()


def test_intervals_hold_on_weekly_countries(shared):
    europe = validation.countries(bm.read(shared / validation.WEEKLY, select={"sex": "total"}), 7)
    assert validation.pooled("default", europe).scores["coverage_95"].between(0.9, 0.98).all()


def test_simulated_truth_is_recovered_at_the_nominal_rate():
    # Of 60 panels, a calibrated 95% interval misses more than 9 with a probability under 0.1%.
    coverage = validation.simulation_coverage(60)
    independent = "Planted excess, `negative-binomial`"
    assert (coverage.drop(independent)["95%"] >= 51 / 60).all()
    assert 0.3 < coverage.loc["Planted excess, `default`", "50%"] < 0.7
    assert coverage.loc[independent, "95%"] < 0.7
