import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_truth import over, prediction
from scipy import stats
from statsmodels.stats.multitest import multipletests

import bayesmort as bm

REGIONS = pd.Index([f"R{number}" for number in range(20)], name="region")
MIXING = np.tril(np.full((4, 4), 0.5)) + np.eye(4)
DATA = pd.DataFrame(
    np.random.default_rng(0).normal(size=(20, 4)) @ MIXING, REGIONS, ["y", "a", "b", "c"]
)
COVARIATES = DATA[["a", "b", "c"]]


def associate(*data, **options):
    return bm.associate(*data, **{"resamples": 500, **options})


@pytest.mark.parametrize(
    ("method", "test"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)]
)
def test_correlations_match_scipy_whatever_the_order_of_rows(method, test):
    result = associate(DATA.y, COVARIATES[::-1].reset_index(), method=method)
    reference = [tuple(test(DATA.y, DATA[name])) for name in COVARIATES]
    np.testing.assert_allclose(result.table[["r", "p"]], reference)
    np.testing.assert_allclose(result.matrix, DATA.corr(method))
    points = result.points.query("covariate == 'b'").set_index("region")
    np.testing.assert_allclose(points[["x", "y"]], DATA[["b", "y"]])


def test_the_bca_interval_matches_scipys_own_resampling():
    row = bm.associate(DATA.y, DATA.a).table.iloc[0]
    method = stats.BootstrapMethod(method="BCa", random_state=np.random.default_rng(1))
    reference = stats.pearsonr(DATA.y, DATA.a).confidence_interval(method=method)
    assert (row.r_lower, row.r_upper) == pytest.approx(tuple(reference), abs=0.03)


def test_a_partial_correlation_matches_the_regression():
    table = associate(DATA.y, COVARIATES, adjust=["b", "c"]).table
    fit = sm.OLS(DATA.y, sm.add_constant(COVARIATES)).fit()
    assert table.covariate.tolist() == ["a"]
    assert table.r[0] == pytest.approx(fit.tvalues.a / np.sqrt(fit.tvalues.a**2 + fit.df_resid))
    assert table.p[0] == pytest.approx(fit.pvalues.a)


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_corrections_match_statsmodels(ours, theirs):
    table = associate(DATA[["y", "c"]], DATA[["b", "a"]], correction=ours).table
    np.testing.assert_allclose(table.p_adjusted, multipletests(table.p, method=theirs)[1])


def test_the_checks_expose_a_change_score_that_only_mirrors_its_start():
    random = np.random.default_rng(2)
    regions = [f"R{number}" for number in range(200)]
    x = pd.Series(random.normal(size=200), regions, name="x")
    outcome = pd.DataFrame({2020: random.normal(size=200) - 2 * x, 2022: random.normal(size=200)})
    result = associate(outcome, x, change=(2020, 2022))
    truth = 2 / np.sqrt(6)
    assert result.table.set_index("outcome").r["2020 to 2022"] == pytest.approx(truth, abs=0.07)
    checks = result.checks.set_index("check").r
    assert checks["period before"] == pytest.approx(-2 / np.sqrt(5), abs=0.05)
    assert checks["baseline-adjusted"] == pytest.approx(0, abs=0.2)
    assert checks["shuffled"] == pytest.approx(truth, abs=0.07)
    for shown in (repr(result), result._repr_html_()):
        assert "shuffled" in shown
        assert "no cause" in shown


def test_posterior_uncertainty_follows_the_size_of_the_regions():
    ratio = over("region", REGIONS, 1 + DATA.y / 20)
    large, small = (
        associate(prediction(0.01, size, ratio=ratio), DATA.a, resamples=4000)
        for size in (1e9, 1e4)
    )
    exact, noisy = large.table.iloc[0], small.table.iloc[0]
    assert [exact.r, noisy.r] == pytest.approx([DATA.y.corr(DATA.a)] * 2)
    assert exact.posterior_upper - exact.posterior_lower < 0.01
    assert noisy.posterior_upper - noisy.posterior_lower > 0.2
    assert noisy.combined_lower < min(exact.combined_lower, noisy.posterior_lower)
    np.testing.assert_allclose(small.points.y, 5 * DATA.y)
    assert ((small.points.y_lower < small.points.y) & (small.points.y < small.points.y_upper)).all()


def test_a_shock_shared_by_all_regions_leaves_the_correlation_certain():
    expected = prediction(0.01, 1e9, ratio=over("region", REGIONS, 1 + DATA.y / 20), shock=0.05)
    row = associate(expected, DATA.a).table.iloc[0]
    assert row.posterior_upper - row.posterior_lower < 0.01


def test_a_table_of_excess_gives_the_predictions_figures():
    ratio = 1 + over("region", REGIONS, DATA.y / 20) * over(
        "time", range(4), [1, 2, 3, -1]
    ).drop_vars("time")
    expected = prediction(0.01, 1e5, ratio=ratio)
    table = bm.excess(expected, "region", "year")
    from_table, from_draws = associate(table, DATA.a), associate(expected, DATA.a, period="year")
    np.testing.assert_allclose(from_table.table.r, from_draws.table.r)
    np.testing.assert_allclose(from_table.points.y_lower, table.p_score_lower)


def test_covariates_by_period_become_one_each():
    long = pd.concat([DATA[["a"]].assign(period=2020), -DATA[["a"]].assign(period=-2021)])
    table = associate(DATA.y, long).table
    assert table.covariate.tolist() == ["a 2020", "a 2021"]
    assert table.r[0] == pytest.approx(-table.r[1])


def test_covariates_may_be_xarray_variables_of_one_date():
    table = associate(DATA.y, COVARIATES.to_xarray().expand_dims(date=1)).table
    np.testing.assert_allclose(table.r, COVARIATES.corrwith(DATA.y))
    with pytest.raises(bm.DataError, match="by region alone"):
        associate(DATA.y, COVARIATES.to_xarray().expand_dims(date=2))


def test_a_covariate_with_two_values_keeps_its_interval():
    row = associate(DATA.y, (DATA.a.rank() > 17).rename("east")).table.iloc[0]
    assert row.r_lower < row.r < row.r_upper
    with pytest.warns(bm.DataWarning, match="single region"):
        associate(DATA.y, (DATA.a.rank() > 19).rename("capital"))


def test_regions_are_left_out_only_when_named():
    covariate = DATA.a.rename({"R3": "Nation"})
    with pytest.raises(bm.DataError, match=r"outcome: R3; only in the covariates: Nation"):
        associate(DATA.y, covariate)
    result = associate(DATA.y, covariate, exclude=["R3", "Nation"])
    assert result.table.r[0] == pytest.approx(DATA.y.corr(covariate))


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        (DATA.a.mask(REGIONS == "R5"), {}, "a has no number for R5"),
        (DATA.a * 0 + 0.1, {}, "the same everywhere"),
        (pd.concat([DATA.a, DATA.a]), {}, "several rows for R0"),
        (DATA.a.reset_index(drop=True), {}, "column or index 'region'"),
        (DATA.a, {"adjust": "age"}, "to adjust for 'age'"),
        (DATA.a, {"change": ("y", "z")}, "outcome 'z'"),
        (DATA.a, {"change": "y"}, "takes pairs"),
        (DATA.a, {"exclude": REGIONS[3:]}, "at least 5 regions"),
    ],
)
def test_bad_input_is_explained(covariates, options, message):
    with pytest.raises(bm.DataError, match=message):
        associate(DATA.y, covariates, **options)


def test_the_states_papers_correlations_and_their_checks(shared):
    doses = pd.read_csv(shared / "rki" / "2023-04-01_Deutschland_Impfquoten_COVID-19.csv")
    result = bm.associate(
        bm.datasets.load("germany_states"),
        doses.set_index("Bundesland")["Impfquote_gesamt_boost1"],
        exclude=["Deutschland", "Bundesressorts"],
        change=("2020/21", "2022/23"),
    )
    r = result.table.set_index("outcome").r[["2020/21", "2022/23", "2020/21 to 2022/23"]]
    np.testing.assert_allclose(r, [-0.82, 0.65, 0.85], atol=0.02)
    checks = result.checks.set_index("check")
    assert checks.r["baseline-adjusted"] == pytest.approx(0.46, abs=0.02)
    shuffled = checks.loc["shuffled", ["r", "r_lower", "r_upper"]].astype(float)
    np.testing.assert_allclose(shuffled, [0.77, 0.65, 0.87], atol=0.02)
