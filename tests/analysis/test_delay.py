import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

DAYS = pd.date_range("2019-12-30", periods=7 * 70)


def waves(delay=0):
    day = np.arange(len(DAYS)) - delay
    return pd.Series(100 + 5000 * np.exp(-(((day - 200) / 30) ** 2)), DAYS)


def weekly(daily):
    return daily.resample("W-MON", label="left", closed="left").sum()


@pytest.mark.parametrize("summed", [weekly, pd.DataFrame])
def test_known_delays_are_found(summed):
    cases = summed(pd.DataFrame({"young": waves(), "old": waves()}))
    deaths = summed(pd.DataFrame({"old": 0.2 * waves(9), "young": 0.01 * waves(17)}))
    table = bm.case_death_delay(cases, deaths, "2020")
    assert table.delay.tolist() == [17, 9]
    np.testing.assert_allclose(table.fatality_ratio, [0.01, 0.2], rtol=1e-3)
    assert (table.mean_ratio < table.mean_ratio_unshifted).all()
    assert ((table.flat_from < table.delay) & (table.delay < table.flat_to)).all()


def test_daily_cases_in_fine_bands_meet_weekly_deaths():
    def dataset(series, name, bands):
        return series.rename_axis("time").to_frame(name).to_xarray().expand_dims(age=bands)

    cases = dataset(waves(), "cases", ["5-79", "80-89", "90+"])
    deaths = dataset(weekly(0.1 * waves(12)), "deaths", ["5-79", "80+"])
    table = bm.case_death_delay(cases, deaths, "2020")
    assert table[["age", "delay"]].to_numpy().tolist() == [["5-79", 12], ["80+", 12]]
    np.testing.assert_allclose(table.fatality_ratio, [0.1, 0.05], rtol=1e-3)


def test_a_delay_beyond_the_search_gets_a_warning():
    with pytest.warns(bm.DataWarning, match="edge of 0 to 10 days"):
        bm.case_death_delay(waves(), waves(20), "2020", longest=10)


@pytest.mark.parametrize(
    ("cases", "deaths", "message"),
    [
        (waves(), waves()[:"2021-01-10"], "needed from 2020-01-01 to 2021-02-04"),
        (waves().mask(DAYS == "2020-06-01", -1), waves(), "negative in 2020-06-01"),
        (waves() * (DAYS.month != 1), waves(), "fall to zero on 2020-01-01"),
        (waves().resample("MS").sum(), waves(), "daily or weekly cases"),
        (waves().to_frame("a"), waves().to_frame("b"), "only in deaths: b"),
    ],
)
def test_bad_input_is_explained(cases, deaths, message):
    with pytest.raises(bm.DataError, match=message):
        bm.case_death_delay(cases, deaths, "2020")
