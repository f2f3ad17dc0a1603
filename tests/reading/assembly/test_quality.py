import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

WEEKS = pd.date_range("2012-01-02", "2021-12-27", freq="7D")


def weekly(level=1000, factor=1.0):
    season = 1 + 0.2 * np.cos(2 * np.pi * np.arange(len(WEEKS)) / 52.18)
    deaths = np.random.default_rng(1).poisson(level * season * factor)
    return pd.DataFrame({"date": WEEKS, "deaths": deaths})


def test_incomplete_last_weeks():
    with pytest.warns(bm.DataWarning, match="incomplete: 2021-W51:2021-W52"):
        bm.read(weekly(factor=np.r_[np.ones(len(WEEKS) - 2), 0.6, 0.3]))


@pytest.mark.parametrize(("factor", "size"), [(0.6, "-4"), (1.5, r"\+5")])
def test_a_lasting_break_in_deaths(factor, size):
    with pytest.warns(bm.DataWarning, match=rf"suddenly and stay so: {size}\d% near 201[56]-W[05]"):
        bm.read(weekly(factor=np.where(WEEKS.year >= 2016, factor, 1)))


@pytest.mark.parametrize("level", [3, 30, 30_000])
def test_seasons_noise_and_a_pandemic_are_no_alarm(level):
    waves = 1 + (WEEKS.year >= 2020) * (0.3 + np.sin(np.arange(len(WEEKS)) / 5) ** 8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for frame in (weekly(level), weekly(level, waves), weekly(level)[:-25]):
            assert "findings" not in bm.read(frame).attrs


def test_a_jump_in_the_population():
    dates = [f"{year}-12-31" for year in range(2008, 2014)]
    people = pd.DataFrame({"date": dates, "population": [1000, 1005, 1010, 960, 965, 970]})
    with pytest.warns(bm.DataWarning, match="jumps: -5.0% by 2011-12-31"):
        bm.read(people)
    with pytest.warns(bm.DataWarning, match="jumps: -5.0% by 2011-12-31"):
        bm.read(pd.DataFrame({"year": range(2009, 2014), "deaths": 9}), population=people)
    with pytest.warns(bm.DataWarning, match=r"jumps: \+10.0% by 2016-01-04"):
        bm.read(weekly().assign(population=np.where(WEEKS.year >= 2016, 1.1e6, 1e6)))


def test_a_misspelt_region():
    frame = weekly().assign(region="Utrecht")
    frame.loc[7, "region"] = "Utrect"
    with pytest.warns(bm.DataWarning, match="'Utrect' has few counts and may stand for 'Utrecht'"):
        bm.read(frame)


@pytest.mark.parametrize("step", ["D", "7D", "MS", "QS", "YS"])
@pytest.mark.parametrize("position", [0, 17, 38])
def test_one_period_far_below_its_neighbours(step, position):
    starts = pd.date_range("1990-01-01", periods=40, freq=step)
    deaths = np.random.default_rng(1).poisson(500, 40)
    deaths[position] = 200
    with pytest.warns(
        bm.DataWarning, match=rf"far below.*: {starts[position].year}\S* \([34]\d%\)\."
    ):
        bm.read(pd.DataFrame({"date": starts, "deaths": deaths}))


def test_a_dip_in_one_region_or_in_many_small_ones():
    dip = np.where(WEEKS == "2015-06-01", 0.4, 1)
    two = pd.concat([weekly().assign(region="A"), weekly(200, dip).assign(region="B")])
    with pytest.warns(bm.DataWarning, match="far below.*: 2015-W23 in B"):
        bm.read(two)
    counts = np.random.default_rng(1).poisson(5 * dip[:, None], (len(WEEKS), 60))
    many = pd.DataFrame(counts, WEEKS.rename("date")).rename_axis(columns="region")
    with pytest.warns(bm.DataWarning, match=r"far below.*: 2015-W23 \("):
        bm.read(many.stack().rename("deaths"))


def test_offices_that_close_at_weekends_or_at_christmas_are_no_dip():
    days = pd.date_range("2020-01-01", "2020-12-30")
    deaths = np.random.default_rng(1).poisson(np.where(days.day_of_week > 4, 20, 400))
    christmas = weekly(factor=np.where(WEEKS.isocalendar().week == 52, 0.5, 1))[:-5]
    for frame in (pd.DataFrame({"date": days, "deaths": deaths}), christmas):
        assert "far below" not in bm.read(frame).attrs.get("findings", "")
