"""The regression as a plain PyMC model: the reference that every faster path is held to."""

from typing import Any

import numpy as np

from bayesmort.inference import compat
from bayesmort.inference.problem import DISPERSION, Problem


def build(problem: Problem, *, centred: bool = True) -> Any:
    """A PyMC model whose variables are named and shaped like those of `Fit.trace`.

    With `centred=False`, pooled coefficients are standard normals times their sd.
    """
    compat.arviz()
    import pymc as pm
    import pytensor.tensor as pt

    coords = {dim: labels for block in problem.blocks for dim, labels in block.coords.items()}
    counted = np.flatnonzero(problem.counted)
    with pm.Model(coords=coords | {"cell": np.arange(len(counted))}) as model:
        hyper = {name: prior.to_pymc(pm, name) for name, prior in problem.hyperpriors.items()}
        log_mean = pt.as_tensor(problem.plain_offset)
        for block in problem.blocks:
            dims, sd = tuple(block.coords) or None, block.sd(hyper)
            if block.persistence is not None and block.shape[1] == 1:
                sd = sd[0]
            if centred or not block.hyperpriors:
                values = pm.Normal(block.variable, block.prior.mean, sd, dims=dims)
            else:
                values = block.prior.mean + sd * pm.Normal(f"{block.name}_raw", dims=dims)
                pm.Deterministic(block.variable, values, dims=dims)
            log_mean = log_mean + block.spread(
                block.over_time(values.reshape(block.shape), pt.concatenate)
            )
        mean, deaths = pt.exp(log_mean.ravel()[counted]), problem.deaths.ravel()[counted]
        if (deaths % 1).any():
            # PyMC's count distributions would cut fractional counts down to whole ones.
            pm.Potential("deaths", _fractional(pt, deaths, mean, hyper.get(DISPERSION)).sum())
        elif problem.overdispersed:
            pm.NegativeBinomial("deaths", mean, hyper[DISPERSION], observed=deaths, dims="cell")
        else:
            pm.Poisson("deaths", mean, observed=deaths, dims="cell")
    return model


def _fractional(pt: Any, deaths: np.ndarray, mean: Any, phi: Any) -> Any:
    common = deaths * pt.log(mean) - pt.gammaln(deaths + 1)
    if phi is None:
        return common - mean
    ways = pt.gammaln(deaths + phi) - pt.gammaln(phi)
    return common + ways + phi * pt.log(phi) - (deaths + phi) * pt.log(mean + phi)
