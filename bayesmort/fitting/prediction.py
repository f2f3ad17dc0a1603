"""The common shape of every model's prediction."""

from itertools import product

import numpy as np
import xarray as xr

from bayesmort.baselines.base import Predictor, Simulated
from bayesmort.core import cores
from bayesmort.core.lazy import draw_blocks, lazy_variable
from bayesmort.data import panel
from bayesmort.inference.settings import Settings

# Beyond this many values (12 bytes each) draws are not kept, but made again when asked for.
MOST_VALUES_IN_MEMORY = 60_000_000


def predict(
    predictor: Predictor,
    posterior: xr.Dataset,
    target: xr.Dataset,
    settings: Settings,
    lazy: bool | None,
) -> xr.Dataset:
    """Joint draws of the target's deaths, beside the observed ones."""
    observed = target["deaths"]
    dims = ("chain", "draw", *map(str, observed.dims))
    shape = (settings.chains, settings.draws, *observed.shape)
    parameters = {str(name): values.values for name, values in posterior.items()}

    def simulate(chain: int, block: slice) -> Simulated:
        sample = {name: values[chain, block] for name, values in parameters.items()}
        return predictor.simulate(
            sample, block.stop - block.start, settings.rng(1, chain, block.start)
        )

    def later(chain: int, block: slice) -> Simulated:
        with cores.one_thread:
            return simulate(chain, block)

    if np.prod(shape) > MOST_VALUES_IN_MEMORY if lazy is None else lazy:
        means = lazy_variable(lambda *block: later(*block)[0], dims, shape, float)
        counts = lazy_variable(lambda *block: later(*block)[1](), dims, shape, np.int32)
    else:
        means = xr.Variable(dims, np.empty(shape))
        counts = xr.Variable(dims, np.empty(shape, np.int32))

        def fill(place: tuple[int, slice]) -> None:
            mean, add_noise = simulate(*place)
            means.data[place] = mean.reshape(-1, *observed.shape)
            counts.data[place] = add_noise().reshape(-1, *observed.shape)

        blocks = draw_blocks(settings.draws, observed.size)
        places = list(product(range(settings.chains), blocks))
        cores.side_by_side(fill, places, blocks[0].stop * observed.size)
    prediction = xr.Dataset(
        {"observed": observed.drop_attrs().copy(), "expected": counts, "expected_mean": means},
        {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)},
    )
    if predictor.point is not None:
        prediction["expected_point"] = (observed.dims, predictor.point.reshape(observed.shape))
    if "population" in target:
        population = panel.cells(target, "population").reshape(observed.shape)
        prediction["population"] = (observed.dims, population.copy())
    return prediction
