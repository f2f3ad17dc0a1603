"""The typed tables against the totals that the papers print beside them."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.mark.parametrize("name", bm.datasets.names())
def test_every_table_cites_its_source(name):
    assert "Table" in bm.datasets.load(name).attrs["source"]


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(bm.DataError, match="Did you mean 'germany_annual'"):
        bm.datasets.load("germany_anual")


def test_states_add_up_to_the_printed_totals():
    states = bm.datasets.load("germany_states")
    summed = states.groupby("period")[["observed", "expected"]].sum()
    assert summed.observed.tolist() == [1_004_061, 1_019_100, 1_077_884]
    # Sixteen rounded figures may miss their rounded sum by a few deaths.
    np.testing.assert_allclose(summed.expected, [981_656, 992_127, 1_000_102], atol=8)
    p_score = 100 * (states.observed / states.expected - 1)
    np.testing.assert_allclose(states.p_score, p_score, atol=0.012)


def test_the_misprinted_covid_deaths_agree_with_their_printed_rate():
    states = bm.datasets.load("germany_states_wollschlaeger").set_index("region")
    assert states.excess.sum() == 48_631
    per_100k = 1e5 * states.covid_deaths / states.population
    assert per_100k["Baden-Württemberg"] == pytest.approx(93.6, abs=0.1)


def test_conditional_tables_add_up_to_the_printed_totals():
    summed = bm.datasets.load("germany_conditional").groupby("table").sum(numeric_only=True)
    assert summed.deaths.tolist() == [81_036, 79_861, 50_551, 45_248]
    np.testing.assert_allclose(summed.excess, [36_556, 51_979, 22_456, 29_218], atol=4)


def test_years_and_regions_agree_with_the_official_data(shared):
    official = pd.read_csv(shared / "tidy" / "germany_states_monthly.csv")
    for name in ("germany_states", "germany_state_factors", "germany_states_wollschlaeger"):
        assert set(bm.datasets.load(name).region) == set(official.region)
    annual = bm.datasets.load("germany_annual").set_index("year").deaths
    by_year = official.groupby(official.month.str[:4].astype(int)).deaths.sum()
    assert annual.index.tolist() == list(range(2000, 2023))
    np.testing.assert_allclose(annual.loc[:2021], by_year.loc[:2021], rtol=1e-4)
