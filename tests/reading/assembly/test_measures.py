"""Deaths, a population, a rate or a running total; absent rows; one row for each death."""

import numpy as np
import pandas as pd
import pytest
from reading_helpers import days, found, labels, periods, read_quietly, read_text, write

import bayesmort as bm
from bayesmort.cli import main


@pytest.mark.parametrize(
    ("title", "variable"),
    [
        ("Deaths by sex", "deaths"),
        ("Population and society: deaths", "deaths"),
        ("Exposure to risk", "population"),
        ("Folkemengde etter kjønn", "population"),
        ("Death rates", "value"),
        ("Live births", "value"),
    ],
)
def test_the_title_says_what_is_counted(tmp_path, title, variable):
    text = f"{title} / year,f,m / 2020,5,6"
    assert list(read_text(tmp_path, text)) == [variable]
    assert list(read_text(tmp_path, text, columns={"value": "deaths"})) == ["deaths"]


def test_without_a_title_the_numbers_decide():
    years = pd.Index(range(2010, 2020), name="year")
    growth = 1.01 ** np.arange(10)
    swings = np.random.default_rng(1).normal(1, 0.02, 10)
    for people in ({"value": 5e6 * growth}, {"0-64": 4e6 * growth, "65+": 1e6 * growth}):
        with pytest.warns(bm.DataWarning, match=r"read as a population.*value=deaths"):
            assert list(bm.read(pd.DataFrame(people, years))) == ["population"]
    with pytest.warns(bm.DataWarning, match=r"read as deaths.*value=population"):
        assert list(bm.read(pd.DataFrame({"value": 5e4 * swings}, years))) == ["deaths"]
    old = bm.read(pd.DataFrame({"0-64": 1e4 * swings, "65+": 4e4 * swings}, years))
    assert "read as deaths" in found(old)


def test_a_column_of_measures(tmp_path):
    rows = {"Deaths": 5, "Population": 900, "Deaths per 1000 population": 5.6}
    text = " / ".join(["year,contents,value", *(f"2020,{k},{v}" for k, v in rows.items())])
    path = write(tmp_path, text)
    data = read_quietly(path, population=path)
    assert (data.deaths.item(), data.population.item()) == (5, 900)
    assert list(read_quietly(path, select={"contents": "Deaths per 1000 population"})) == ["value"]
    with pytest.raises(bm.DataError, match=r"several measures.*--select kind=A"):
        read_text(tmp_path, "year,kind,value / 2020,A,1 / 2020,B,2 / 2020,Percent of A,3")


def test_months_among_the_measures(tmp_path):
    rows = ["Deaths - Total,9", "Deaths in January,4", "Deaths in February,5", "Infant deaths,1"]
    data = read_text(tmp_path, " / 2020,".join(["year,indicator,value", *rows]))
    assert (periods(data), data.deaths.values.tolist()) == (["2020-01", "2020-02"], [4, 5])


def test_running_totals():
    daily = np.random.default_rng(1).poisson(50, 30)
    frame = pd.DataFrame({"total_deaths": daily.cumsum()}, pd.date_range("2020-12-20", periods=30))
    with pytest.raises(bm.DataError, match=r"running total.*--column total_deaths=cumulative"):
        bm.read(frame)
    with pytest.warns(bm.DataWarning, match=r"running total.*--column deaths=cumulative"):
        bm.read(frame.set_axis(["deaths"], axis=1) + 10_000)
    told = {"columns": {"total_deaths": "cumulative"}}
    for data in (
        bm.read(frame, **told),
        bm.read(frame.set_axis(["Cumulative deaths"], axis=1)),
        bm.read(frame.assign(new_deaths=daily)),
        bm.read(frame.assign(total_deaths=np.r_[daily[:12].cumsum(), daily[12:].cumsum()]), **told),
    ):
        np.testing.assert_array_equal(data.deaths, daily)
    late = read_quietly(frame[10:], **told)
    np.testing.assert_array_equal(late.deaths, [np.nan, *daily[11:]])
    with pytest.warns(bm.DataWarning) as caught:
        bm.read(frame.assign(total_deaths=[*daily.cumsum()[:-1], daily[:-1].sum() - 7]), **told)
    assert "falls by 7" in str(caught[0].message)


def test_absent_rows_may_be_zeros(tmp_path, capsys):
    rows = ["2020-01,15+,50", "2020-02,0-14,1", "2020-02,15+,60", "2020-04,0-14,2", "2020-04,15+,"]
    path = write(tmp_path, " / ".join(["month,age,deaths", *rows]))
    with pytest.warns(bm.DataWarning) as caught:
        bm.read(path, select={"age": "total"})
    assert "--absent zero" in str(caught[0].message)
    data = read_quietly(path, absent="zero")
    np.testing.assert_array_equal(data.deaths, [[0, 50], [1, 60], [0, 0], [2, np.nan]])
    assert main(["check", str(path), "--absent", "zero"]) == 0
    assert "113 in 7 cells" in capsys.readouterr().out


def test_one_row_for_each_death(tmp_path):
    text = """ID,Date of registration,Date of death,Age,Sex,Cause
        a,2020-02-01,2020-01-01,87,M,X / b,2020-02-02,2020-01-01,87,M,Y
        c,2020-02-03,2020-01-08,104,F,X / d,2020-02-04,2020-01-08,0.5,,X / e,2020-02-05,,3,F,X"""
    with pytest.warns(bm.DataWarning) as caught:
        data = bm.read(write(tmp_path, text))
    assert "each row is counted as one death" in str(caught[0].message)
    assert data.deaths.sum(["age", "sex"]).values.tolist() == [2, 0, 0, 0, 0, 0, 0, 1]
    assert data.deaths.sel(age=["87", "100+"]).sum("time").values.tolist() == [[0, 2], [1, 0]]
    assert "1 deaths have no year" in found(data) and "of unknown sex" in found(data)
    by_cause = read_text(tmp_path, text, columns={"Cause": "stratum"}, select={"sex": "total"})
    assert by_cause.deaths.sum(["time", "age"]).values.tolist() == [3, 1]


def test_a_list_with_numbers_has_to_be_declared(tmp_path):
    text = "date,postcode / 2020-01-01,1010 / 2020-01-01,1020 / 2020-01-02,1010"
    with pytest.raises(bm.DataError, match="--column row=deaths"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, columns={"row": "deaths"}).deaths.values.tolist() == [2, 1]


def test_a_country_is_the_total_of_its_own_parts_only(tmp_path):
    counts = {"France": 60, "United Kingdom": 61, "Scotland": 6, "Northern Ireland": 2}
    text = " / ".join(["year,country,deaths", *(f"2020,{k},{v}" for k, v in counts.items())])
    assert labels(read_text(tmp_path, text), "region") == ["France", "United Kingdom"]
    assert read_text(tmp_path, text, select={"region": "total"}).deaths.item() == 121


@pytest.mark.parametrize("wanted", ["all ages", "total", "Age at time of death, all ages"])
@pytest.mark.parametrize("key", ["age", "Age at time of death"])
def test_select_on_an_ignored_column(tmp_path, key, wanted, capsys):
    rows = [
        f'2020,"Age at time of death, {x}",v{n},{n}' for x, n in {"all ages": 5, "0+": 4}.items()
    ]
    path = write(tmp_path, " / ".join(["year,Age at time of death,vector,deaths", *rows]))
    data = bm.read(path, columns={"Age at time of death": "ignore"}, select={key: wanted})
    assert data.deaths.values.tolist() == [5]
    options = ["--column", "Age at time of death=ignore", "--select", f"{key}={wanted}"]
    assert main(["check", str(path), *options]) == 0
    assert "5 in 1 cells" in capsys.readouterr().out


def test_a_population_that_lacks_an_age_or_is_ignored(tmp_path):
    path = write(
        tmp_path, "Year,Age,Deaths,Population / 2020,0-84,5,900 / 2020,85+,6,Not Applicable"
    )
    with pytest.warns(bm.DataWarning, match=r"no population for the ages 85\+"):
        assert list(bm.read(path)) == ["deaths"]
    assert list(bm.read(path, columns={"Population": "ignore"})) == ["deaths"]


def test_regions_whose_weeks_begin_on_different_days():
    frames = [
        pd.DataFrame({"start": pd.date_range(first, periods=3, freq="7D"), "region": name})
        for name, first in {"A": "2020-01-06", "B": "2020-01-05"}.items()
    ]
    with pytest.warns(bm.DataWarning, match="3 weeks are not dated on a Monday"):
        data = bm.read(pd.concat(frames).assign(deaths=[3, 2, 1, 6, 5, 4]))
    assert (days(data)[0], data.deaths.values.tolist()) == ("2020-01-06", [[3, 6], [2, 5], [1, 4]])


def test_rounded_counts_leave_no_unknown_deaths():
    counts = np.random.default_rng(1).poisson(60, (60, 2))
    rounded = 5 * np.round(np.c_[counts, counts.sum(axis=1)] / 5)
    frame = pd.DataFrame(rounded, pd.date_range("2020-01-01", periods=60), ["f", "m", "total"])
    data = bm.read(frame, redistribute=True)
    np.testing.assert_array_equal(data.deaths, rounded[:, :2])
    assert "multiples of 5" in found(data)
