"""The screened figures against ArviZ's for every parameter."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from bayesmort.inference import compat
from bayesmort.inference.diagnostics import chain_statistics


def chains_with(rng, chains, length, memory, stay, count=40):
    draws = lfilter([1], [1, -memory], rng.standard_t(4, (chains, length, count)), axis=1)
    # A rejected proposal repeats the last draw.
    moved = np.where(rng.random((chains, length)) < stay, 0, np.arange(length))
    return np.take_along_axis(draws, np.maximum.accumulate(moved, axis=1)[..., None], axis=1)


def ours_and_arviz(draws):
    az, posterior = compat.arviz(), xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = [
            az.rhat(posterior)["x"].values.max(),
            az.ess(posterior, method="bulk")["x"].values.min(),
            az.ess(posterior, method="tail", prob=(0.05, 0.95))["x"].values.min(),
        ]
    return chain_statistics(posterior).to_dataframe().loc["x"].tolist(), theirs


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    chains=st.integers(1, 4),
    length=st.integers(10, 600),
    memory=st.floats(-0.6, 0.99),
    stay=st.sampled_from([0, 0.3]),
)
def test_the_worst_figures_are_those_of_arviz(seed, chains, length, memory, stay):
    draws = chains_with(np.random.default_rng(seed), chains, length, memory, stay)
    np.testing.assert_allclose(*ours_and_arviz(draws), rtol=1e-9)


@pytest.mark.parametrize("fault", ["apart", "wider", "stuck", "constant", "nan"])
def test_one_bad_parameter_among_many_is_found(fault):
    draws = chains_with(np.random.default_rng(0), 4, 500, 0.0, 0.0, count=200)
    one = draws[..., 137]
    if fault == "constant":
        one[:] = 1
    else:
        one[0] = {"apart": one[0] + 2, "wider": one[0] * 5, "stuck": 0, "nan": np.nan}[fault]
    ours, theirs = ours_and_arviz(draws)
    assert not ours[0] < 1.05
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
