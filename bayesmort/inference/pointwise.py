"""The groups of a trace that have one value for each training cell."""

import numpy as np
import xarray as xr

from bayesmort.core.lazy import lazy_variable
from bayesmort.inference import likelihood
from bayesmort.inference.problem import DISPERSION, Problem
from bayesmort.inference.settings import Settings


def groups(problem: Problem, posterior: xr.Dataset, settings: Settings) -> dict[str, xr.Dataset]:
    """Observed deaths, and their log-likelihood and replications, which are computed on demand."""
    deaths = problem.deaths[problem.counted]

    def parameters(chain: int, block: slice) -> tuple[np.ndarray, np.ndarray | None]:
        x = problem.pack(posterior.isel(chain=chain, draw=block))[0]
        phi = posterior[DISPERSION].values[chain, block, None] if problem.overdispersed else None
        return (problem.offset + problem.effect(x))[:, problem.counted], phi

    def log_likelihood(chain: int, block: slice) -> np.ndarray:
        log_mean, phi = parameters(chain, block)
        return likelihood.log_density(deaths, log_mean, np.inf if phi is None else phi)

    def replicate(chain: int, block: slice) -> np.ndarray:
        log_mean, phi = parameters(chain, block)
        return likelihood.draw_counts(np.exp(log_mean), phi, settings.rng(2, chain, block.start))

    dims, shape = ("chain", "draw", "cell"), (settings.chains, settings.draws, len(deaths))
    coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
    observed = deaths if (deaths % 1).any() else deaths.astype(int)
    return {
        "observed_data": xr.Dataset({"deaths": ("cell", observed)}, {"cell": coords["cell"]}),
        "log_likelihood": xr.Dataset(
            {"deaths": lazy_variable(log_likelihood, dims, shape, float)}, coords
        ),
        "posterior_predictive": xr.Dataset(
            {"deaths": lazy_variable(replicate, dims, shape, int)}, coords
        ),
    }
