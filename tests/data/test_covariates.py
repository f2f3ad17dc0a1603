import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data import covariates, resampling


def weekly(values, first):
    time = pd.date_range(first, periods=len(values), freq="7D")
    return xr.DataArray(np.array(values, dtype=float), {"time": time}, name="deaths")


def by_region(**values):
    return xr.DataArray(list(values.values()), {"region": list(values)})


def test_regional_means_are_weighted_by_population():
    with pytest.warns(bm.DataWarning, match="left out: b2"):
        means = covariates.regional_means(
            by_region(a1=1, a2=5, a3=np.nan, b1=2, b2=9),
            by_region(a1=30, a2=10, a3=99, b1=1),
            lambda name: name[0],
        )
    assert means.to_series().to_dict() == {"a": 2, "b": 2}


def test_a_region_without_a_home_is_named():
    with pytest.raises(bm.DataError, match="No region is given for b"):
        covariates.regional_sums(by_region(a=1, b=2), {"a": "A"})


def test_stations_are_averaged_and_gaps_filled_from_neighbours():
    readings = xr.DataArray(
        [[1, 3, 10], [np.nan, 5, np.nan]],
        {"time": pd.date_range("2020-01-01", periods=2), "station": ["s1", "s2", "s3"]},
    )
    homes = {"s1": "A", "s2": "A", "s3": "B"}
    filled = covariates.from_stations(readings, homes, {"B": ["A"], "C": ["A", "B"]})
    assert filled.values.tolist() == [[2, 10, 6], [5, 5, 5]]
    with pytest.warns(bm.DataWarning, match="missing in B"):
        covariates.from_stations(readings, homes)


@pytest.mark.parametrize(
    ("first", "values", "expected"),
    [
        ("2019-12-16", [10, 2, 20], [10, 15, 20]),  # Christmas
        ("2019-04-08", [10, 2, 20], [10, 15, 20]),  # Good Friday
        ("2019-04-15", [10, 2, 20], [10, 15, 20]),  # Easter Monday
        ("2019-12-16", [10, 12, 20], [10, 12, 20]),  # no dip
        ("2019-02-04", [10, 2, 20], [10, 2, 20]),  # no holiday
    ],
)
def test_holiday_correction(first, values, expected):
    assert covariates.correct_holidays(weekly(values, first)).values.tolist() == expected


def test_a_week_belongs_to_the_month_of_its_wednesday():
    # The week of 28 September 2020 has its Wednesday in September and its Thursday in October.
    monthly = resampling.weeks_to_months(weekly([1] * 10, "2020-08-31"))
    np.testing.assert_array_equal(monthly, [5, 4, np.nan])
    assert monthly.time.dt.month.values.tolist() == [9, 10, 11]


@given(st.lists(st.integers(0, 1000), min_size=13, max_size=13))
def test_sharing_weeks_out_by_days_keeps_the_sum(counts):
    # The second quarter of 2019 is exactly 13 weeks.
    monthly = resampling.coarsened(weekly(counts, "2019-04-01").to_dataset(), "month").deaths
    daily = np.repeat(counts, 7) / 7
    np.testing.assert_allclose(monthly, [daily[:30].sum(), daily[30:61].sum(), daily[61:].sum()])
