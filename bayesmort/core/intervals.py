"""Equal-tailed intervals of draws, and the tables that show them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError


def tails(interval: float) -> tuple[float, float]:
    """The two quantiles of an equal-tailed interval."""
    if not 0 < interval < 1:
        raise DataError(f"`interval` must lie between 0 and 1, such as 0.95, not {interval!r}.")
    return (1 - interval) / 2, (1 + interval) / 2


def with_bounds(
    name: str, point: xr.DataArray, draws: xr.DataArray, interval: float
) -> dict[str, xr.DataArray]:
    """The columns `name`, `name_lower` and `name_upper`, from draws over `sample`."""
    values = draws.transpose("sample", *point.dims).values
    # Without interpolation, bounds of counts are counts and infinite ratios stay defined.
    lower = np.quantile(values, tails(interval)[0], axis=0, method="lower")
    upper = np.quantile(values, tails(interval)[1], axis=0, method="higher")
    return {
        name: point,
        f"{name}_lower": point.copy(data=lower),
        f"{name}_upper": point.copy(data=upper),
    }


def tabulate(columns: dict[str, xr.DataArray], like: xr.Dataset) -> pd.DataFrame:
    """One row for each period and stratum, with the attributes of the prediction."""
    order = [str(dim) for dim in next(iter(columns.values())).dims]
    table = xr.Dataset(columns).to_dataframe(order).reset_index()
    table.attrs = dict(like.attrs)
    return table
