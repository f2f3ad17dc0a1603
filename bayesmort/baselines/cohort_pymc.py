"""The cohort-rate models in PyMC, with a shock that all cohorts share in a year."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmort.baselines.base import Simulated
from bayesmort.baselines.yearly import Years
from bayesmort.inference import compat
from bayesmort.terms.block import Sample


def build(table: Years, exposure: np.ndarray, curved: bool) -> Any:
    """Annual log rates are normal around the curve, with shared, own and counting variance."""
    compat.arviz()
    import pymc as pm

    deaths = table.totals() + 0.5
    log_rates = np.log(deaths / np.maximum(exposure, 0.5))
    elapsed = (table.years - table.years[0])[:, None]
    frame = table.frame
    cohorts = [" ".join(frame.stratum(cell).values()) or "all" for cell in range(frame.width)]
    with pm.Model(coords={"cohort": cohorts}) as model:
        # The level is that of the mean year, which the data fix whatever the curve's shape.
        level = pm.Normal("level", log_rates.mean(axis=0), 1.0, dims="cohort")
        shape: Any = 0.0
        if curved:
            a = pm.LogNormal("a", np.log(0.1), 0.7, dims="cohort")
            change = pm.Normal("log_change", 0.0, 0.4, dims="cohort")
            end = pm.math.exp(-a * elapsed[-1])
            # b follows from the change over the training years.
            b = pm.Deterministic("b", (pm.math.exp(change) - end) / (1 - end), dims="cohort")
            shape = pm.math.log((1 - b) * pm.math.exp(-a * elapsed) + b)
        centre = shape.mean(axis=0) if curved else 0.0
        pm.Deterministic("rate", pm.math.exp(level - centre), dims="cohort")
        shared = pm.LogNormal("shock_sd", np.log(0.02), 0.6)
        own = pm.LogNormal("cohort_sd", np.log(0.015), 0.6, dims="cohort")
        # The shared shock is integrated out: its covariance has rank one.
        gap, variance = log_rates - level - shape + centre, own**2 + 1 / deaths
        boost = 1 + shared**2 * (1 / variance).sum(axis=1)
        squares = (gap**2 / variance).sum(axis=1) - shared**2 * (gap / variance).sum(
            axis=1
        ) ** 2 / boost
        determinant = pm.math.log(variance).sum(axis=1) + pm.math.log(boost)
        pm.Potential("log_rates", -(squares + determinant).sum() / 2)
    return model


def simulator(
    table: Years, elapsed: np.ndarray, exposure: np.ndarray, row: np.ndarray
) -> Callable[[Sample, int, np.random.Generator], Simulated]:
    """Draws for the target years, shared out over their periods."""
    unit, share_out = table.spread(np.ones_like(exposure)), table.sharing()

    def simulate(sample: Sample, size: int, rng: np.random.Generator) -> Simulated:
        rate = np.repeat(sample["rate"][:, None], len(elapsed), axis=1)
        if "a" in sample:
            a, b = sample["a"][:, None], sample["b"][:, None]
            rate = rate * np.maximum((1 - b) * np.exp(-a * elapsed[:, None]) + b, 0)
        shock = sample["shock_sd"][:, None, None] * rng.standard_normal((size, len(elapsed), 1))
        shock = shock + sample["cohort_sd"][:, None] * rng.standard_normal(rate.shape)
        annual = rate * np.exp(shock) * exposure
        return annual[:, row] * unit, lambda: share_out(rng.poisson(annual), rng)

    return simulate
