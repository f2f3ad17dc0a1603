import numpy as np
import pytest
from panels import series
from scipy import stats

import bayesmort as bm

INDEX = np.array([0, -0.01, -0.05, -0.04, -0.08, -0.11, -0.1, -0.15, -0.16, -0.2, 0, 0, 0])
SPEED, RATES = np.array([1.5, 1.0, 0.5]), np.array([0.005, 0.03, 0.15])


@pytest.fixture(scope="module")
def exact():
    """Counts that follow the model exactly, and are so large that counting adds nothing."""
    days = np.where(np.arange(2010, 2023) % 4, 365, 366)[:, None] / 365.25
    deaths = 1e8 * days * RATES * np.exp(np.outer(INDEX, SPEED))
    return series(deaths, "2010", population=1e8, age=["40-64", "65-79", "80+"])


def test_the_forecast_is_that_of_a_random_walk_with_drift(exact):
    fit = bm.model("lee-carter").fit(exact, "2010:2019", seed=1, draws=5000)
    row = bm.excess(fit.predict("2022"), "age").iloc[1]
    steps, people = np.diff(INDEX[:10]), 1e8 * 365 / 365.25
    centre, sd = INDEX[9] + 3 * steps.mean(), steps.std(ddof=1) * np.sqrt(3 + 3**2 / 9)
    found = np.log(
        row[["expected_lower", "expected", "expected_upper"]].astype(float) / people / 0.03
    )
    assert found["expected"] == pytest.approx(centre, abs=1e-4)
    assert list(found) == pytest.approx(
        stats.t(8, centre, sd).ppf([0.025, 0.5, 0.975]), abs=0.15 * sd
    )


def test_an_excluded_year_lies_between_its_neighbours(exact):
    fit = bm.model("lee-carter").fit(exact, "2010:2019", exclude="2014", seed=1)
    expected = bm.excess(fit.predict("2014"), "age")["expected"][1]
    assert np.log(expected / (3e6 * 365 / 365.25)) == pytest.approx(INDEX[[3, 5]].mean(), abs=1e-4)
