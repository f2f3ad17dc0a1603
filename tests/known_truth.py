"""Predictions made by hand, whose true rates and excess are known."""

import numpy as np
import pandas as pd
import xarray as xr

FIVE_YEAR_BANDS = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 95, 5)), "95+"]
# Four calendar years hold exactly 4 × 365.25 days, so a person counts as four person-years.
FOUR_YEARS = pd.date_range("2020", periods=4, freq="YS")


def over(dim, labels, values):
    """A labelled vector."""
    return xr.DataArray(np.broadcast_to(values, len(labels)).astype(float), {dim: list(labels)})


def prediction(rates, population, *, ratio=1.0, time=FOUR_YEARS, frequency="year", shock=0.0):
    """Poisson draws around rate × person-years; observed deaths are `ratio` times that mean.

    `shock` is the standard deviation of a factor that all cells of a draw share.
    """
    random = np.random.default_rng(1)
    ends = time + {"year": pd.DateOffset(years=1), "month": pd.DateOffset(months=1)}[frequency]
    years = xr.DataArray((ends - time).days / 365.25, {"time": time})
    mean, observed = xr.broadcast(years * rates * population, years * rates * population * ratio)
    factor = xr.DataArray(1 + shock * random.normal(size=(2, 1000)), dims=("chain", "draw"))
    means = factor * mean
    return xr.Dataset(
        {
            "observed": observed,
            "expected": means.copy(data=random.poisson(means)),
            "expected_mean": means,
            "expected_point": mean,
            "population": xr.ones_like(mean) * population,
        },
        attrs={"frequency": frequency},
    )
