import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm


def two_years(population, rates):
    coords = {"time": pd.date_range("2001", periods=2, freq="YS"), "age": ["0-64", "65+"]}
    people = xr.DataArray(np.array(population, float), coords)
    deaths = people * np.array(rates) * 365 / 365.25
    return xr.Dataset({"deaths": deaths, "population": people}, attrs={"frequency": "year"})


def test_a_paradox_worked_by_hand():
    data = two_years([[900, 100], [700, 300]], [[0.002, 0.05], [0.001, 0.04]])
    row = bm.decompose(data, "2001", "2002").iloc[0]
    assert (row.crude_before, row.crude_after) == pytest.approx((680, 1270))
    assert row.from_ageing == pytest.approx(-0.2 * 150 + 0.2 * 4500)
    assert row.from_rates == pytest.approx(-100 * 0.8 - 1000 * 0.2)
    assert row.paradox
    by_age = bm.decompose(data, 2001, 2002, by="age")
    np.testing.assert_allclose(by_age.from_rates, [-80, -200])


def test_growth_without_ageing_changes_nothing():
    row = bm.decompose(two_years([[900, 100], [1800, 200]], [0.002, 0.05]), 2001, 2002).iloc[0]
    assert (row.change, row.from_ageing, row.from_rates) == pytest.approx((0, 0, 0), abs=1e-9)
    assert not row.paradox


def test_bad_input_is_explained():
    data = two_years([[900, 100], [700, 300]], [0.002, 0.05])
    with pytest.raises(bm.DataError, match="population by age"):
        bm.decompose(data.drop_vars("population"), 2001, 2002)
    with pytest.raises(bm.DataError, match="outside the data"):
        bm.decompose(data, 2001, 2003)
    with pytest.raises(bm.DataError, match=r"no population at age 65\+"):
        bm.decompose(two_years([[900, 0], [700, 300]], [0.002, 0.05]), 2001, 2002)


def test_germanys_crude_rate_rose_while_every_band_fell(shared):
    data = bm.read(shared / "tidy" / "germany_states_monthly.csv")
    nation = bm.decompose(data, "2000", "2019").iloc[0]
    assert nation.paradox
    assert nation.from_rates < 0 < nation.change < nation.from_ageing
    states = bm.decompose(data, "2000", "2019", by=["sex", "region"])
    assert len(states) == 32
    np.testing.assert_allclose(states.from_ageing + states.from_rates, states.change)
