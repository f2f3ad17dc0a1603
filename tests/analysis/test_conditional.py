import numpy as np
import pandas as pd
import pytest
from known_truth import over, prediction
from scipy import stats

import bayesmort as bm

SMALL = pd.DataFrame({"age": ["60-79", "80+"], "cases": [4000, 1000], "deaths": [12, 40]})
PLAIN = {"days_at_risk": 365.25 / 10, "tests_per_person": 1}


@pytest.mark.parametrize(
    ("number", "reference", "excess", "smr"),
    [(3, None, 36_556, 1.82), (4, None, 51_979, 2.86), (5, 3, 22_456, 1.80), (6, 4, 29_218, 2.82)],
)
def test_the_papers_tables_follow_from_their_inputs(number, reference, excess, smr):
    tables = dict(list(bm.datasets.load("germany_conditional").groupby("table")))
    printed = tables[number]
    # The flu seasons' rates are printed; the years' follow from the uncorrected expected deaths.
    risk = printed.rate if number in (4, 6) else printed.expected_uncorrected / printed.cases
    ours = bm.conditional_excess(
        printed,
        risk * 365.25 / printed.rate_days,
        days_at_risk=printed.rate_days.iloc[0],
        tests_per_person=tables.get(reference, 1),
    )
    # Four printed digits of a rate leave up to 5 in 10,000 of the expected deaths open.
    assert ours.excess.iloc[-1] == pytest.approx(excess, abs=5e-4 * ours.expected.iloc[-1])
    assert ours.smr.iloc[-1] == pytest.approx(smr, abs=0.005)
    np.testing.assert_allclose(ours.persons[:-1], printed.persons, rtol=5e-4)
    np.testing.assert_allclose(ours.expected[:-1], printed.expected, rtol=5e-4, atol=1)


def test_the_smr_has_jeffreys_interval():
    table = bm.conditional_excess(SMALL, {"80+": 0.1, "60-79": 0.02}, **PLAIN)
    assert table.age.tolist() == ["60-79", "80+", "total"]
    np.testing.assert_allclose(table.expected, [8, 10, 18])
    for side, quantile in {"lower": 0.025, "upper": 0.975}.items():
        exact = stats.gamma.ppf(quantile, table.deaths + 0.5) / table.expected
        np.testing.assert_allclose(table[f"smr_{side}"], exact, rtol=0.02)


def test_no_deaths_give_an_interval_from_zero():
    table = bm.conditional_excess(SMALL.assign(deaths=0), 0.02, **PLAIN)
    assert (table.smr_lower == 0).all()
    assert (table.smr_upper > 0).all()


def test_both_assumptions_are_required_and_scale_the_expectation():
    with pytest.raises(TypeError, match=r"days_at_risk.*tests_per_person"):
        bm.conditional_excess(SMALL, 0.02)
    table = bm.conditional_excess(SMALL[:1], 0.02, by=None, days_at_risk=730.5, tests_per_person=4)
    assert table.expected.tolist() == pytest.approx([4000 / 4 * 0.02 * 2])


def test_the_correction_copies_the_reference_periods_smr_and_its_uncertainty():
    later = SMALL.assign(cases=[900_000, 300_000], deaths=[1000, 3000])
    reference = bm.conditional_excess(SMALL, [0.02, 0.1], **PLAIN)
    options = PLAIN | {"tests_per_person": SMALL[::-1]}
    corrected = bm.conditional_excess(later, [0.02, 0.1], **options)
    columns = ["smr", "smr_lower", "smr_upper"]
    np.testing.assert_allclose(corrected[columns][:2], reference[columns][:2], rtol=0.03)
    with pytest.warns(bm.DataWarning, match="fatality ratio rose at 60-79"):
        bm.conditional_excess(SMALL.assign(deaths=[30, 40]), 0.02, **options)


def test_a_predictions_uncertainty_is_carried_through():
    rates = over("age", ["0-59", "60-69", "70-79", "80+"], [0.001, 0.01, 0.03, 0.1])
    expected = prediction(rates * over("sex", ["female", "male"], 1), 1e4, shock=0.05)
    table = bm.conditional_excess(SMALL, expected, period="2021", **PLAIN)
    np.testing.assert_allclose(table.expected, [8, 10, 18])
    np.testing.assert_allclose(table.expected_upper / table.expected, 1.098, atol=0.01)
    pooled = bm.conditional_excess(SMALL[:1], expected, by=None, **PLAIN)
    assert pooled.expected.tolist() == pytest.approx([400 * rates.mean().item()])
    by_sex = pd.concat([SMALL.assign(sex="male"), SMALL.assign(sex="female")])
    table = bm.conditional_excess(by_sex, expected, by=["sex", "age"], **PLAIN)
    np.testing.assert_allclose(table.expected, [8, 10, 8, 10, 36])


@pytest.mark.parametrize(
    ("subgroup", "rates", "options", "message"),
    [
        (SMALL.drop(columns="cases"), 0.1, {}, "column 'cases'"),
        (SMALL.assign(deaths=[1, 2000]), 0.1, {}, r"fails at 80\+"),
        (SMALL.assign(age="80+"), 0.1, {}, "several rows"),
        (SMALL, {"60-79": 0.1, "85+": 0.2}, {}, r"only in `rates`: 85\+"),
        (SMALL, [2000, 9000], {}, "not per 100,000"),
        (SMALL, [0.1, 0.1, 0.1], {}, "each of the 2 rows"),
        (SMALL, 0.1, {"days_at_risk": 0}, "must be positive"),
        (SMALL, 0.1, {"tests_per_person": SMALL.assign(deaths=[0, 3])}, "60-79 has none"),
    ],
)
def test_bad_input_is_explained(subgroup, rates, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.conditional_excess(subgroup, rates, **PLAIN | options)
