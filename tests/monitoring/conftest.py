import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def registry():
    """Simulated weekly releases with a known end: (table, final counts by week and region)."""

    def simulate(seed=0, means=(2000,), shares=(0.4, 0.3, 0.15, 0.1, 0.05), weeks=40, releases=14):
        rng = np.random.default_rng(seed)
        starts = pd.date_range("2024-01-01", periods=weeks, freq="7D")
        level = np.exp(np.cumsum(rng.normal(0, 0.02, weeks)))[:, None, None]
        arrivals = rng.poisson(level * np.array(means)[:, None] * shares).cumsum(axis=2)
        rows = [
            (starts[t], starts[r] + pd.Timedelta(days=11), f"R{s}", counts[:, : r - t + 1][s, -1])
            for r in range(weeks - releases, weeks)
            for t, counts in enumerate(arrivals[: r + 1])
            for s in range(len(means))
        ]
        return pd.DataFrame(rows, columns=["date", "as_of", "region", "deaths"]), arrivals[..., -1]

    return simulate


@pytest.fixture(scope="session")
def prediction():
    """A prediction whose draws are Poisson around known means, by time and region."""

    def make(observed, mean, frequency="week", level_sd=0.0):
        rng = np.random.default_rng(1)
        observed = np.asarray(observed, float).reshape(len(observed), -1)
        means = mean * np.exp(rng.normal(0, level_sd, (2, 1000, 1, 1))) * np.ones(observed.shape)
        dims, step = ("chain", "draw", "time", "region"), {"week": "7D", "day": "D"}[frequency]
        return xr.Dataset(
            {
                "observed": (dims[2:], observed),
                "expected": (dims, rng.poisson(means)),
                "expected_mean": (dims, means),
            },
            {
                "time": pd.date_range("2024-01-01", periods=len(observed), freq=step),
                "region": [f"R{s}" for s in range(observed.shape[1])],
            },
            {"frequency": frequency},
        )

    return make
